"""Shares that are uniform on the simplex. A radius split by them is a point on its level set."""

import numpy as np

from hkc_core.arrays import Array
from hkc_core.copula import Algorithm
from hkc_core.logspace import log1mexp


def draw_log_shares(dim: int, n: int, rng: np.random.Generator, algorithm: Algorithm) -> Array:
    if algorithm == "projection":
        return projected(rng.standard_exponential((dim, n)))
    return broken_off(-rng.standard_exponential((dim - 1, n)), dim)


def projected(exponentials: Array) -> Array:
    """Independent exponentials, divided by their sum."""
    return np.log(exponentials / exponentials.sum(axis=0))


def broken_off(log_w: Array, dim: int) -> Array:
    """The conditional inverse: variable j takes 1 - w_j^(1/(d-j)) of what the others left.

    The last row is what remains after all the given w.
    """
    log_kept = log_w / np.arange(dim - 1.0, 0.0, -1.0)[: len(log_w), None]
    nothing = np.zeros_like(log_w[:1])
    log_left = np.concatenate([nothing, log_kept.cumsum(axis=0)])
    return log_left + np.concatenate([log1mexp(log_kept), nothing])
