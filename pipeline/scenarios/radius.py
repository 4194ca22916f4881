"""The law of an Archimedean cluster's log radius, as a curve that is quick to read either way."""

from functools import lru_cache

import numpy as np

from hkc_core.archimedean import ArchimedeanCopula, internals, kendall
from hkc_core.arrays import Array
from hkc_core.interpolation import interpolate
from hkc_core.uniforms import Uniforms

# Curves and tables reach the probabilities 1e-8 and 1 - 1e-8, and are constant beyond.
FARTHEST_SCORE = 5.612

_ROUGH = Uniforms.from_normal_scores(np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, 13))
# In normal scores, before the last halving, which cuts the error sixteenfold again.
_TOLERANCE = 2e-3
_MOST_HALVINGS = 20
_STRAIGHT_PIECES = 16


@lru_cache(maxsize=256)  # The fit reads it, and so does every day until the next fit.
def radius_curve(copula: ArchimedeanCopula) -> tuple[Array, Array]:
    """Rising normal scores, and the log radii that have them: close enough for straight lines.

    In a large cluster the radius can have several sharp modes, so intervals are halved until a
    cubic through their ends predicts their middle.
    """
    ends = np.unique(kendall.radius_bounds(copula, copula.dim, _ROUGH))
    known = _exact(copula, np.sort(np.r_[ends, (ends[1:] + ends[:-1]) / 2]))
    coarse, middles = np.ascontiguousarray(known[:, ::2]), known[:, 1::2].copy()
    for _ in range(_MOST_HALVINGS):
        x, scores, _slopes = known
        missed = np.abs(interpolate(middles[0], *coarse) - middles[1]) > _TOLERANCE
        left = (x.searchsorted(middles[0, missed]) - [[1], [0]]).ravel()
        left = left[(scores[left] < FARTHEST_SCORE) & (scores[left + 1] > -FARTHEST_SCORE)]
        if not left.size:
            break
        coarse, middles = known, _exact(copula, np.sort(x[left] + x[left + 1]) / 2)
        known = np.insert(known, x.searchsorted(middles[0]), middles, axis=1)
    else:
        raise ArithmeticError(f"The radius of {copula} could not be tabulated.")
    count = len(x)
    dense = np.interp(
        np.arange((count - 1) * _STRAIGHT_PIECES + 1) / _STRAIGHT_PIECES, range(count), x
    )
    return np.maximum.accumulate(interpolate(dense, *known)), dense


def _exact(copula: ArchimedeanCopula, x: Array) -> Array:
    """Three rows: the log radii, their normal scores, and the slopes of those."""
    k, log_density = internals.radius_law(copula, x)
    scores = -k.normal_scores
    return np.array([x, scores, np.exp(log_density + (scores**2 + np.log(2 * np.pi)) / 2)])
