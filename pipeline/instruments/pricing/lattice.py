"""A dear function of three numbers, read from a table that grows as it is asked.

The nodes are the whole numbers, so a point's value does not depend on what was asked before.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel

# Points that are spread over a larger box than this are split in two.
_MOST_NODES = 2**17
# `_cells` counts in doubles, which must stay exact: this times `_MOST_NODES` is far below 2**53.
_REACH = 2**20
_AT_ONCE = 256
_BELOW, _ABOVE = np.array([1, 1, 0]), np.array([3, 3, 2])


class Lattice:
    """Cubic along two axes, and linear along the last. Points and nodes have three rows."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function
        self._known: tuple[NDArray[np.intp], Array] | None = None

    def __call__(self, points: Array) -> Array:
        """NaN for a point that is NaN, or beyond the table's reach."""
        ends = np.array([points.min(1), points.max(1)])
        if not np.abs(ends).max() < _REACH:
            result = np.full(points.shape[1], np.nan)
            if (inside := (np.abs(points) < _REACH).all(axis=0)).any():
                result[inside] = self(points.compress(inside, axis=1))
            return result
        low, high = np.floor(ends).astype(np.intp)
        if _size(low - _BELOW, high + _ABOVE) > _MOST_NODES:
            result, axis = np.empty(points.shape[1]), (high - low).argmax()
            lower = points[axis] < (low[axis] + high[axis] + 1) // 2
            for half in (lower, ~lower):
                result[half] = self(np.ascontiguousarray(points[:, half]))
            return result
        corner, table = self._known = self._covering(low - _BELOW, high + _ABOVE)
        result = _read(points, corner, table)
        if (unknown := np.isnan(result)).any():
            rest = points.compress(unknown, axis=1)
            # Transposed, so that the function gets nodes along the first axis one after another.
            wanted = (_near(rest, corner, np.zeros(table.shape, bool)) & np.isnan(table)).T
            nodes = np.array(wanted.nonzero()[::-1], float) + corner[:, None]
            table.T[wanted] = self._function(nodes)
            result[unknown] = _read(rest, corner, table)
        return result

    def _covering(
        self, low: NDArray[np.intp], high: NDArray[np.intp]
    ) -> tuple[NDArray[np.intp], Array]:
        """A corner and a table, with the nodes known so far if there is room for them."""
        if self._known:
            corner, known = self._known
            first, last = np.minimum(low, corner), np.maximum(high, corner + known.shape)
            if _size(first, last) == known.size:
                return self._known
            if _size(first, last) <= _MOST_NODES:
                table = np.full(last - first, np.nan)
                table[*map(slice, corner - first, corner - first + known.shape)] = known
                return first, table
        return low, np.full(high - low, np.nan)


def _size(low: NDArray[np.intp], high: NDArray[np.intp]) -> int:
    return math.prod((high - low).tolist())


@kernel
def _near(points: Array, corner: NDArray[np.intp], nodes: NDArray[np.bool_]) -> NDArray[np.bool_]:
    seen, flat = np.zeros(nodes.size, np.bool_), nodes.reshape(nodes.size)
    down, across = nodes.shape[1] * nodes.shape[2], nodes.shape[2]
    for cell in _cells(points[0], points[1], points[2], corner, down, across):
        if not seen[cell]:
            seen[cell] = True
            for a in range(4):
                for b in range(4):
                    at = cell + a * down + b * across
                    flat[at] = flat[at + 1] = True
    return nodes


@kernel
def _read(points: Array, corner: NDArray[np.intp], table: Array) -> Array:
    """The arithmetic has loops of its own, because the one that reads cannot vectorise."""
    result, flat = np.empty(points.shape[1]), table.ravel()
    down, across = table.shape[1] * table.shape[2], table.shape[2]
    for start in range(0, len(result), _AT_ONCE):
        stop = start + _AT_ONCE
        x, y, z = points[0, start:stop], points[1, start:stop], points[2, start:stop]
        cells, first, second = _cells(x, y, z, corner, down, across), _cubic(x), _cubic(y)
        for n in range(len(cells)):
            below = above = 0.0
            for a in range(4):
                low = high = 0.0
                for b in range(4):
                    at = np.uintp(cells[n] + a * down + b * across)  # Spares a test of the sign.
                    low += second[b, n] * flat[at]
                    high += second[b, n] * flat[at + np.uintp(1)]
                below += first[a, n] * low
                above += first[a, n] * high
            result[start + n] = below + (z[n] - np.floor(z[n])) * (above - below)
    return result


@kernel
def _cells(
    x: Array, y: Array, z: Array, corner: NDArray[np.intp], down: int, across: int
) -> NDArray[np.int32]:
    """The first node of each point, in the flat table."""
    cells, first = np.empty(len(x), np.int32), (corner[0] + 1) * down + (corner[1] + 1) * across
    origin = float(first + corner[2])
    for n in range(len(x)):
        cells[n] = np.floor(x[n]) * down + np.floor(y[n]) * across + np.floor(z[n]) - origin
    return cells


@kernel
def _cubic(places: Array) -> Array:
    """Lagrange's weights of the two nodes to either side of each."""
    weights = np.empty((4, len(places)))
    for n in range(len(places)):
        x = places[n] - np.floor(places[n])
        inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
        weights[0, n], weights[1, n] = -inner * (x - 2), outer * (x - 1)
        weights[2, n], weights[3, n] = -outer * x, inner * (x + 1)
    return weights
