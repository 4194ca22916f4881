"""Values that other software confirms, and the inputs on which it goes wrong."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pipeline.backtests import durations, validate
from pipeline.backtests.coverage import chance_of_at_least
from pipeline.backtests.hits import Hits
from pipeline.backtests.traffic_light import zones

REFERENCE = json.loads((Path(__file__).parents[2] / "reference/backtests.json").read_text())
NAMES = {
    "UC": "kupiec",
    "IND1": "markov",
    "IND2": "weibull",
    "CC1": "conditional_coverage",
    "CC2": "haas",
    "CC3": "gmm_2",
    "CC4": "gmm_5",
    "TBFI": "haas_independence",
    "GMM_UC": "gmm_1",
    "GMM_IND5": "gmm_independence",
    "DQ_hits4": "dynamic_quantile",
    "DQ": "dynamic_quantile",
    "Z1": "acerbi_szekely_1",
    "Z2": "acerbi_szekely_2",
    "MF_std": "mcneil_frey",
    "DE_U": "du_escanciano",
    "DE_C5": "du_escanciano_conditional",
    "Berkowitz": "berkowitz",
    "Berkowitz_tail": "berkowitz_tail",
}
COLUMNS = {
    "stat": "statistic",
    "df": "df",
    "p": "p_asymptotic",
    "p_normal": "p_asymptotic",
    "p_exact": "p_finite",
}


def close(expected, tolerance=1e-7):
    return pytest.approx(expected, rel=tolerance, abs=tolerance)


def assert_meets(row, expected):
    if expected is None:
        assert row[["statistic", "df", "p_asymptotic", "p_finite"]].isna().all(), row.name
        assert row["note"].startswith("Undefined, because "), row.name
        return
    # The references of these come from general-purpose optimisers.
    tolerance = 1e-4 if row.name.startswith(("weibull", "berkowitz")) else 1e-7
    for key in expected.keys() & COLUMNS.keys():
        assert row[COLUMNS[key]] == close(expected[key], tolerance), (row.name, key)
    if "p_boot_approx" in expected:
        assert row["p_finite"] == pytest.approx(expected["p_boot_approx"], abs=0.025)
    assert 0 <= row["p_finite"] <= 1


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: case["id"])
def test_hit_series(case, with_hits, outcomes):
    n, a, hits, expected = case["n"], case["alpha"], case["hits"], dict(case["tests"])
    light = expected.pop("traffic_light")
    table = outcomes(with_hits(n, hits), level=1 - a)
    for label, values in expected.items():
        assert_meets(table.loc[NAMES[label]], values)
    if expected["IND2"]:
        shape, _ = durations.fit_weibull(Hits.observed(np.isin(np.arange(1, n + 1), hits), a))
        assert shape[0] == close(expected["IND2"]["shape"], 1e-4)
        assert ("cap" in table.loc["weibull", "note"]) == (expected["IND2"]["shape"] == 10)
    (probability,), (zone,) = zones(np.array([len(hits)]), np.array([n]), a)
    assert (probability, zone) == (close(light["cdf"]), light["zone"])
    assert chance_of_at_least(len(hits), n, a) == pytest.approx(light["tail"], rel=1e-7, abs=0)


@pytest.fixture(scope="module")
def series_case():
    t, a = np.arange(1, 501), 0.025
    volatility = 0.01 * (1 + 0.5 * np.sin(t / 20))
    z = 1.15 * special.ndtri(((7919 * t * t + 104729 * t) % 10007 + 0.5) / 10007)
    return pd.DataFrame(
        {
            "date": pd.date_range("2000-01-01", periods=500),
            "level": 0.975,
            "realized": volatility * z,
            "var": -volatility * special.ndtri(a),
            "es": volatility * stats.norm.pdf(special.ndtri(a)) / a,
            "volatility": volatility,
            "pit": special.ndtr(z),
        }
    )


def test_series_with_es_and_pit(series_case, outcomes):
    expected = dict(REFERENCE["series_case"]["tests"])
    summary = validate(series_case).summary.iloc[0]
    assert summary["hits"] == REFERENCE["series_case"]["n_hits"]
    assert summary["quantile_loss"] == pytest.approx(expected.pop("quantile_loss")["mean"], 1e-9)
    assert summary["fz0_loss"] == close(expected.pop("FZ0")["mean"])

    constant = series_case[["date", "level", "realized"]].assign(var=0.025, model="constant")
    pair = validate(pd.concat([series_case.assign(model="normal"), constant])).pairwise.iloc[0]
    dm = expected.pop("DM")
    assert pair[["loss", "model", "against"]].tolist() == ["quantile", "normal", "constant"]
    assert pair[["dm_statistic", "dm_p"]].tolist() == pytest.approx([dm["stat"], dm["p"]], 1e-7)

    unscaled = outcomes(series_case.drop(columns="volatility")).loc["mcneil_frey"]
    assert_meets(unscaled, expected.pop("MF_raw"))
    assert "not scaled" in unscaled["note"]

    table = outcomes(series_case)
    for label, values in expected.items():
        assert_meets(table.loc[NAMES[label]], values)


@pytest.mark.parametrize(
    ("level", "count", "printed"),
    [
        (0.99, 5, (1.00, 0.75, 0.95)),
        (0.99, 4, (0.64, 0.80, 0.87)),
        (0.99, 2, (0.13, 0.90, 0.31)),
        (0.95, 26, (0.84, 0.09, 0.23)),
        (0.95, 24, (0.84, 0.12, 0.29)),
        (0.95, 27, (0.69, 0.08, 0.20)),
        (0.95, 31, (0.23, 0.04, 0.06)),
    ],
)
def test_rows_of_the_papers_table(level, count, printed, with_hits, outcomes):
    table = outcomes(with_hits(500, 10 * np.arange(1, count + 1)), level=level)
    ours = table.loc[["kupiec", "markov", "conditional_coverage"], "p_asymptotic"]
    assert ours.tolist() == pytest.approx(printed, abs=0.005)


class TestWhereOtherToolsFail:
    """No hits, only hits, and hits on the first or last day are among the reference cases."""

    def test_one_hit_on_the_last_day(self, with_hits, outcomes):
        table = outcomes(with_hits(250, [250]), level=0.99)
        undefined = table.index[table["p_finite"].isna()]
        assert set(undefined) == {"weibull", "gmm_independence"}

    def test_orders_of_a_single_duration_are_squared_before_they_are_added(
        self, with_hits, outcomes
    ):
        table = outcomes(with_hits(250, [1]), level=0.99)
        assert table.loc["gmm_5", "statistic"] == pytest.approx(5.065, abs=5e-4)

    def test_two_spells_are_counted_once(self, with_hits, outcomes):
        table = outcomes(with_hits(250, [1, 100]), level=0.99)
        assert table.loc["weibull", "statistic"] == pytest.approx(1.044, abs=5e-4)

    @pytest.mark.parametrize(("days", "level"), [(13_400, 0.99), (3_800, 0.95), (2_400, 0.9)])
    def test_long_samples_do_not_underflow(self, days, level, with_hits, run):
        hits = np.random.default_rng(0).choice(days, round(days * (1 - level)), replace=False) + 1
        forecasts = with_hits(days, hits, level=level)
        kupiec, markov, both = (
            run(name, forecasts) for name in ("kupiec", "markov", "conditional_coverage")
        )
        assert (kupiec.statistic, kupiec.p_finite) == (close(0), close(1))
        assert both.statistic == close(markov.statistic)
        assert 0 < markov.p_finite < both.p_finite <= 1
