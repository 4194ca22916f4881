"""Tests of the durations between exceptions, which are geometric under a correct model.

Kupiec's time until first failure, and Haas's tests, ask of each duration whether it fits the
nominal rate. The GMM tests of Candelon, Colletaz, Hurlin and Tokpavi ask it of their moments.

Christoffersen and Pelletier's Weibull test asks whether they have a memory.
Spells have the survival function exp(-(s d)^b). Gaps between exceptions contribute its density,
and the two end pieces the function itself. With m gaps, the scale s drops out and leaves

    L(b) / m = ln b - ln T(b) + b mean(ln gap) + constant,    T(b) = sum over all spells of d^b.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hkc_core.arrays import Array
from pipeline.backtests.hits import Hits
from pipeline.backtests.outcome import Outcome, Undefined, chi_square, rate_ratio, require_hits
from pipeline.backtests.series import Series

# L has no maximum when every gap equals the longest spell. The cap is that of rugarch and
# vartests. It also keeps d^b far from overflow.
_HIGHEST_SHAPE = 10.0
# L is flat at its maximum, so this leaves an error of the order of 1e-14 m in the statistic.
_TOLERANCE = 1e-7
_MOST_STEPS = 100

_INDEPENDENCE_ORDER = 5


def first_failure(series: Series) -> Outcome:
    require_hits(series.count, 1)
    statistic, p = series.monte_carlo(_first_wait, series.hits, series.correct_model)
    return chi_square(statistic, 1, p)


def haas(series: Series) -> Outcome:
    require_hits(series.count, 1)
    statistic, p = series.monte_carlo(_waits_and_count, series.hits, series.correct_model)
    return chi_square(statistic, series.count + 1, p)


def haas_independence(series: Series) -> Outcome:
    """Given the number of exceptions, the statistic is large if they bunch, small if regular."""
    require_hits(series.count, 1)
    statistic, p = series.monte_carlo(_all_waits, series.hits, series.random_placement)
    return chi_square(statistic, series.count, p)


def _first_wait(hits: Hits) -> Array:
    return _by_wait(hits)[hits.on.first]


def _all_waits(hits: Hits) -> Array:
    total = hits.waits.sum(_by_wait(hits)[hits.waits.values])
    return np.where(hits.count > 0, total, np.nan)


def _waits_and_count(hits: Hits) -> Array:
    return _all_waits(hits) + rate_ratio(hits.count, hits.days - hits.count, hits.tail_probability)


def _by_wait(hits: Hits) -> Array:
    """Entry w is Kupiec's statistic for one exception in w days. Entry 0, for none, is NaN."""
    quiet = np.arange(hits.waits.values.max(initial=0))
    return np.append(np.nan, rate_ratio(np.ones_like(quiet), quiet, hits.tail_probability))


def weibull(series: Series) -> Outcome:
    require_hits(series.count, 2)
    if series.hits.spells.lengths[0] < 2:
        raise Undefined("exceptions on the first and last day leave a single spell")
    (shape,), (statistic,) = fit_weibull(series.hits)
    p = series.p_value(_weibull_statistic, statistic, series.correct_model)
    if shape == _HIGHEST_SHAPE:
        note = f"The shape is at its cap of {_HIGHEST_SHAPE:g}, on which the statistic depends."
    else:
        note = f"The shape is {shape:.2f}: exceptions cluster below 1, and are regular above it."
    return chi_square(statistic, 1, p, note)


def fit_weibull(hits: Hits) -> tuple[Array, Array]:
    """The best shape b and the statistic 2 (L(b) - L(1)); NaN where they are undefined."""
    spells = hits.spells
    defined = (hits.count >= 2) & (spells.lengths >= 2)
    gaps = np.maximum(hits.count - 1, 1)
    log_first_wait = np.log(np.maximum(hits.on.first, 1))
    mean_log_gap = (hits.waits.sum(np.log(hits.waits.values)) - log_first_wait) / gaps
    log_spells = np.log(spells.values)

    # Newton's method on L'(b) / m, which rises almost linearly in t = 1 / b.
    t = np.ones(len(gaps))
    low, high = np.zeros_like(t), np.full_like(t, np.inf)
    for _ in range(_MOST_STEPS):
        powers = np.exp(spells.spread(1 / t) * log_spells)
        weighted = powers * log_spells
        total = spells.sum(powers)
        mean = spells.sum(weighted) / total
        variance = spells.sum(weighted * log_spells) / total - mean**2
        slope = np.where(defined, t + mean_log_gap - mean, 0)
        proposal = np.maximum(t - slope / (1 + variance / t**2), 1 / _HIGHEST_SHAPE)
        moving = np.abs(proposal - t) > _TOLERANCE
        if not moving.any():
            break
        low, high = np.where(slope < 0, t, low), np.where(slope > 0, t, high)
        bracketed = (low < proposal) & (proposal < high)
        t = np.where(moving, np.where(bracketed, proposal, (low + high) / 2), t)
    else:
        raise ArithmeticError("The Weibull shape did not converge.")

    log_ratio = (1 / t - 1) * mean_log_gap - np.log(t * total / spells.sum(spells.values))
    statistic = np.maximum(2 * gaps * log_ratio, 0)
    return np.where(defined, 1 / t, np.nan), np.where(defined, statistic, np.nan)


def _weibull_statistic(hits: Hits) -> Array:
    return fit_weibull(hits)[1]


def gmm(order: int) -> Callable[[Series], Outcome]:
    """The test of the first `order` moments at the nominal rate."""

    def test(series: Series) -> Outcome:
        require_hits(series.count, 1)
        if len(series) < 2:
            raise Undefined("one day holds no spell")
        moments = _Moments(order, series.tail_probability)
        statistic, p = series.monte_carlo(moments, series.hits, series.correct_model)
        return chi_square(statistic, order, p)

    return test


def gmm_independence(series: Series) -> Outcome:
    require_hits(series.count, 2)
    if series.count == len(series):
        raise Undefined("every day is an exception")
    moments = _Moments(_INDEPENDENCE_ORDER, series.count / len(series))
    statistic, p = series.monte_carlo(moments, series.hits, series.random_placement)
    return chi_square(statistic, _INDEPENDENCE_ORDER - 1, p)


@dataclass(frozen=True)
class _Moments:
    """J(order, rate). Equal settings compare equal, so its null distribution is found again."""

    order: int
    rate: float

    def __call__(self, hits: Hits) -> Array:
        spells = hits.spells
        durations = np.arange(spells.values.max() + 1.0)
        squares = sum(
            spells.sum(values[spells.values]) ** 2
            for values in polynomials(durations, self.rate, self.order)
        )
        return np.where(hits.count > 0, squares / spells.lengths, np.nan)


def polynomials(d: Array, p: float, order: int) -> Iterator[Array]:
    """P_1(d) to P_order(d), orthonormal under the geometric law p (1 - p)^(d - 1)."""
    before, current = np.zeros_like(d), np.ones_like(d)
    for k in range(1, order + 1):
        factor = ((2 * k - 1) * (1 - p) + p * (k - d)) / np.sqrt(1 - p)
        before, current = current, (factor * current - (k - 1) * before) / k
        yield current
