import json

import numpy as np
import pandas as pd
import pytest

from tests.samples import PRICES


@pytest.fixture
def series(tmp_path):
    """250 days without a hit, for which Kupiec's test is known."""
    realized = 0.01 * np.sin(np.arange(250))
    table = pd.DataFrame({"date": pd.bdate_range("2020", periods=250), "realized": realized})

    def write(**columns):
        table.assign(**{"var": 0.02} | columns).to_csv(tmp_path / "var.csv", index=False)
        return tmp_path / "var.csv"

    return write


@pytest.mark.parametrize("level", ["0.99", "99", "99%"])
def test_the_json_rows_follow_the_contract(hkc, series, level):
    code, out, _ = hkc(["test", series(hit="True"), "--level", level, "--json"])
    rows = {row["test"]: row for row in json.loads(out)}
    assert code == 0
    figures = [rows["kupiec"][name] for name in ("level", "statistic", "p_asymptotic", "p_finite")]
    assert figures == pytest.approx([0.99, 5.025168, 0.024982, 0.094760], abs=1e-6)
    assert rows["weibull"]["p_finite"] is None
    assert rows["weibull"]["note"].startswith("Undefined, because")


def test_a_level_picks_its_series_from_a_file_with_several(hkc, series):
    path = series(level=0.99)
    table = pd.read_csv(path)
    pd.concat([table, table.assign(level=0.95, var=0.009)]).to_csv(path, index=False)
    levels = [
        {row["level"] for row in json.loads(hkc(["test", path, "--json", *option])[1])}
        for option in ([], ["--level", 95])
    ]
    assert levels == [{0.99, 0.95}, {0.95}]


def test_missing_values_are_counted_and_names_stay_text(hkc, series, tmp_path):
    name = "[bold]=1+1\x1b[2J Münchener"
    table = pd.read_csv(series(var=[np.nan] * 3 + [0.02] * 247)).assign(model=name)
    table.to_parquet(path := tmp_path / "var.parquet")
    code, out, _ = hkc(["test", path, "--level", 99])
    assert code == 0
    assert "\x1b" not in out
    assert any(
        line.startswith("[bold]=1+1") and " 247 " in line and " 3 " in line
        for line in out.splitlines()
    )


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"var": -0.02}, ["--level", 99], "--negative-var"),
        ({}, ["--level", 0.01], "99%"),
        ({}, [], "level"),
    ],
)
def test_a_series_that_cannot_be_judged_gets_a_message(hkc, series, columns, options, message):
    code, out, errors = hkc(["test", series(**columns), *options])
    assert (code, out) == (2, "")
    assert message in errors


def test_check_names_a_fault_and_exports_what_it_read(hkc, simulated, tmp_path):
    prices = simulated[0].copy()
    prices.iloc[900:, 2] /= 2
    prices.to_csv(tmp_path / "p.csv", sep=";", decimal=",")
    code, out, _ = hkc(["check", tmp_path / "p.csv", "--export", tmp_path / "clean.csv", "--json"])
    found = [(f["kind"], f["asset"], f["start"]) for f in json.loads(out)["findings"]]
    assert (code, found) == (0, [("split", "SIM_BANK3", f"{prices.index[900]:%Y-%m-%d}")])
    assert pd.read_csv(tmp_path / "clean.csv", index_col=0).to_numpy() == pytest.approx(
        prices.to_numpy()
    )
    assert hkc(["check", tmp_path / "p.csv", "--strict"])[0] == 2
    assert "No findings" in hkc(["check", PRICES])[1]


def test_an_export_never_replaces_its_source(hkc, tmp_path):
    (source := tmp_path / "p.csv").write_bytes(content := b"Our prices\n" + PRICES.read_bytes())
    code, _, errors = hkc(["check", source, "--export", tmp_path / "." / "p.csv"])
    assert (code, source.read_bytes()) == (2, content)
    assert "would replace its input" in errors
