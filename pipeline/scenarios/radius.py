"""The law of an Archimedean cluster's log radius, as a curve that is quick to read either way."""

import math
from functools import cache, lru_cache

import numpy as np

from hkc_core.archimedean import ArchimedeanCopula, internals, kendall
from hkc_core.arrays import Array, kernel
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
    coarse, middles = known[:, ::2].copy(), known[:, 1::2].copy()
    for _ in range(_MOST_HALVINGS):
        if not len(halves := _halves(known, coarse, middles)):
            dense = _subdivided(known[0], _STRAIGHT_PIECES)
            return np.maximum.accumulate(interpolate(dense, *known)), dense
        coarse, middles = known, _exact(copula, halves)
        known = np.concatenate([known, middles], axis=1)
        known = known.take(known[0].argsort(), axis=1)
    raise ArithmeticError(f"The radius of {copula} could not be tabulated.")


@kernel
def _halves(known: Array, coarse: Array, middles: Array) -> Array:
    """New points on both sides of those `middles` that the `coarse` curve misses."""
    x, scores, halves, count = known[0], known[1], np.empty(2 * middles.shape[1]), 0
    expected, place = interpolate(middles[0], coarse[0], coarse[1], coarse[2]), 0
    for k in range(len(expected)):
        while place < len(x) - 2 and x[place] < middles[0, k]:
            place += 1
        if abs(expected[k] - middles[1, k]) > _TOLERANCE:
            for left in range(max(place - 1, 0), place + 1):
                if scores[left] < FARTHEST_SCORE and scores[left + 1] > -FARTHEST_SCORE:
                    halves[count], count = (x[left] + x[left + 1]) / 2, count + 1
    return halves[:count]


@kernel
def _subdivided(x: Array, pieces: int) -> Array:
    result = np.full((len(x) - 1) * pieces + 1, x[-1])
    for k in range(len(x) - 1):
        for piece in range(pieces):
            result[k * pieces + piece] = x[k] + (x[k + 1] - x[k]) * (piece / pieces)
    return result


def _exact(copula: ArchimedeanCopula, x: Array) -> Array:
    """Three rows: the log radii, their normal scores, and the slopes of those."""
    k, log_density = internals.radius_law(copula, x)
    return _with_slopes(x, k.normal_scores, np.ascontiguousarray(log_density))


@kernel
def _with_slopes(x: Array, kendall_scores: Array, log_density: Array) -> Array:
    rows = np.empty((3, len(x)))
    for i, score in enumerate(kendall_scores):
        slope = np.exp(log_density[i] + (score**2 + math.log(2 * math.pi)) / 2)
        rows[0, i], rows[1, i], rows[2, i] = x[i], -score, slope
    return rows
