"""Fixed points and weights for integrals over the unit cube: rank-1 lattices."""

from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from hkc_core.arrays import Array

# Crowding the points at the faces tames the quantile function there, but makes the weights uneven.
# That pays in so many dimensions for each doubling of the points. Beyond, the cube is folded.
_DOUBLINGS_PER_DIMENSION = 1.6
# How much less each variable matters than the one before.
_DECAY = 0.7
_GOLDEN = (5**0.5 - 1) / 2


class Rule(NamedTuple):
    points: Array  # A row for each dimension.
    weights: Array


@cache
def lattice(dim: int, at_least: int) -> Rule:
    size = next(n for n in count(at_least) if all(n % k for k in range(2, int(n**0.5) + 1)))
    # Unshifted, one point would lie in a corner, and dominate a small probability.
    shift = np.floor(np.arange(dim)[:, None] * _GOLDEN % 1 * size) + 0.25
    x = (np.outer(_generator(dim, size), np.arange(size)) + shift) % size / size
    if dim * _DOUBLINGS_PER_DIMENSION > np.log2(size):
        return Rule(1 - np.abs(2 * x - 1), np.full(size, 1 / size))
    weights = (1 - np.cos(2 * np.pi * x)).prod(axis=0)
    return Rule(x - np.sin(2 * np.pi * x) / (2 * np.pi), weights / weights.sum())


def _generator(dim: int, size: int) -> list[int]:
    """Component by component, the one with the least worst-case error for smooth integrands."""
    k = np.arange(size)
    bernoulli = 2 * np.pi**2 * ((k / size) ** 2 - k / size + 1 / 6)
    candidates = np.arange(1, size // 2 + 1)[:: 1 + size // 1024]
    terms = bernoulli[np.outer(candidates, k) % size]
    chosen, product = [1], 1 + bernoulli / 2
    for j in range(1, dim):
        # Candidates tie by symmetry. Rounding makes every machine pick the same one.
        best = (terms @ product / size).round(10).argmin()
        chosen.append(int(candidates[best]))
        product = product * (1 + _DECAY**j / 2 * terms[best])
    return chosen
