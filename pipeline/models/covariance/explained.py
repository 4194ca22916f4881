"""Columns that others explain: share classes, an index beside its members, tenors of a curve.

No estimate of a correlation is exact enough for a book that holds such a column against its
explanation. So the column is replaced by what a regression leaves of it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hkc_core.arrays import Array
from pipeline.market.runs import Flags
from pipeline.models.covariance.selection import least_gain, or_one, select, unit_products

_MOST_UNEXPLAINED = 0.03
_EVIDENCE = 8.0
_MOST_CHOSEN, _DAYS_FOR_EACH = 60, 5
# Lets the regression on all columns exist, however few the days. It leaves 1e-4 of a column.
_RIDGE = 1e-5
# A regression on all columns carries their noise into every book, so it must be clearly better.
_DENSE_HANDICAP = 1.25


class Explanation(NamedTuple):
    """changes = weights @ changes + own changes. A column that is not explained has no weights."""

    weights: Array
    is_explained: Flags

    def own(self, changes: Array) -> Array:
        """What the regressions leave of each day's changes."""
        if not self.is_explained.any():
            return changes
        own = changes.copy()
        own[:, self.is_explained] -= changes @ self.weights[self.is_explained].T
        return own


class _Regression(NamedTuple):
    """`error` is the share of the variance that it should leave on new days."""

    error: float
    columns: NDArray[np.intp]
    weights: Array


def explain(changes: Array) -> Explanation:
    """The best explained column goes first, and explains no later one: there are no circles."""
    days, n = changes.shape
    # No single wild day may make or break a relation. An exact one holds under any weights.
    squares = changes * changes
    wildness = squares @ (days / n / or_one(np.ones(days) @ squares))
    gram, lengths = unit_products(changes / np.sqrt(np.maximum(wildness, 1))[:, None])
    remaining, weights = np.ones(n, bool), np.zeros((n, n))
    by_all, inverse = _errors_on_all(gram, days)
    # A few columns leave no less than all do, which is this much but for the ridge.
    errors, left = by_all.copy(), 1 / inverse.diagonal()
    for j in np.flatnonzero(left < 2 * _MOST_UNEXPLAINED).tolist():
        errors[j] = min(errors[j], _on_few(gram, days, j, remaining).error)
    for j in np.argsort(errors, kind="stable")[: np.count_nonzero(errors < _MOST_UNEXPLAINED)]:
        best = _on_few(gram, days, j, remaining)
        if _DENSE_HANDICAP * by_all[j] < best.error:
            dense = _on_all(gram, days, j, remaining)
            best = dense if _DENSE_HANDICAP * dense.error < best.error else best
        if best.error < _MOST_UNEXPLAINED:
            remaining[j] = False
            weights[j, best.columns] = best.weights * lengths[j] / lengths[best.columns]
    return Explanation(weights, ~remaining)


def _on_few(gram: Array, days: int, target: int, remaining: Flags) -> _Regression:
    allowed = remaining.copy()
    allowed[target] = False
    gain, most = least_gain(days, len(gram), _EVIDENCE), min(_MOST_CHOSEN, days // _DAYS_FOR_EACH)
    columns, left = select(gram, gram[target], allowed, gain, most)
    if left > _MOST_UNEXPLAINED:
        return _Regression(1.0, columns[:0], np.empty(0))
    weights = np.linalg.solve(gram[np.ix_(columns, columns)], gram[target, columns])
    # In an exact relation each column explains any other. The index has the smallest weights.
    error = left / (1 - len(columns) / days) ** 2 + _RIDGE**2 * float(weights @ weights)
    return _Regression(error, columns, weights)


def _on_all(gram: Array, days: int, target: int, remaining: Flags) -> _Regression:
    columns = np.flatnonzero(remaining)
    errors, inverse = _errors_on_all(gram[np.ix_(columns, columns)], days)
    at, others = columns.searchsorted(target), columns != target
    return _Regression(errors[at], columns[others], -inverse[at, others] / inverse[at, at])


def _errors_on_all(gram: Array, days: int) -> tuple[Array, Array]:
    """Each column's ridge regression on the others, by generalised cross-validation.

    Also the inverse of the ridged matrix, whose rows give those regressions.
    """
    factor = linalg.cholesky(gram + _RIDGE * np.eye(len(gram)), check_finite=False)
    root = linalg.lapack.dtrtri(factor)[0]
    inverse = root @ root.T
    precision = inverse.diagonal()
    own = (1 - _RIDGE * np.vecdot(inverse, inverse) / precision).clip(0)
    free = np.maximum(days - len(gram) + _RIDGE * precision.sum() + own, _RIDGE**2) / days
    return np.where(gram.diagonal() > 0, own / precision / free**2, 1.0), inverse
