"""The batched statistics and their p-values against plain code that looks at every day."""

from itertools import combinations, product
from math import comb, log

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats
from statsmodels.tsa.arima.model import ARIMA

from pipeline.backtests import berkowitz, durations, dynamic_quantile, expected_shortfall
from pipeline.backtests.hits import Hits, Ragged, Tail
from pipeline.backtests.monte_carlo import CorrectModel, RandomPlacement, p_value, simulate

A = 0.2


def bernoulli(ones, zeros, p=None):
    p = ones / max(ones + zeros, 1) if p is None else p
    return (ones * log(p) if ones else 0) + (zeros * log(1 - p) if zeros else 0)


def plain_kupiec(hit):
    ones, zeros = sum(hit), len(hit) - sum(hit)
    return 2 * (bernoulli(ones, zeros) - bernoulli(ones, zeros, A))


def plain_markov(hit):
    c = np.zeros((2, 2), dtype=int)
    np.add.at(c, (hit[:-1], hit[1:]), 1)
    return 2 * (bernoulli(*c[0]) + bernoulli(*c[1]) - bernoulli(*c.sum(axis=0)))


def plain_durations(hit):
    """The waits, the gaps and the censored end pieces."""
    days = [t for t, is_hit in enumerate(hit, start=1) if is_hit]
    ends = [days[0]] * (not hit[0]) + [len(hit) - days[-1]] * (not hit[-1])
    return np.diff([0, *days]), np.diff(days), np.array(ends, dtype=int)


def plain_waits(hit):
    if not any(hit):
        return np.nan
    return sum(plain_kupiec([0] * (w - 1) + [1]) for w in plain_durations(hit)[0])


def plain_first_failure(hit):
    return plain_kupiec(hit[: list(hit).index(1) + 1]) if any(hit) else np.nan


def plain_gmm(hit, order, p=A):
    """With the Meixner polynomials in closed form."""
    if not any(hit):
        return np.nan
    spells = np.concatenate(plain_durations(hit)[1:])

    def meixner(k, d):
        terms = (comb(k, j) * comb(d - 1, j) * (-p / (1 - p)) ** j for j in range(k + 1))
        return (1 - p) ** (k / 2) * sum(terms)

    return sum(sum(meixner(k, d) for d in spells) ** 2 for k in range(1, order + 1)) / len(spells)


def plain_weibull(hit):
    if sum(hit) < 2 or sum(map(len, plain_durations(hit)[1:])) < 2:
        return np.nan
    _, gaps, ends = plain_durations(hit)

    def loss(shape):
        scale = (np.sum(np.append(gaps, ends) ** shape) / len(gaps)) ** (1 / shape)
        density = np.log(shape / scale * (gaps / scale) ** (shape - 1)) - (gaps / scale) ** shape
        return np.sum((ends / scale) ** shape) - density.sum()

    best = optimize.minimize_scalar(loss, bounds=(0.01, 10), options={"xatol": 1e-9}).fun
    return 2 * (loss(1.0) - min(best, loss(10.0)))


def plain_dq(hit, var):
    y = np.array(hit) - A
    lags = [y[4 - k : -k] for k in range(1, 5)]
    design = np.column_stack([np.ones(len(y) - 4), *lags, var[4:]])
    coefficients, _, rank, _ = np.linalg.lstsq(design, y[4:], rcond=1e-9)
    return np.sum((design @ coefficients) ** 2) / (A * (1 - A)), rank


def plain_box_pierce(pit):
    c, n = np.maximum(A - pit, 0) / A - A / 2, len(pit)
    q = [c[j:] @ c[: n - j] / (n - j) for j in range(6)]
    return n * np.sum((q[1:] / q[0]) ** 2) if (pit < A).any() else np.nan


def as_batch(rows):
    rows = np.array(rows, dtype=bool)
    return Hits(rows.shape[1], A, Ragged(np.nonzero(rows)[1] + 1, rows.sum(axis=1)))


def assert_close(ours, plain, tolerance=1e-8):
    np.testing.assert_allclose(ours, plain, rtol=tolerance, atol=tolerance)


@st.composite
def batches(draw):
    """Short series that are empty, sparse, dense or full."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rates = draw(st.lists(st.sampled_from([0, 0.03, 0.2, 0.7, 1]), min_size=1, max_size=6))
    return (rng.random((len(rates), draw(st.integers(11, 60)))) < np.c_[rates]).astype(int)


@settings(max_examples=60)
@given(batches())
def test_duration_statistics_of_a_batch(rows):
    batch = as_batch(rows)
    assert_close(durations._all_waits(batch), [plain_waits(row) for row in rows])
    assert_close(durations._first_wait(batch), [plain_first_failure(row) for row in rows])
    assert_close(durations._Moments(5, A)(batch), [plain_gmm(row, 5) for row in rows])
    assert_close(durations.fit_weibull(batch)[1], [plain_weibull(row) for row in rows], 1e-6)


@settings(max_examples=60)
@given(batches(), st.sampled_from(["constant", "moving", "a lagged hit"]))
def test_dynamic_quantile_of_a_batch(rows, kind):
    moving = np.sin(np.arange(rows.shape[1]) ** 2)
    var = 2 + {"constant": 0 * moving, "moving": moving, "a lagged hit": np.roll(rows[0], 1)}[kind]
    ours = dynamic_quantile._OnHits.of(as_batch(rows)).with_var(
        dynamic_quantile._standardised(var[4:])
    )
    assert_close(np.transpose(ours), [plain_dq(row, var) for row in rows])


@settings(max_examples=60)
@given(batches())
def test_du_escanciano_of_a_batch(rows):
    pit = np.where(rows, np.random.default_rng(0).uniform(0, A, rows.shape), 0.5)
    tail = Tail(rows.shape[1], A, as_batch(rows).on, pit[pit < A] / A)
    assert_close(expected_shortfall._box_pierce(tail), [plain_box_pierce(row) for row in pit])


@pytest.mark.parametrize(("days", "mean", "sd"), [(30, 0, 1), (200, -1, 3), (200, -1.3, 0.2)])
def test_berkowitz_tail_against_a_general_optimiser(days, mean, sd):
    z, edge = np.random.default_rng(days).normal(mean, sd, days), special.ndtri(A)

    def loss(parameters):
        law = stats.norm(parameters[0], np.exp(parameters[1]))
        return -law.logpdf(z[z < edge]).sum() - np.sum(z >= edge) * law.logsf(edge)

    best = optimize.minimize(loss, [mean, np.log(sd)]).fun
    ours = berkowitz._censored(Tail.of_pit(special.ndtr(z), A))
    assert_close(ours, 2 * (loss([0, 0]) - best), 1e-6)


@pytest.mark.parametrize("depth", [1e-6, 1, 30])
@pytest.mark.parametrize("hits", [2, 100, 249])
@pytest.mark.parametrize("power", [0, 1, 20])
def test_berkowitz_tail_finds_the_peak_of_odd_samples(depth, hits, power):
    edge = special.ndtri(A)
    w = depth * (1e-3 + np.random.default_rng(hits).random(hits) ** power)

    def loglik(mean, sd):
        return stats.norm.logpdf(edge - w, mean, sd).sum() + (250 - hits) * special.log_ndtr(
            (mean - edge) / sd
        )

    def loss(p):
        sd = depth * np.exp(p[1])
        return -loglik(edge + p[0] * sd, sd)

    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-9).fun
    pit = np.r_[special.ndtr(edge - w), np.full(250 - hits, 0.7)]
    assert_close(berkowitz._censored(Tail.of_pit(pit, A)), -2 * (best + loglik(0, 1)), 1e-6)


@pytest.mark.parametrize("rho", [-0.8, 0, 0.9])
def test_berkowitz_against_statsmodels(rho):
    z = np.random.default_rng(1).normal(0.1, 0.7, 80)
    for t in range(1, len(z)):
        z[t] += rho * z[t - 1]
    expected = 2 * (ARIMA(z, order=(1, 0, 0)).fit().llf - stats.norm.logpdf(z).sum())
    assert_close(berkowitz._autoregression(berkowitz._Sums.of(z[None, :])), expected, 1e-5)


EVERY_SERIES = np.array(list(product([0, 1], repeat=9)))
PLAIN = {
    "kupiec": plain_kupiec,
    "markov": plain_markov,
    "conditional_coverage": lambda hit: plain_kupiec(hit) + plain_markov(hit),
    "first_failure": plain_first_failure,
    "haas": lambda hit: plain_kupiec(hit) + plain_waits(hit),
    "gmm_2": lambda hit: plain_gmm(hit, 2),
    "weibull": plain_weibull,
    "haas_independence": plain_waits,
    "gmm_independence": lambda hit: plain_gmm(hit, 5, min(np.mean(hit), 0.99)),
}


@pytest.mark.parametrize("name", PLAIN)
def test_finite_p_values_against_every_series_of_nine_days(name, with_hits, run):
    statistics = np.array([PLAIN[name](hit) for hit in EVERY_SERIES])
    counts = EVERY_SERIES.sum(axis=1)
    exact = name in ("kupiec", "markov", "conditional_coverage")
    for i in range(5, 505, 3 if exact else 19):
        weights = A**counts * (1 - A) ** (9 - counts) * ~np.isnan(statistics)
        if name.endswith("independence"):
            weights *= counts == counts[i]
        expected = weights[statistics >= statistics[i] - 1e-7].sum() / weights.sum()
        outcome = run(name, with_hits(9, np.flatnonzero(EVERY_SERIES[i]) + 1, level=1 - A))
        if not outcome.note.startswith("Undefined"):
            # Four standard errors of 9,999 draws.
            error = 1e-12 if exact else 4 * np.sqrt(expected * (1 - expected) / 9999) + 2e-4
            assert outcome.p_finite == pytest.approx(expected, abs=error)
        else:
            assert np.isnan(statistics[i]) or counts[i] == 1


@pytest.mark.parametrize("count", [0, 3, 10, 19])
def test_binomial_against_scipy(count, with_hits, run):
    outcome = run("binomial", with_hits(50, range(1, count + 1), level=1 - A))
    tails = [stats.binomtest(count, 50, A, side).pvalue for side in ("less", "greater")]
    assert outcome.p_finite == pytest.approx(min(2 * min(tails), 1))
    assert outcome.statistic == pytest.approx((count - 10) / stats.binom.std(50, A))


def as_numbers(hits):
    """Each series read as a binary number."""
    return hits.on.sum(2.0 ** (hits.on.values - 1))


def test_a_correct_model_draws_each_series_with_its_probability():
    drawn = simulate(as_numbers, CorrectModel(5, 0.3), seed=0, draws=50_000).astype(int)
    counts = np.bitwise_count(np.arange(32))
    expected = 50_000 * 0.3**counts * 0.7 ** (5 - counts)
    assert stats.chisquare(np.bincount(drawn, minlength=32), expected).pvalue > 0.001


@pytest.mark.parametrize("count", [2, 4, 6])
def test_every_placement_is_equally_likely(count):
    drawn = simulate(as_numbers, RandomPlacement(8, A, count), seed=0, draws=50_000)
    series, frequencies = np.unique(drawn, return_counts=True)
    assert set(series) == {sum(2**day for day in days) for days in combinations(range(8), count)}
    assert stats.chisquare(frequencies).pvalue > 0.001


def test_draws_are_distinct_and_fewer_are_the_start_of_more():
    def statistic(tail):
        return np.where(tail.count > 4, tail.on.sum(tail.relative_pit), np.nan)

    many = simulate(statistic, CorrectModel(500, 0.01), seed=3, draws=9999)
    assert len(np.unique(many)) == 9999
    np.testing.assert_array_equal(simulate(statistic, CorrectModel(500, 0.01), 3, 999), many[:999])


def test_ties_count_through_rounding():
    assert p_value(0.1 + 0.2, np.array([0.3, 0.29, 0.31])) == 3 / 4
