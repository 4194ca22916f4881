"""What every model owes the rest of the system."""

import json
import pickle
from datetime import date

import numpy as np
import pytest

from pipeline.base.settings import ModelOptions
from pipeline.engine.measures import PnlDistribution
from pipeline.engine.pnl import BookPnl
from pipeline.engine.simulator import Simulator
from pipeline.market.factors import RiskFactor
from pipeline.models.catalogue import MODELS, model_described, model_named
from pipeline.models.model import Sample
from pipeline.models.window import FittedWindow, Window, fit_windows
from pipeline.scenarios.source import Sampling
from tests.pipeline.engine.books import linear_book

DAY = date(2024, 6, 28)
LABELS = [("a",), ("a",), ("b",), ("b",)]
FACTORS = tuple(map(RiskFactor, "wxyz"))
DEVIATIONS = np.array([0.01, 0.02, 0.015, 0.01])
HEDGED = np.array([1.0, -0.4, 0.8, 0.5])


def book(exposure):
    return linear_book(FACTORS, np.array(exposure, float))


@pytest.fixture(scope="module", params=[*MODELS, "hkc-frank", "hkc-aic"])
def model(request):
    return model_named(request.param).under(ModelOptions())


@pytest.fixture(scope="module")
def fitted(model):
    """Normal returns without memory, so that every model has the same risk to find."""
    rng = np.random.default_rng(3)
    normal = rng.normal(size=(4, 1000)) + rng.normal(size=(2, 1000)).repeat(2, axis=0)
    window = Window(DAY, FACTORS, DEVIATIONS[:, None] * (normal + rng.normal(size=1000)) / 3**0.5)
    return FittedWindow(repr(model), window, *fit_windows([(window, model.margins)]))


@pytest.fixture(scope="module")
def dependence(model, fitted):
    return (
        model.fit(Sample(fitted.scores, fitted.window.assets, LABELS)) if model.has_copula else None
    )


@pytest.fixture
def source(model, fitted, dependence):
    return model.source(fitted, dependence)


def test_it_comes_back_from_the_manifest_and_from_a_worker(model):
    assert model_described(json.loads(json.dumps(model.description))) == model
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize("horizon", [1, 4])
def test_it_finds_the_risk_of_one_asset(fitted, source, horizon):
    outcomes = Simulator(source, Sampling(0, horizon, 16384)).distribution(book([0, 1, 0, 0]))
    expected = -np.expm1(-1.645 * fitted.window.returns[1].std() * horizon**0.5)
    # Each model has its own estimate of today's volatility and mean, from noisy days.
    assert outcomes.risk(0.05).var == pytest.approx(expected, rel=0.06)


def test_the_same_inputs_give_the_same_bits(model, fitted, dependence, source):
    first = Simulator(source, Sampling(scenarios=2048))
    first.distribution(book([1, 1, 1, 1]))
    second = Simulator(
        model.source(fitted, dependence).with_margins(source.margins), first.sampling
    )
    assert np.array_equal(
        first.distribution(book(HEDGED)).ranked.pnl, second.distribution(book(HEDGED)).ranked.pnl
    )


def test_an_empty_book_has_no_risk(source):
    assert Simulator(source, Sampling(scenarios=1024)).distribution(book([0] * 4)).risk(0.01)[
        :2
    ] == (
        0,
        0,
    )


@pytest.mark.parametrize("horizon", [1, 4])
def test_contributions_are_the_derivatives_on_the_same_scenarios(source, horizon):
    simulator, tail = Simulator(source, Sampling(0, horizon, 16384)), 0.1
    outcomes = simulator.distribution(book(HEDGED))
    (found,) = BookPnl(simulator, book(HEDGED)).contributions([tail])
    batch, risk = next(simulator.batches(book(HEDGED))), outcomes.risk(tail)

    def risk_of(exposure):
        return np.array(
            PnlDistribution(book(exposure).pnl_in(batch), batch.weights, None).risk(tail)[:2]
        )

    def slopes(step):
        bumps = step * np.diag(HEDGED)
        return np.array([risk_of(HEDGED + b) - risk_of(HEDGED - b) for b in bumps]).T / (2 * step)

    assert found.es == pytest.approx(slopes(0.01)[1], abs=0.01 * risk.es)
    # A quantile of 1,000 days is rough, so its slope needs a long step and is still uncertain.
    assert found.var == pytest.approx(slopes(0.5)[0], abs=0.12 * risk.var)


def test_a_stress_hits_its_own_sector_hardest(model, source):
    sampling = Sampling(scenarios=2048)
    if not model.has_sectors:
        return
    for row, sign, quantile in ((0, -1, 0.01), (2, -1, 0.01), (2, 1, 0.99)):
        scores = sign * source.stressed(sampling, [row], quantile).mean(axis=1) / DEVIATIONS
        assert scores[row] > 1.3
        assert scores[row] > scores[2 - row] > 0
