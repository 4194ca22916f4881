"""Laws of a standardised change, each a table of its quantiles at `SCORES`.

The mean is 0. The variance is 1 as the filters count it, with nothing beyond `FARTHEST`.
"""

import numpy as np
from scipy import special

from hkc_core.arrays import Array, kernel
from pipeline.models.covariance.filters import FARTHEST
from pipeline.models.margins.asset_margin import Student
from pipeline.scenarios.points import Floats

# As far as the probabilities 1e-6 and 1 - 1e-6, where every model's innovations stop.
SCORES = np.linspace(-4.75, 4.75, 305)
_PROBABILITIES, _WEIGHTS = special.ndtr(SCORES), special.softmax(-(SCORES**2) / 2)
# The sample is trusted as far as it has so many values beyond. From there, the log of a quantile
# rises in a straight line with its score, as a Student t's does, at a slope within these bounds.
_FEWEST_BEYOND, _SLOPES = 5, (0.3, 0.8)
_SMALLEST_SAMPLE, _TYPICAL = 50, Student(5.0)


def empirical(innovations: Array) -> Array:
    """The law of all columns together, on the days on which they moved."""
    values = _moves(np.ascontiguousarray(innovations))
    values.sort()
    if (n := len(values)) < _SMALLEST_SAMPLE:
        return _TYPICAL.quantiles(SCORES)
    share, below = np.modf((_PROBABILITIES * (n + 1) - 1).clip(0, n - 1))
    lower, upper = values.take(np.array([below, below + 1], int), mode="clip")
    law = lower + share * (upper - lower)
    reach = -special.ndtri(_FEWEST_BEYOND / (n + 1))
    for side in (-1, 1):
        inner, outer = np.abs(np.interp(side * np.array([reach - 1, reach]), SCORES, law))
        beyond = side * SCORES > reach
        slope = min(max(np.log(outer / inner), _SLOPES[0]), _SLOPES[1])
        law[beyond] = side * outer * np.exp(slope * (side * SCORES[beyond] - reach))
    return _standardised(np.maximum.accumulate(law))


@kernel
def _moves(x: Array) -> Floats:
    """All but the zeros, in deviations of their columns. Single precision is quicker to sort."""
    days, n = x.shape
    counts, squares = np.zeros(n), np.zeros(n)
    for t in range(days):
        for i in range(n):
            counts[i] += x[t, i] != 0
            squares[i] += min(x[t, i] ** 2, FARTHEST**2)
    scales, values, size = np.sqrt(counts / squares), np.empty(x.size, np.float32), 0
    for t in range(days):
        for i in range(n):
            values[size] = x[t, i] * scales[i]
            size += x[t, i] != 0
    return values[:size]


def with_zeros(law: Array, share: float) -> Array:
    """The law of a change that is 0 on this share of days, and follows `law` on the others."""
    tails = np.minimum(special.ndtr(-np.abs(SCORES)) / max(1 - share, 0.01), 0.5)
    return _standardised(np.interp(-np.sign(SCORES) * special.ndtri(tails), SCORES, law))


def _standardised(law: Array) -> Array:
    law = law - _WEIGHTS @ law
    return law / np.sqrt(_WEIGHTS @ np.minimum(law**2, FARTHEST**2))
