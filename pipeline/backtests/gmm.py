"""The moment tests of Candelon, Colletaz, Hurlin and Tokpavi: are the spells geometric?"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hkc_core.arrays import Array
from pipeline.backtests.hits import Hits
from pipeline.backtests.outcome import Outcome, Undefined, chi_square, require_hits
from pipeline.backtests.series import Series

_INDEPENDENCE_ORDER = 5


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
        raise Undefined("every day is a hit")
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
