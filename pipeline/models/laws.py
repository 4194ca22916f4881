"""Laws of a standardised change, each a table of its quantiles at `SCORES`.

The mean is 0. The variance is 1 as the filters count it, with nothing beyond `FARTHEST`.
"""

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.models.covariance.filters import FARTHEST
from pipeline.models.margins.innovations import Student

# As far as the probabilities 1e-6 and 1 - 1e-6, where every model's innovations stop.
SCORES = np.linspace(-4.75, 4.75, 305)
_WEIGHTS = special.softmax(-(SCORES**2) / 2)
# The sample is trusted as far as it has so many values beyond. From there, the log of a quantile
# rises in a straight line with its score, as a Student t's does, at a slope within these bounds.
_FEWEST_BEYOND, _SLOPES = 5, (0.3, 0.8)
_SMALLEST_SAMPLE, _TYPICAL = 50, Student(5.0)


def empirical(innovations: Array) -> Array:
    """The law of all columns together, on the days on which they moved."""
    counts = np.maximum(np.count_nonzero(innovations, axis=0), 1)
    squares = np.minimum(innovations**2, FARTHEST**2).sum(axis=0) / counts
    values = np.sort((innovations / np.sqrt(np.where(squares, squares, 1)))[innovations != 0])
    if (n := len(values)) < _SMALLEST_SAMPLE:
        return _TYPICAL.quantiles(SCORES)
    law = np.interp(special.ndtr(SCORES) * (n + 1) - 1, np.arange(n), values)
    reach = -special.ndtri(_FEWEST_BEYOND / (n + 1))
    for side in (-1, 1):
        inner, outer = np.abs(np.interp(side * np.array([reach - 1, reach]), SCORES, law))
        beyond = side * SCORES > reach
        slope = np.clip(np.log(outer / inner), *_SLOPES)
        law[beyond] = side * outer * np.exp(slope * (side * SCORES[beyond] - reach))
    return _standardised(np.maximum.accumulate(law))


def with_zeros(law: Array, share: float) -> Array:
    """The law of a change that is 0 on this share of days, and follows `law` on the others."""
    tails = np.minimum(special.ndtr(-np.abs(SCORES)) / max(1 - share, 0.01), 0.5)
    return _standardised(np.interp(-np.sign(SCORES) * special.ndtri(tails), SCORES, law))


def _standardised(law: Array) -> Array:
    law = law - _WEIGHTS @ law
    return law / np.sqrt(_WEIGHTS @ np.minimum(law**2, FARTHEST**2))
