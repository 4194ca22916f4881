import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import sp500
from arch.univariate import StudentsT
from scipy import special, stats

from hkc_core import Gaussian, HierarchicalKendallCopula, Node
from pipeline.engine.pnl import BookPnl
from pipeline.engine.simulator import Simulator
from pipeline.market.factors import RiskFactor
from pipeline.models.catalogue import model_named
from pipeline.models.margins.asset_margin import Margin
from pipeline.models.margins.estimation import fit_margins
from pipeline.models.margins.spec import GARCH_T, MarginSpec
from pipeline.models.model import Sample
from pipeline.scenarios.innovations import FromTree, Resampled
from pipeline.scenarios.source import Batch, Sampling
from tests.pipeline.engine.books import linear_book

RETURNS = np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
ALONE = HierarchicalKendallCopula(Node("root", Gaussian(np.eye(1)), (0,)))
BOOKS = {
    "long": np.full(8, 1 / 8),
    "short": np.full(8, -1 / 8),
    "hedged": np.array([1, -1, 0.5, -0.5, 1, -1, 0.3, -0.3]),
}


def fitted(prices, sectors, name):
    returns = np.diff(np.log(prices.to_numpy()), axis=0)[-1158:].T.copy()
    margins = fit_margins(returns, GARCH_T, list(prices))
    labels = [(sector,) for sector in sectors.set_index("asset")["sector"][prices.columns]]
    scores = np.array([margin.scores for margin in margins])
    return model_named(name).estimate(Sample(scores, tuple(prices), labels)).copula, margins


def factors(count):
    return [RiskFactor(str(i)) for i in range(count)]


def linear(exposure):
    return linear_book(factors(len(exposure)), exposure)


def simulator_of(copula, margins, sampling):
    return Simulator(FromTree(factors(len(margins)), margins, copula.root), sampling)


def steady(volatility, nu):
    """A margin without memory."""
    parameters = np.array([0, 0, volatility**2, 0, 0, 0, nu, 0.0])
    return Margin(GARCH_T, parameters, "given", RETURNS[:100].copy(), np.zeros(100, dtype=bool))


@pytest.fixture(scope="module")
def model(simulated):
    return fitted(*simulated, "hkc")


@pytest.mark.parametrize("book", BOOKS)
@pytest.mark.parametrize(("horizon", "scenarios"), [(1, 32768), (5, 16384)])
def test_the_reported_error_matches_the_spread_over_seeds(model, book, horizon, scenarios):
    samplings = [Sampling(seed, horizon, scenarios) for seed in range(100)]
    risks = np.array(
        [simulator_of(*model, s).distribution(linear(BOOKS[book])).risk(0.01) for s in samplings]
    )
    spread, reported = risks[:, :2].std(axis=0, ddof=1), np.sqrt((risks[:, 2:] ** 2).mean(axis=0))
    # The spread of 100 seeds is itself uncertain by 7%. A five-day VaR's error runs 8% high.
    assert reported == pytest.approx(spread, rel=0.3)


@pytest.mark.parametrize("name", ["hkc", "hkc-frank", "student-t"])
def test_the_dax_var_is_precise_to_three_in_a_thousand(real_data, name):
    prices = pd.read_csv(real_data / "data" / "dax28_prices.csv", index_col=0)
    copula, margins = fitted(prices, pd.read_csv(real_data / "data" / "dax28_sectors.csv"), name)
    for sign in (1, -1):
        risk = (
            simulator_of(copula, margins, Sampling())
            .distribution(linear(np.full(28, sign / 28)))
            .risk(0.01)
        )
        assert 0 < risk.var_se < 0.003 * risk.var


def test_scenarios_are_added_until_the_precision_is_met(model):
    rough = simulator_of(*model, Sampling()).distribution(linear(BOOKS["hedged"]))
    fine = simulator_of(*model, Sampling(precision=0.002)).distribution(linear(BOOKS["hedged"]))
    assert rough.risk(0.01).var_se > 0.002 * rough.risk(0.01).var
    assert fine.risk(0.01).var_se <= 0.002 * fine.risk(0.01).var
    assert len(fine) > len(rough)


def test_risk_scales_with_the_book_and_an_empty_book_has_none(model):
    simulator = simulator_of(*model, Sampling(precision=0.01))
    small, large = (
        simulator.distribution(linear(k * BOOKS["hedged"])).risk(0.01) for k in (1, 1e9)
    )
    assert np.array(large[:2]) == pytest.approx(1e9 * np.array(small[:2]), rel=1e-5)
    assert simulator.distribution(linear(np.zeros(8))).risk(0.01) == (0, 0, 0, 0)


def test_the_es_of_a_short_position_settles_at_that_of_the_truncated_law():
    p = (np.arange(2_000_000) + 0.5) / 2_000_000 * 0.01
    log_returns = 0.05 * np.sqrt(1 / 3) * stats.t.isf(np.maximum(p, 1e-6), 3)
    exact = np.expm1(np.minimum(log_returns, np.log(10))).mean()
    for seed in range(3):
        simulator = simulator_of(ALONE, [steady(0.05, 3)], Sampling(seed))
        assert simulator.distribution(linear(np.array([-1.0]))).risk(0.01).es == pytest.approx(
            exact, rel=0.01
        )


@pytest.mark.parametrize("book", ["long", "hedged"])
def test_es_contributions_are_the_derivatives_of_es(model, book):
    exposure, simulator = BOOKS[book], simulator_of(*model, Sampling(scenarios=2**20))
    outcomes = simulator.distribution(linear(exposure))
    (found,) = BookPnl(simulator, linear(exposure)).contributions([0.025])
    risk = outcomes.risk(0.025)
    assert (found.var.sum(), found.es.sum()) == pytest.approx((risk.var, risk.es), rel=1e-12)
    for asset, bump in enumerate(0.1 * np.diag(exposure)):
        up, down = (
            simulator.distribution(linear(exposure + sign * bump)).risk(0.025) for sign in (1, -1)
        )
        assert (up.es - down.es) / 0.2 == pytest.approx(found.es[asset], abs=0.01 * risk.es)
        assert (up.var - down.var) / 0.2 == pytest.approx(found.var[asset], abs=0.015 * risk.var)


@pytest.mark.parametrize("exposure", [[1.0, 2.0, 0.5], [1.0, -2.0, 0.5]])
def test_contributions_have_their_closed_form_for_normal_returns(exposure):
    corr, sd = np.array([[1, 0.7, 0.2], [0.7, 1, 0.4], [0.2, 0.4, 1]]), np.array([1, 2, 3]) * 1e-5
    copula, w = (
        HierarchicalKendallCopula(Node("root", Gaussian(corr), (0, 1, 2))),
        np.array(exposure),
    )
    simulator = simulator_of(copula, [steady(s, 1e5) for s in sd], Sampling())
    (found,) = BookPnl(simulator, linear(w)).contributions([0.01])
    shares, z = w * (corr * np.outer(sd, sd) @ w), special.ndtri(0.99)
    shares /= np.sqrt(shares.sum())
    assert found.var == pytest.approx(z * shares, abs=0.003 * z * shares.sum())
    assert found.es == pytest.approx(
        stats.norm.pdf(z) / 0.01 * shares, abs=0.003 * z * shares.sum()
    )


@pytest.mark.parametrize("name", ["garch-t", "gjr-t", "resampled"])
def test_ten_day_var_agrees_with_archs_simulation(name):
    returns, paths = RETURNS[1400:2500], 200_000
    spec = GARCH_T if name == "resampled" else MarginSpec.named(name)
    oracle = arch_model(100 * returns, o=int(name == "gjr-t"))
    oracle.distribution = StudentsT(seed=1)
    forecast = oracle.fit(disp="off").forecast(
        horizon=10,
        simulations=paths,
        method="bootstrap" if name == "resampled" else "simulation",
        random_state=np.random.RandomState(1),
    )
    theirs = np.expm1(forecast.simulations.values[-1].sum(axis=1) / 100)
    margins = fit_margins(returns[None].copy(), spec, ["index"])
    source = FromTree(factors(1), margins, ALONE.root)
    if name == "resampled":
        source = Resampled(factors(1), margins, margins[0].residuals[None])
    outcomes = Simulator(source, Sampling(horizon=10, scenarios=paths)).distribution(
        linear(np.ones(1))
    )
    for tail in (0.01, 0.05):  # Both are plain samples, each with an error of 0.5% at 99%.
        assert outcomes.risk(tail).var == pytest.approx(-np.quantile(theirs, tail), rel=0.02)


@pytest.mark.parametrize("factors", [1, 2, 3, 31])
def test_books_in_one_product_have_the_bits_that_they_have_alone(factors):
    rng = np.random.default_rng(factors)
    batch = Batch(rng.standard_normal((factors, 5000), np.float32), np.ones(5000))
    exposures = rng.normal(size=(13, factors))
    together = batch.linear(exposures)
    assert together == pytest.approx(exposures @ batch.changes, abs=1e-4)
    assert np.array_equal(together, np.vstack([batch.linear(own[None]) for own in exposures]))
