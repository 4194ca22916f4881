"""Regression on the few columns that matter, chosen one at a time."""

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel
from pipeline.market.runs import Flags

# A column of which less than this share is left is a combination of those already chosen.
EXACT = 1e-10


def unit_columns(x: Array) -> tuple[Array, Array]:
    """With length 1, unless they are 0, and the lengths that they had."""
    lengths = or_one(np.sqrt(np.einsum("ti,ti->i", x, x)))
    return x / lengths, lengths


def unit_products(x: Array) -> tuple[Array, Array]:
    """The products of the `unit_columns` with each other, and the lengths."""
    products = x.T @ x
    lengths = or_one(np.sqrt(products.diagonal()))
    return products / np.outer(lengths, lengths), lengths


def or_one(divisors: Array) -> Array:
    return np.where(divisors == 0, 1.0, divisors)


def least_gain(days: int, candidates: int, evidence: float) -> float:
    """The share of the remaining variance that the best of so many useless columns stays below.

    That column's squared t statistic exceeds 2 log(candidates) + evidence with a probability of
    under exp(-evidence / 2).
    """
    return float(-np.expm1(-(2 * np.log(candidates) + evidence) / days))


@kernel
def select(
    gram: Array, products: Array, allowed: Flags, gain: float, most: int
) -> tuple[NDArray[np.intp], float]:
    """Forward selection: the columns chosen, and the share of the target that they leave.

    Columns and target have length 1. `gram` has the columns' products with each other, and
    `products` theirs with the target. Each column must explain the share `gain` of what is left.
    """
    n, left = len(products), 1.0
    chosen, basis = np.empty(most, np.intp), np.empty((most, n))
    products, squares = products.copy(), np.diag(gram) * allowed
    for k in range(most):
        best, explained = -1, gain * left
        for i in range(n):
            if squares[i] > EXACT and products[i] ** 2 > explained * squares[i]:
                best, explained = i, products[i] ** 2 / squares[i]
        if best < 0 or left < EXACT:
            return chosen[:k], max(left, 0.0)
        chosen[k], length, new = best, np.sqrt(squares[best]), basis[k]
        new[:] = gram[best]
        for earlier in basis[:k]:
            overlap = earlier[best]
            for i in range(n):
                new[i] -= overlap * earlier[i]
        step = products[best] / length
        for i in range(n):
            new[i] /= length
            products[i] -= step * new[i]
            squares[i] -= new[i] ** 2
        left -= explained
    return chosen, max(left, 0.0)
