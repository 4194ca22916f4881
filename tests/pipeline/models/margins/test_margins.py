import warnings
from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500
from arch.univariate import SkewStudent as ArchSkewStudent
from scipy import special, stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from pipeline import InputError
from pipeline.market.day_runs import stale_days
from pipeline.models.margins import estimation
from pipeline.models.margins.asset_margin import Empirical, SkewStudent, Student, diagnose
from pipeline.models.margins.spec import GARCH_T, MarginSpec

RETURNS = np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
SCORES = np.linspace(-4.7, 4.7, 41)


def fit_one(returns, name="garch-t"):
    return estimation.fit_margins(np.array([returns]), MarginSpec.named(name), ["ACME"])[0]


def test_the_t_has_unit_variance():
    assert Student(5).quantiles(special.ndtri([0.01])) == pytest.approx(-2.606, abs=5e-4)


@pytest.mark.parametrize("nu", [2.05, 3, 7.5, 500])
def test_student_agrees_with_scipy_both_ways(nu):
    exact = stats.t.ppf(special.ndtr(SCORES), nu) * np.sqrt(1 - 2 / nu)
    assert Student(nu).quantiles(SCORES) == pytest.approx(exact, rel=1e-6, abs=1e-9)
    assert Student(nu).scores(exact) == pytest.approx(SCORES, abs=1e-6)


@pytest.mark.parametrize("skew", [-0.6, 0.0, 0.25])
def test_skewed_student_agrees_with_arch_both_ways(skew):
    exact = ArchSkewStudent().ppf(special.ndtr(SCORES), np.array([6.0, skew]))
    assert SkewStudent(6, skew).quantiles(SCORES) == pytest.approx(exact, rel=1e-6, abs=1e-7)
    assert SkewStudent(6, skew).scores(exact) == pytest.approx(SCORES, abs=1e-6)


def test_empirical_pit_is_the_mean_rank():
    sample = np.random.default_rng(0).standard_normal(200).round(1)
    law = Empirical(sample)
    assert special.ndtr(law.scores(sample)) == pytest.approx(stats.rankdata(sample) / 201)
    assert law.quantiles(law.scores(sample)) == pytest.approx(sample)


@pytest.mark.parametrize("law", [Student(500), Student(2.05), SkewStudent(300, -0.3)])
def test_a_huge_residual_has_a_finite_score_that_leads_back_to_it(law):
    residuals = np.array([-30.0, -9.0, 9.0, 30.0])
    assert law.quantiles(law.scores(residuals)) == pytest.approx(residuals, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("garch-t", {}),
        ("garch-empirical", {}),
        ("gjr-t", {"o": 1}),
        ("egarch-t", {"vol": "EGARCH", "o": 1}),
        ("ar-gjr-skewt", {"o": 1, "mean": "AR", "lags": 1, "dist": "skewt"}),
    ],
)
def test_every_margin_forecasts_as_arch_does(name, options):
    returns = RETURNS[2000:3000]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        oracle = arch_model(100 * returns, **{"dist": "t"} | options).fit(disp="off")
    forecast, margin = oracle.forecast(), fit_one(returns, name)
    assert not estimation.is_fallback(MarginSpec.named(name), margin)
    assert 100 * margin.volatility == pytest.approx(forecast.variance.iloc[-1, 0] ** 0.5, rel=2e-3)
    assert 100 * margin.mean == pytest.approx(forecast.mean.iloc[-1, 0], abs=1e-3)
    assert margin.residuals[100:] == pytest.approx(oracle.std_resid[100:], abs=0.02)


def test_only_runs_of_five_zeros_are_stale():
    returns = np.array([[0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 1, 0.0]])
    assert np.flatnonzero(stale_days(returns)).tolist() == [5, 6, 7, 8, 9, 10]


@pytest.mark.parametrize("days", [1, 3, 4, 5, 9, 60])
def test_stale_days_against_a_count_of_each_run(days):
    rng = np.random.default_rng(days)
    returns, is_price = (rng.random((200, days)) < 0.25) * 0.01, rng.random(200) < 0.8
    runs = [[(zero, len([*run])) for zero, run in groupby(row == 0)] for row in returns]
    expected = [[zero and n >= 5 for zero, n in row for _ in range(n)] for row in runs]
    assert np.array_equal(stale_days(returns, is_price.tolist()), expected & is_price[:, None])


def test_a_stale_asset_keeps_the_risk_it_had():
    stale, before = fit_one(np.r_[RETURNS[:900], np.zeros(100)]), fit_one(RETURNS[:900])
    assert stale.volatility == before.volatility
    assert stale.stale.sum() == 100


@pytest.mark.parametrize("name", ["garch-t", "gjr-skewt"])
@pytest.mark.parametrize("zeros", [0.5, 0.6, 0.7])
def test_a_thinly_traded_asset_keeps_its_risk_and_is_recorded(name, zeros):
    rng = np.random.default_rng(0)
    returns = np.where(rng.random(1158) < zeros, 0, 0.015 * rng.standard_t(6, 1158))
    margin = fit_one(returns, name)
    assert estimation.is_fallback(MarginSpec.named(name), margin)
    hits = special.ndtr(margin.scores[~margin.stale]) < 0.05
    assert hits.mean() == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize("value", [0.0, 0.001])
def test_a_constant_series_is_refused_by_name(value):
    with pytest.raises(InputError, match="'ACME' has the same return"):
        fit_one(np.full(300, value))


def test_where_the_kernel_fails_arch_takes_over_and_is_recorded(monkeypatch):
    expected = fit_one(RETURNS[:800])
    monkeypatch.setattr(estimation, "_fit_with_kernel", lambda series: [None])
    margin = fit_one(RETURNS[:800])
    assert estimation.is_fallback(GARCH_T, margin)
    assert margin.method == estimation.ARCH
    assert margin.volatility == pytest.approx(expected.volatility, rel=2e-3)


@pytest.mark.parametrize("unit", [1, 1 + 9e-13, 1 + 44e-13])
def test_egarch_stays_sane_where_archs_search_is_chaotic(unit):
    # Here arch's EGARCH forecasts from 0.01% to 4.8%, depending on the last bits of the data.
    returns = unit * RETURNS[1000:2000]
    expected = fit_one(returns).volatility
    assert fit_one(returns, "egarch-t").volatility == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize(
    "ending",
    [(0.03, -0.002, -0.02, -0.06, 0.995, 100.0), (-0.7, -0.04, 14.2, -12.0, 0.996, 26.0)],
    ids=["unstable", "worse than its start"],
)
def test_an_egarch_that_only_claims_success_gives_way_to_garch(ending, monkeypatch):
    def fit(model, **options):
        found = model.fix(ending)
        return SimpleNamespace(
            convergence_flag=0, loglikelihood=found.loglikelihood, params=found.params
        )

    monkeypatch.setattr("arch.univariate.base.ARCHModel.fit", fit)
    monkeypatch.setattr(estimation, "_PLAUSIBLE", (0, np.inf))
    margin = fit_one(RETURNS[1000:2000], "egarch-t")
    assert estimation.is_fallback(MarginSpec.named("egarch-t"), margin)
    assert margin.volatility == fit_one(RETURNS[1000:2000]).volatility


def test_an_implausible_forecast_falls_back_to_typical_parameters(monkeypatch):
    monkeypatch.setattr(estimation, "_fit_with_kernel", lambda series: [None])
    explosive = np.array([0, 0, 5.0, 0.2, 0, 0.99, 6, 0])
    monkeypatch.setattr(estimation, "fit_with_arch", lambda series, spec: [explosive])
    margin = fit_one(RETURNS[:300], "egarch-t")
    assert (margin.method, margin.spec.name) == (estimation.TYPICAL, "garch-t")
    assert 0.5 < margin.volatility / RETURNS[:300].std() < 2


@pytest.mark.parametrize("seed", range(12))
def test_hostile_windows_give_finite_plausible_margins(seed):
    rng = np.random.default_rng(seed)
    returns = 0.01 * rng.standard_t([1, 2, 30][seed % 3], 150)
    returns[rng.random(150) < [0, 0.6][seed % 2]] = 0
    returns[rng.integers(150)] = [0.0, -3.0][seed % 4 == 0]
    margin = fit_one(returns)
    assert np.isfinite(margin.scores).all()
    assert 0.05 <= margin.volatility / returns[~margin.stale].std() <= 50


def test_diagnostics_agree_with_statsmodels_and_scipy():
    margin = fit_one(RETURNS[:1000])
    found = diagnose(margin)
    for name, x in [
        ("p_ljung_box", margin.residuals),
        ("p_ljung_box_squares", margin.residuals**2),
    ]:
        assert found[name] == pytest.approx(acorr_ljungbox(x, [10])["lb_pvalue"].item())
    exact = stats.kstest(special.ndtr(margin.scores), "uniform").pvalue
    assert found["p_uniform"] == pytest.approx(exact, abs=0.01)
