import json

import pandas as pd
import pytest
from scipy import stats

from hkc_core import HierarchicalKendallCopula
from tests.samples import PRICES, SECTORS


def test_the_json_has_each_models_figures_and_a_copula_that_reproduces_them(hkc, tmp_path):
    tree = {"name": "r", "family": "gaussian", "corr": [[1, 0.3], [0.3, 1]]}
    tree["children"] = [{"name": "a", "family": "clayton", "theta": 2, "children": [0, 1, 2]}, 3]
    u = pd.DataFrame(
        HierarchicalKendallCopula.from_dict(tree).sample(1500, 0), columns=list("WXYZ")
    )
    u.set_index(pd.bdate_range("2020", periods=1500, name="date")).to_csv(tmp_path / "u.csv")
    (tmp_path / "s.csv").write_text("asset,sector\nW,a\nX,a\nY,a\nZ,b\n")
    models = ["hkc", "hkc-clayton-gaussian", "hkc-bic", "student-t"]
    files = [tmp_path / "u.csv", "--sectors", tmp_path / "s.csv"]
    code, out, _ = hkc(["fit", *files, "--kind", "uniform", "--model", *models, "--json"])
    rows = json.loads(out)
    assert (code, [row["model"] for row in rows]) == (0, models)
    for row in rows:
        copula = HierarchicalKendallCopula.from_dict(row["copula"])
        assert copula.logpdf(u).sum() == pytest.approx(row["loglik"], abs=1e-3)
        assert row["aic"] == pytest.approx(2 * row["n_parameters"] - 2 * row["loglik"])
        assert row["loglik"] >= row["loglik_sequential"]
    assert rows[2]["copula"]["children"][0]["family"] == "clayton"


def test_the_tables_show_sectors_models_and_standard_errors(hkc):
    options = ["--model", "hkc", "hkc-frank", "--window", 400, "--errors", "jackknife"]
    code, out, _ = hkc(["fit", PRICES, "--sectors", SECTORS, *options])
    assert code == 0
    assert "8 assets, 400 days" in out
    assert "hkc-frank, with errors by jackknife" in out
    assert sum(line.startswith("Utilities") for line in out.splitlines()) == 3


def test_the_papers_figures(hkc, real_data):
    pit, sectors = (real_data / "data" / f"daxreturns_{name}.csv" for name in ("pit", "sectors"))
    command = ["fit", pit, "--kind", "uniform", "--sectors", sectors, "--model", "hkc-frank"]
    (row,) = json.loads(hkc([*command, "--json"])[1])
    assert (row["loglik_sequential"], row["loglik"]) == pytest.approx((4182.17, 4182.96), abs=0.05)
    lines = [line.split() for line in hkc([*command, "--errors", "none"])[1].splitlines()]
    tau = stats.kendalltau(*pd.read_csv(pit)[["EOAN.DE", "RWE.DE"]].to_numpy().T).statistic
    assert ["Utilities", "2", f"{tau:.2f}", "4.63"] in lines
    assert ["Automobile", "3", "0.39", "12.65"] in lines


def test_sectors_in_the_data_file_are_used(hkc, tmp_path):
    header, *rows = PRICES.read_text().splitlines()
    sectors = "Sector," + ",".join(["Mines"] * 4 + ["Farms"] * 4)
    (tmp_path / "p.csv").write_text("\n".join([header, sectors, *rows]))
    (row,) = json.loads(hkc(["fit", tmp_path / "p.csv", "--model", "hkc", "--json"])[1])
    assert [child["name"] for child in row["copula"]["children"]] == ["Mines", "Farms"]


def test_suspect_data_is_named_if_it_lies_in_the_window(hkc, simulated, tmp_path):
    prices = simulated[0].copy()
    prices.iloc[-200:, 0] /= 2
    prices.to_csv(tmp_path / "p.csv")
    command = ["fit", tmp_path / "p.csv", "--model", "hkc", "--window"]
    assert "1 possible split" in hkc([*command, 300])[2]
    assert "suspect" not in hkc([*command, 150])[2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda u: u.assign(COPY=u["SIM_BANK1"]), "'COPY' are perfectly dependent"),
        (lambda u: u.assign(FLAT=0.5), "'FLAT' is constant"),
        (lambda u: u[["SIM_BANK1"]], "needs two"),
    ],
)
def test_columns_that_no_copula_fits(hkc, simulated, tmp_path, change, message):
    change(simulated[0].diff().dropna().rank() / len(simulated[0])).to_csv(tmp_path / "u.csv")
    code, out, errors = hkc(["fit", tmp_path / "u.csv", "--kind", "uniform", "--model", "hkc"])
    assert (code, out) == (2, "")
    assert message in errors


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--model", "fhs"], "fhs has no copula"),
        (["--window", 5000], "1699 days to fit, and 5000 are needed"),
        (["--kind", "uniform"], "between 0 and 1"),
    ],
)
def test_bad_input(hkc, options, message):
    code, out, errors = hkc(["fit", PRICES, *options])
    assert (code, out) == (2, "")
    assert message in errors
