"""Scrambled Sobol points. Every day uses the same ones, so a move in VaR is not sampling noise."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.arrays import Array

# Scenarios are held in single precision, whose error is 1e-4 of the sampling error.
Floats = NDArray[np.float32]

# Independent scrambles in a batch. Their disagreement is the estimate of the sampling error.
SCRAMBLES = 8
FULL_BATCH = SCRAMBLES * 4096

_BITS = 30
# Dimensions are added in blocks, so that a slightly different tree keeps its points.
_BLOCK = 32
_MOST_VALUES_KEPT = 2**25


class Points:
    """One batch: a row for each dimension, with the scrambles one after another along it."""

    def __init__(self, seed: int, batch: int, size: int, dim: int) -> None:
        from scipy.stats import qmc  # Slow to import, and historical models draw no points.

        self.size = size
        self._digits = np.empty((dim, size), np.uint32)
        for number, part in enumerate(np.split(self._digits, SCRAMBLES, axis=1)):
            rng = np.random.default_rng([seed, batch, number])
            part[:] = qmc.Sobol(dim, bits=_BITS, rng=rng).random(size // SCRAMBLES).T * 2**_BITS
        self._normals = np.empty((0, size), np.float32)
        self._logs: dict[int, Floats] = {}
        self._log_totals: dict[tuple[int, ...], Floats] = {}

    def uniforms(self, rows: int | slice) -> Array:
        return (self._digits[rows] + 0.5) / 2**_BITS

    def normals(self, count: int) -> Floats:
        """The first rows, as standard normal variates."""
        if count > (known := len(self._normals)):
            grown = np.empty((count, self.size), np.float32)
            grown[:known] = self._normals
            for row in range(known, count):
                grown[row] = special.ndtri(self.uniforms(row))
            grown.flags.writeable, self._normals = False, grown
        return self._normals[:count]

    def log_exponentials(self, row: int) -> Floats:
        """The logarithms of standard exponential variates."""
        if row not in self._logs:
            self._logs[row] = np.log(-np.log(self.uniforms(row))).astype(np.float32)
        return self._logs[row]

    def log_total(self, rows: tuple[int, ...]) -> Floats:
        """Of the exponential variates of these rows."""
        if rows not in self._log_totals:
            if len(self._log_totals) >= len(self._digits):  # The clusters keep changing.
                self._log_totals.clear()
            variates = (np.exp(self.log_exponentials(row)) for row in rows)
            self._log_totals[rows] = np.log(reduce(np.add, variates))
        return self._log_totals[rows]


# Points are constants of their seed, like a table of logarithms, so the whole process shares them.
_table: dict[tuple[int, int, int, int], Points] = {}


def points(seed: int, batch: int, size: int, dim: int) -> Points:
    """A batch of at least `dim` dimensions. The first batches are kept, within a memory budget."""
    key = seed, batch, size, -(-dim // _BLOCK) * _BLOCK
    if found := _table.get(key):
        return found
    has_room = sum(size * dim for _, _, size, dim in [key, *_table]) <= _MOST_VALUES_KEPT
    if batch == 0 and not has_room:
        _table.clear()
    made = Points(*key)
    if batch == 0 or has_room:
        _table[key] = made
    return made
