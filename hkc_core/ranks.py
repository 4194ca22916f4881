"""Ranks, and what is made from them: pseudo-observations and Spearman's rho."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkc_core.arrays import Array, kernel
from hkc_core.uniforms import checked_matrix, column_names


def pseudo_observations(data: ArrayLike) -> Any:
    """Make copula data from raw data: keep the order within each column, and drop its scale.

    A value becomes ``rank / (n + 1)``. Ties share their mean rank.

    Parameters
    ----------
    data : array_like or pandas.DataFrame of shape (n, dim)
        Rows of observations, such as returns, with none missing.

    Returns
    -------
    numpy.ndarray or pandas.DataFrame
        Probabilities strictly between 0 and 1. A DataFrame keeps its labels.

    Examples
    --------
    >>> from hkc_core import pseudo_observations
    >>> pseudo_observations([[0.01, -0.02], [-0.03, 0.00], [0.02, 0.05]])
    array([[0.5 , 0.25],
           [0.25, 0.5 ],
           [0.75, 0.75]])
    """
    if np.ndim(data) != 2:
        raise ValueError(f"Expected rows of observations, got the shape {np.shape(data)}.")
    values = checked_matrix(data)
    u = ranks(values.T).T / (len(values) + 1)
    if column_names(data) is None:
        return u
    frame: Any = data
    return type(frame)(u, index=frame.index, columns=frame.columns)


def ranks(x: Array) -> Array:
    """The ranks within each row, from 1 up. Ties share their mean rank."""
    x = np.ascontiguousarray(x, dtype=float)
    return _mean_ranks(x, np.argsort(x, axis=1))


def unit_ranks(x: Array) -> Array:
    """Ranks, centred and of length 1, so that the product of two rows is their Spearman's rho.

    A constant row becomes zero: it is related to nothing.
    """
    centred = ranks(x) - (x.shape[1] + 1) / 2
    length = np.linalg.norm(centred, axis=1, keepdims=True)
    return centred / np.where(length > 0, length, 1.0)


@kernel
def _mean_ranks(x: Array, order: Any) -> Array:
    result = np.empty_like(x)
    n = x.shape[1]
    for row in range(len(x)):
        first = 0
        for end in range(1, n + 1):
            if end == n or x[row, order[row, end]] != x[row, order[row, first]]:
                for tied in range(first, end):
                    result[row, order[row, tied]] = (first + 1 + end) / 2
                first = end
    return result
