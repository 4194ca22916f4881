"""Sobol's sequence under a random linear scramble and shift: scipy's points, to the last bit.

Importing `scipy.stats` takes as long as a day's forecast of 500 assets, in every process. So the
points are made here, from scipy's file of Joe and Kuo's direction numbers.
"""

from functools import cache
from importlib import resources

import numpy as np
from numpy.typing import NDArray

BITS = 30

Digits = NDArray[np.uint32]

_NUMBERS = resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz"


def scrambled(dim: int, count: int, rng: np.random.Generator) -> Digits:
    """The first points, in units of 2^-BITS, with a row for each dimension."""
    if not _NUMBERS.is_file():  # A later scipy may move it. That costs only time.
        from scipy.stats import qmc

        return (qmc.Sobol(dim, bits=BITS, rng=rng).random(count).T * 2**BITS).astype(np.uint32)
    depth, (rng,) = (count - 1).bit_length(), rng.spawn(1)
    places = 1 << np.arange(BITS, dtype=np.uint32)
    shift = rng.integers(2, size=(dim, BITS), dtype=np.uint32) @ places
    # Each dimension's matrix is lower triangular, with ones on the diagonal.
    matrices = np.tril(rng.integers(2, size=(dim, BITS, BITS), dtype=np.uint32)[:, :, :depth], -1)
    columns = places[::-1] @ matrices + places[::-1][:depth]

    points = np.empty((dim, 2**depth), np.uint32)
    points[:, 0] = shift
    for step, direction in enumerate(_directions(dim, depth)):
        digits = (direction[:, None] >> np.arange(step, -1, -1, dtype=np.uint32)) & 1
        moved = np.bitwise_xor.reduce(columns[:, : step + 1] * digits, axis=1, keepdims=True)
        # In the order of the Gray code, the next points mirror all those before them.
        done = 2**step
        np.bitwise_xor(points[:, done - 1 :: -1], moved, out=points[:, done : 2 * done])
    return points[:, :count]


@cache
def _directions(dim: int, depth: int) -> Digits:
    """Row k has the direction numbers in units of 2^-(k + 1), by Bratley and Fox's recurrence."""
    with _NUMBERS.open("rb") as file, np.load(file) as numbers:
        polynomials, firsts = numbers["poly"][:dim], numbers["vinit"][:dim].T
    if dim > len(polynomials):
        raise ValueError(f"Sobol's sequence has {len(polynomials)} dimensions, not {dim}.")
    degrees, found = np.frexp(polynomials)[1] - 1, np.ones((depth, dim), np.int64)
    for k in range(depth):
        new = found[np.maximum(k - degrees, 0), np.arange(dim)]
        for back in range(1, k + 1):
            counts = (back <= degrees) & (polynomials >> np.maximum(degrees - back, 0))
            new ^= counts * (found[k - back] << back)
        found[k, 1:] = np.where(k < degrees, firsts[min(k, len(firsts) - 1)], new)[1:]
    return found.astype(np.uint32)
