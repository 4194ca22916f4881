"""The p-values of the tests of ES and of the distribution, against plain simulations."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pipeline.backtests import expected_shortfall
from pipeline.engine import distribution

ES_TESTS = ["acerbi_szekely_1", "acerbi_szekely_2", "mcneil_frey"]
PIT_TESTS = ["du_escanciano", "du_escanciano_conditional", "berkowitz", "berkowitz_tail"]
# Two simulations of about 10,000 draws differ by up to 0.007 in standard error.
SIMULATION_ERROR = 0.025


def plain_p_values(forecasts, paths, a):
    """Acerbi and Szekely's recipe: whole paths of returns, with VaR and ES held fixed."""
    returns = np.vstack([forecasts["realized"], paths])
    hit = returns < -forecasts["var"].to_numpy()
    total, count = np.sum(hit * returns / forecasts["es"].to_numpy(), axis=1), hit.sum(axis=1)
    z1, z2 = total[count > 0] / count[count > 0], total / (len(forecasts) * a)
    return [np.mean(z1 <= z1[0]), np.mean(z2 <= z2[0])]


@pytest.mark.parametrize("seed", range(3))
def test_acerbi_szekely_against_whole_paths(seed, simulated, run):
    forecasts = simulated(120, share=0.9, seed=seed)
    shocks = np.sqrt(3 / 5) * np.random.default_rng(9).standard_t(5, (10_000, 120))
    expected = plain_p_values(forecasts, shocks * forecasts["volatility"].to_numpy(), 0.05)
    ours = [run(name, forecasts) for name in ES_TESTS[:2]]
    assert [o.p_finite for o in ours] == pytest.approx(expected, abs=SIMULATION_ERROR)
    assert [o.note for o in ours] == ["", ""]


def test_without_quantiles_the_tail_is_the_one_stated(simulated, run):
    forecasts = simulated(120, share=0.9).drop(columns="quantiles")
    rng, law = np.random.default_rng(9), stats.genpareto(0.25)
    excess = law.rvs((10_000, 120), rng) / law.mean() * forecasts.eval("es - var").to_numpy()
    paths = np.where(rng.random(excess.shape) < 0.05, -forecasts["var"].to_numpy() - excess, 0)
    ours = [run(name, forecasts) for name in ES_TESTS[:2]]
    expected = plain_p_values(forecasts, paths, 0.05)
    assert [o.p_finite for o in ours] == pytest.approx(expected, abs=SIMULATION_ERROR)
    assert all("assumes a generalised Pareto tail" in o.note for o in ours)


@pytest.mark.parametrize(("days", "five_percent_point"), [(250, -0.70), (1000, -0.34)])
def test_the_known_critical_values_of_z2(days, five_percent_point, with_hits, run):
    var = -special.ndtri(0.025)
    es = stats.norm.pdf(var) / 0.025
    count = round(0.025 * days)
    forecasts = with_hits(days, [], level=0.975, es=es, quantiles=[distribution.SCORES] * days)
    forecasts["var"] = var
    forecasts.loc[: count - 1, "realized"] = -es * (1 - five_percent_point) * 0.025 * days / count
    outcome = run("acerbi_szekely_2", forecasts)
    assert outcome.statistic == pytest.approx(five_percent_point)
    assert outcome.p_finite == pytest.approx(0.05, abs=0.008)


@pytest.mark.parametrize("a", [0.0001, 0.025, float(distribution.PROBABILITIES[40]), 0.4])
def test_the_mean_excess_of_rough_quantiles_against_quadrature(a):
    quantiles = np.cumsum(np.random.default_rng(0).exponential(size=(1, 129)) ** 3, axis=1)
    grid = a * np.append((np.arange(200_000) + 0.5) / 200_000, 1)
    *below, edge = distribution.quantile_at(quantiles, np.zeros(len(grid), dtype=int), grid)
    ours = expected_shortfall._mean_excess(quantiles, np.array([edge]), a)
    assert ours[0] == pytest.approx(edge - np.mean(below), rel=1e-4)


def test_a_forecast_that_ends_at_its_var_is_refuted_by_any_hit(with_hits, run):
    bounded = np.maximum(0.02 * distribution.SCORES, -0.02)
    forecasts = with_hits(100, [50], level=0.99, es=0.02, quantiles=[bounded] * 100)
    assert run("acerbi_szekely_1", forecasts).p_finite == 1 / 10_000


@pytest.mark.parametrize("name", PIT_TESTS)
def test_p_values_of_the_pit_against_uniform_samples(name, simulated, run):
    forecasts = simulated(60, level=0.9)[["date", "level", "realized", "var", "pit"]]
    rng = np.random.default_rng(4)
    drawn = [run(name, forecasts.assign(pit=rng.random(60))) for _ in range(200)]
    p_values = pd.Series([outcome.p_finite for outcome in drawn]).dropna()
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_tests_appear_with_their_inputs(simulated, outcomes):
    forecasts = simulated()
    basic = forecasts[["date", "level", "realized", "var"]]
    always = set(outcomes(basic).index)
    for column, added in (("es", ES_TESTS), ("pit", PIT_TESTS), ("quantiles", PIT_TESTS)):
        assert set(outcomes(basic.join(forecasts[column])).index) - always == set(added)


def test_the_pit_follows_from_the_quantiles(simulated, outcomes):
    given, derived = (outcomes(simulated().drop(columns=c)) for c in ("quantiles", "pit"))
    expected = given.loc[PIT_TESTS, "statistic"].tolist()
    assert derived.loc[PIT_TESTS, "statistic"].tolist() == pytest.approx(expected, abs=0.02)


def test_no_hit_leaves_only_z2_and_the_mean_of_the_tail(simulated, outcomes):
    table = outcomes(simulated(share=8)).loc[ES_TESTS + PIT_TESTS].dropna(subset="statistic")
    assert table.index.tolist() == ["acerbi_szekely_2", "du_escanciano", "berkowitz"]
    assert table.loc["acerbi_szekely_2", ["statistic", "p_finite"]].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("name", "column", "value", "reason"),
    [
        ("berkowitz", "pit", 1.0, "exactly 0 or 1 on 300 days"),
        ("berkowitz", "pit", 0.3, "repeats itself"),
        ("berkowitz_tail", "pit", [0.0, 0.5] * 150, "exactly 0 or 1 on 150 days"),
        ("acerbi_szekely_2", "es", -0.01, "ES is zero or negative on 300 days"),
        ("mcneil_frey", "volatility", 0.0, "volatility is zero"),
    ],
)
def test_degenerate_inputs_are_undefined(name, column, value, reason, simulated, run):
    outcome = run(name, simulated().assign(**{column: value}))
    assert np.isnan(outcome.p_finite)
    assert reason in outcome.note
