"""The result: its tables, their reproducibility, missing days and very short samples."""

import dataclasses
import re
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline.backtests import describe_tests, validate

ROOT = Path(__file__).parents[3]
TABLES = ("tests", "summary", "traffic_light", "comparison", "pairwise")
FIGURES = ["statistic", "df", "p_asymptotic", "p_finite"]


@pytest.fixture(scope="module")
def two_models(simulated):
    return pd.concat(
        simulated(260, level, share, model=name)
        for name, share in (("right", 1), ("low", 0.6))
        for level in (0.975, 0.99)
    )


@pytest.fixture(scope="module")
def full(two_models):
    return validate(two_models)


@pytest.mark.parametrize("rows", [0, 1, None])
def test_tables_keep_their_types_and_survive_parquet(rows, two_models, full, tmp_path):
    validation = full if rows is None else validate(two_models[:rows])
    for name in TABLES:
        table = getattr(validation, name)
        pd.testing.assert_series_equal(table.dtypes, getattr(full, name).dtypes)
        table.to_parquet(tmp_path / name)
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / name), table)
    assert "Validation of" in repr(validation)
    assert "<table" in validation._repr_html_()


def test_models_keep_their_order_and_levels_fall(full):
    order = full.summary[["model", "level"]].to_numpy().tolist()
    assert order == [["right", 0.99], ["right", 0.975], ["low", 0.99], ["low", 0.975]]


@pytest.mark.parametrize("days", [0, 30])
def test_no_usable_day_leaves_everything_undefined(days, with_hits):
    validation = validate(with_hits(days, []).assign(var=np.nan), level=0.99)
    assert len(validation.tests) == 13
    assert validation.tests[FIGURES].isna().all(axis=None)
    assert validation.tests["note"].str.startswith("Undefined, because no day").all()
    assert validation.comparison["note"].str.startswith("Undefined, because").all()
    summary = validation.summary.iloc[0]
    assert summary[["days", "missing", "verdict"]].tolist() == [0, days, "undefined"]
    assert summary[["rate", "quantile_loss"]].isna().all()
    assert str(summary["zone"]) == ("red" if days else "<NA>")


def test_every_tiny_sample_gets_a_p_value_or_a_reason(simulated):
    books = []
    for days in (1, 2, 3):
        for pattern in product([-0.05, 0.004], repeat=days):
            books.append(simulated(days, 0.8, book=str(pattern)).assign(realized=pattern))
    for days in (6, 11):
        books += [simulated(days, 0.8, book=f"{days} {r}").assign(realized=r) for r in (-0.05, 0)]
    tests = validate(pd.concat(books).drop(columns="pit"), check_plausibility=False).tests
    undefined = tests["note"].str.startswith("Undefined, because ")
    assert tests.loc[undefined, FIGURES].isna().all(axis=None)
    assert np.isfinite(tests.loc[~undefined, "statistic"]).all()
    assert tests.loc[~undefined, "p_finite"].between(0, 1, inclusive="right").all()
    assert set(tests.loc[~undefined, "test"]) == set(describe_tests()["test"])


def test_missing_days_are_left_out_and_reported(simulated):
    forecasts = simulated()
    gappy = forecasts.copy()
    gappy.loc[[5, 100], "realized"] = gappy.loc[[100, 200], "var"] = np.nan
    ours, closed_up = validate(gappy), validate(forecasts.drop([5, 100, 200]))
    pd.testing.assert_frame_equal(ours.tests[FIGURES], closed_up.tests[FIGURES])
    assert ours.tests["note"].str.endswith("Left out for missing values: 3 days.").all()
    assert ours.summary.loc[0, ["days", "missing"]].tolist() == [297, 3]
    assert "missing return or VaR: 3 days" in ours.summary.loc[0, "explanation"]


def test_a_missing_es_touches_only_the_tests_of_es(simulated, outcomes):
    forecasts = simulated()
    forecasts.loc[7, "es"] = np.nan
    table = outcomes(forecasts)
    touched = table.index[table["note"].str.contains("Left out")]
    assert set(touched) == {"acerbi_szekely_1", "acerbi_szekely_2", "mcneil_frey"}
    assert table["p_finite"].notna().all()


def test_a_fresh_process_testing_one_series_gives_the_same_bits(two_models, full, tmp_path):
    """It also shows that one model needs neither arch nor scipy.stats, which are slow to import."""
    two_models.query("model == 'low' and level == 0.975").to_parquet(tmp_path / "in")
    script = (
        "import sys, pandas; from pipeline.backtests import validate;"
        "result = validate(pandas.read_parquet(sys.argv[1]));"
        "result.tests.to_parquet(sys.argv[2]); result.summary, result.comparison;"
        "assert not {'arch', 'scipy.stats'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", script, tmp_path / "in", tmp_path / "out"]
    subprocess.run(command, cwd=ROOT, check=True)
    among_others = full.tests.query("model == 'low' and level == 0.975").reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out"), among_others, check_exact=True)


def test_the_seed_moves_only_simulated_p_values(simulated, outcomes):
    first, second = (outcomes(simulated(), seed=seed) for seed in (0, 1))
    pd.testing.assert_series_equal(first["statistic"], second["statistic"])
    moved = (first["p_finite"] - second["p_finite"]).abs()
    assert moved[["kupiec", "markov", "conditional_coverage", "binomial"]].eq(0).all()
    assert moved.gt(0).sum() >= 14
    assert moved.max() < 0.03


def test_money_and_fractions_agree(simulated, outcomes):
    fractions = simulated().drop(columns="pit")
    amounts = ("realized", "var", "es", "volatility", "quantiles")
    money = fractions.assign(**{name: fractions[name] * 3.7e9 for name in amounts})
    pd.testing.assert_frame_equal(outcomes(money), outcomes(fractions), rtol=1e-8)


def test_the_result_is_frozen_and_owns_its_data(with_hits):
    forecasts = with_hits(10, [2])
    validation = validate(forecasts, level=0.99)
    forecasts.loc[:, "realized"] = -1.0
    assert validation.summary.loc[0, "hits"] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        validation.summary = None


def test_names_stay_text_in_a_notebook(with_hits):
    html = validate(with_hits(5, [], model="</table><b>"), level=0.99)._repr_html_()
    assert "&lt;/table&gt;&lt;b&gt;" in html
    assert "<b>" not in html


def test_the_manual_runs_and_names_every_test_and_column(full):
    manual = (ROOT / "docs/backtests.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", manual, flags=re.DOTALL)
    (printed,) = re.findall(r"```text\n(.*?)\n```", manual, flags=re.DOTALL)
    scope = {}
    exec(example, scope)
    assert repr(scope["result"]) == printed
    manual += (ROOT / "docs/backtest-methods.md").read_text(encoding="utf-8")
    names = {*describe_tests()["test"], *(c for table in TABLES for c in getattr(full, table))}
    assert not {name for name in names if f"`{name}`" not in manual}


def test_a_book_s_results_do_not_depend_on_the_other_books(simulated):
    books = {
        str(seed): pd.concat(
            simulated(days, share=share, seed=seed, book=str(seed), model=str(share))
            for share in (0.9, 1.1)
        )
        for seed, days in enumerate([300, 200, 300])
    }
    together = validate(pd.concat(books.values()))
    for name in ("tests", "summary", "traffic_light", "comparison", "pairwise"):
        alone = pd.concat([getattr(validate(own), name) for own in books.values()])
        assert getattr(together, name).equals(alone.reset_index(drop=True))
