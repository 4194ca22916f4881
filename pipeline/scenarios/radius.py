"""The law of an Archimedean cluster's log radius, as a curve that is quick to read either way."""

import math
from functools import cache, lru_cache

import numpy as np

from hkc_core.archimedean import ArchimedeanCopula, internals, kendall
from hkc_core.arrays import Array
from hkc_core.interpolation import interpolate
from hkc_core.uniforms import Uniforms

# Curves and tables reach the probabilities 1e-8 and 1 - 1e-8, and are constant beyond.
FARTHEST_SCORE = 5.612

# In normal scores, before the last halving, which cuts the error sixteenfold again.
_TOLERANCE = 2e-3
_MOST_HALVINGS = 20
_STRAIGHT_PIECES = 16


@cache
def spanning(count: int) -> Uniforms:
    """At even steps of the normal score, over all that tables reach."""
    return Uniforms.from_normal_scores(np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, count))


@lru_cache(maxsize=256)  # The fit reads it, and so does every day until the next fit.
def radius_curve(copula: ArchimedeanCopula) -> tuple[Array, Array]:
    """Rising normal scores, and the log radii that have them: close enough for straight lines.

    In a large cluster the radius can have several sharp modes, so intervals are halved until a
    cubic through their ends predicts their middle.
    """
    bounds = kendall.radius_bounds(copula, copula.dim, spanning(13))
    ends = sorted({*np.concatenate(bounds).tolist()})
    known = _exact(copula, _subdivided(np.array(ends), 2))
    coarse, middles = np.ascontiguousarray(known[:, ::2]), known[:, 1::2].copy()
    for _ in range(_MOST_HALVINGS):
        x, scores = known[0], known[1]
        missed = middles[0][np.abs(interpolate(middles[0], *coarse) - middles[1]) > _TOLERANCE]
        halves = [
            (x[left] + x[left + 1]) / 2
            for middle in x.searchsorted(missed).tolist()
            for left in (middle - 1, middle)
            if scores[left] < FARTHEST_SCORE and scores[left + 1] > -FARTHEST_SCORE
        ]
        if not halves:
            dense = _subdivided(x, _STRAIGHT_PIECES)
            return np.maximum.accumulate(interpolate(dense, *known)), dense
        coarse, middles = known, _exact(copula, np.array(halves))
        known = np.concatenate([known, middles], axis=1)
        known = known.take(known[0].argsort(), axis=1)
    raise ArithmeticError(f"The radius of {copula} could not be tabulated.")


def _subdivided(x: Array, pieces: int) -> Array:
    inner = x[:-1, None] + (x[1:] - x[:-1])[:, None] * (np.arange(pieces) / pieces)
    return np.concatenate([inner.ravel(), x[-1:]])


def _exact(copula: ArchimedeanCopula, x: Array) -> Array:
    """Three rows: the log radii, their normal scores, and the slopes of those."""
    k, log_density = internals.radius_law(copula, x)
    scores = -k.normal_scores
    return np.array([x, scores, np.exp(log_density + (scores**2 + math.log(2 * math.pi)) / 2)])
