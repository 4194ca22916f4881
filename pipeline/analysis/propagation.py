"""The moves of some factors, given those of others: the model's conditional mean.

It is the regression under the model's own one-day covariance. That is exact for an elliptical law,
and the best straight line for any other.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hkc_core.arrays import Array
from pipeline.engine.engine import Engine
from pipeline.portfolio.book import Book
from pipeline.scenarios.points import FULL_BATCH

# Keeps the regression finite where some of the given factors are combinations of the others.
_RIDGE = 1e-6


def propagated(engine: Engine, moves: Array, wanted: NDArray[np.bool_]) -> Array:
    """`moves` has a row for each factor. NaN in `wanted` rows are estimated, if they can be."""
    missing, result = np.isnan(moves), moves.copy()
    columns = np.flatnonzero(missing[wanted].any(axis=0) & ~missing.all(axis=0))
    if not len(columns):
        return result
    sizes, corr, count = _second_moments(engine)
    patterns, which = np.unique(missing[:, columns], axis=1, return_inverse=True)
    for number, lacks in enumerate(patterns.T):
        given, sought, own = ~lacks, lacks & wanted, columns[which.ravel() == number]
        # A window's own days are few, and many factors would fit their noise.
        ridge = _RIDGE + (given.sum() - 1) / count
        matrix = corr[np.ix_(given, given)] + ridge * np.eye(given.sum())
        slopes = linalg.solve(matrix, corr[np.ix_(given, sought)], assume_a="pos")
        scores = moves[np.ix_(given, own)] / sizes[given, None]
        result[np.ix_(sought, own)] = sizes[sought, None] * (slopes.T @ scores)
    return result


@lru_cache(maxsize=1)  # All books and scenarios of a day ask for the same.
def _second_moments(engine: Engine) -> tuple[Array, Array, float]:
    """The deviations and correlations of the factors' moves, and from how many scenarios."""
    covariance, count = engine.simulator.source.known_covariance(), float(FULL_BATCH)
    if covariance is None:
        moves = _drawn_moves(engine)
        moves -= moves.mean(axis=1, keepdims=True)
        covariance = (moves @ moves.T).astype(float) / (count := moves.shape[1])
    sizes = np.sqrt(np.diag(covariance)).clip(1e-15)
    return sizes, covariance / np.outer(sizes, sizes), count


def _drawn_moves(engine: Engine) -> Array:
    """For an empty book, at which nothing is aimed."""
    window, sampling = engine.fitted.window, replace(engine.sampling, horizon=1)
    nothing = engine.valuation(Book("", window.as_of, (), np.empty(0), np.empty(0)))
    changes = next(engine.simulator.source.batches(sampling, nothing)).changes
    in_logs = np.array([[factor.in_logs] for factor in window.factors])
    return np.log1p(changes, out=changes.copy(), where=in_logs)
