import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pipeline.base.levels import tail_probability
from pipeline.measures.distribution import PROBABILITIES, probability_of, quantile_at
from pipeline.measures.outcomes import Outcomes


def equally_likely(gains):
    return Outcomes(np.array(gains, dtype=float), np.ones(len(gains)), None)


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


@pytest.mark.parametrize("size", [8192, 32768])
def test_a_tail_of_a_few_scenarios_still_shows_its_error(size):
    samples = np.random.default_rng(0).standard_normal((200, size))
    var, _, var_se, es_se = np.transpose(
        [Outcomes(gains, np.ones(size), size // 8).risk(1e-4) for gains in samples]
    )
    assert min(var_se.min(), es_se.min()) > 0
    assert var_se.mean() == pytest.approx(var.std(), rel=0.5)


def test_the_stored_distribution_gives_back_the_law_it_was_made_from():
    law, u = stats.t(5), np.array([1e-4, 0.003, 0.01, 0.2, 0.5, 0.97])
    quantiles = np.tile(law.ppf(PROBABILITIES), (len(u), 1))
    assert probability_of(quantiles, law.ppf(u)) == pytest.approx(u, rel=2e-3)
    assert quantile_at(quantiles, np.arange(len(u)), u) == pytest.approx(
        law.ppf(u), rel=1e-3, abs=1e-9
    )
    far = probability_of(quantiles[:2], np.array([-1e9, 1e9]))
    assert 0 < far[0] < far[1] < 1
