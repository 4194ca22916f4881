import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pipeline.base.levels import tail_probability
from pipeline.engine.distribution import PROBABILITIES, probability_of, quantile_at
from pipeline.engine.measures import PnlDistribution


def equally_likely(gains):
    return PnlDistribution(np.array(gains, dtype=float), np.ones(len(gains)), None)


def test_one_percent_of_500_is_the_fifth_worst():
    risk = equally_likely(np.random.default_rng(0).permutation(500) - 500).risk(
        tail_probability(0.99)
    )
    assert risk == (496, pytest.approx(498), 0, 0)


def test_var_is_negative_when_every_scenario_gains():
    assert equally_likely(np.arange(1, 101)).risk(0.05)[:2] == (-5, pytest.approx(-3))


@given(st.lists(st.integers(-50, 50), min_size=1, max_size=60), st.integers(1, 49))
def test_es_is_the_mean_of_the_quantiles_in_the_tail(gains, percent):
    tail = np.repeat(np.sort(gains), 100)[: percent * len(gains)]
    risk = equally_likely(gains).risk(percent / 100)
    assert (risk.var, risk.es) == (-tail[-1], pytest.approx(-tail.mean(), abs=1e-9))


@pytest.mark.parametrize(
    ("size", "tail", "low", "high"),
    [(8192, 1e-2, 0.9, 1.1), (8192, 1e-4, 0.75, 1.0), (32768, 1e-4, 0.95, 1.5)],
)
def test_the_reported_errors_match_the_scatter_of_repeated_runs(size, tail, low, high):
    """The scatter of 800 runs is known within 3%. With under four scenarios in the tail, the
    errors are rough: too small with one, and too large with three."""
    samples = (np.random.default_rng(seed).standard_normal(size) for seed in range(800))
    var, es, var_se, es_se = np.transpose(
        [PnlDistribution(gains, np.ones(size), size // 8).risk(tail) for gains in samples]
    )
    assert min(var_se.min(), es_se.min()) > 0
    assert low < var_se.mean() / var.std() < high
    assert low < es_se.mean() / es.std() < high


def test_the_stored_distribution_gives_back_the_law_it_was_made_from():
    law, u = stats.t(5), np.array([1e-4, 0.003, 0.01, 0.2, 0.5, 0.97])
    quantiles = np.tile(law.ppf(PROBABILITIES), (len(u), 1))
    assert probability_of(quantiles, law.ppf(u)) == pytest.approx(u, rel=2e-3)
    assert quantile_at(quantiles, np.arange(len(u)), u) == pytest.approx(
        law.ppf(u), rel=1e-3, abs=1e-9
    )
    far = probability_of(quantiles[:2], np.array([-1e9, 1e9]))
    assert 0 < far[0] < far[1] < 1


SHAPES = {
    "heavy tails": lambda x: x**5,
    "far from zero": lambda x: 1e9 + x,
    "a floor": lambda x: np.maximum(x, 1.0),
    "nearly a floor": lambda x: np.exp(20 * x),
    "few values": np.round,
    "no risk": np.zeros_like,
    "sorted": np.sort,
}


@pytest.mark.parametrize("size", [1, 7, 1000, 32768])
@pytest.mark.parametrize("shape", SHAPES)
def test_selecting_finds_the_quantiles_and_the_es_of_a_sort(shape, size):
    rng = np.random.default_rng(size)
    gains, weights = SHAPES[shape](rng.standard_normal(size)), rng.uniform(0.01, 2, size)
    weights /= weights.mean()
    outcomes = PnlDistribution(gains, weights, None)
    wanted = np.quantile(gains, PROBABILITIES, method="inverted_cdf", weights=weights)
    assert outcomes.quantile(PROBABILITIES).tolist() == wanted.tolist()
    order = gains.argsort()
    in_tail = np.diff(np.minimum(weights[order].cumsum() / size, 0.025), prepend=0)
    assert outcomes.risk(0.025).es == pytest.approx(-in_tail @ gains[order] / 0.025, rel=1e-9)


def test_the_error_of_es_is_that_of_the_mean_of_its_runs():
    gains = np.random.default_rng(0).standard_normal((8, 1000))
    risk = PnlDistribution(gains.ravel(), np.ones(gains.size), 1000).risk(0.05)
    assert risk.es_se == pytest.approx(stats.sem(np.maximum(-gains - risk.var, 0).mean(1)) / 0.05)


@pytest.mark.parametrize("place", [0, 1])
def test_a_gain_that_is_not_a_number_shows_in_es(place):
    gains = np.random.default_rng(0).standard_normal(4096)
    gains[place] = np.nan
    assert np.isnan(equally_likely(gains).risk(0.01).es)
