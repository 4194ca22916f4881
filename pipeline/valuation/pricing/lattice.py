"""A dear function of three numbers, read from a table that grows as it is asked.

The nodes are the whole numbers, so a point's value does not depend on what was asked before.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel
from pipeline.valuation.pricing.arithmetic import inlined

# Points that are spread over a larger box than this are split in two.
_MOST_NODES = 2**17
_BELOW, _ABOVE = np.array([1, 1, 0]), np.array([3, 3, 2])


class Lattice:
    """Cubic along two axes, and linear along the last. Points and nodes have three rows."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function
        self._known: tuple[NDArray[np.intp], Array] | None = None

    def __call__(self, points: Array) -> Array:
        low, high = (np.floor(end).astype(np.intp) for end in (points.min(1), points.max(1)))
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
    cells = nodes.copy()
    for n in range(points.shape[1]):
        i, j, k = _cell(points, n, corner)
        if not cells[i, j, k]:
            cells[i, j, k] = True
            nodes[i - 1 : i + 3, j - 1 : j + 3, k : k + 2] = True
    return nodes


@kernel
def _read(points: Array, corner: NDArray[np.intp], table: Array) -> Array:
    result = np.empty(points.shape[1])
    for n in range(points.shape[1]):
        i, j, k = _cell(points, n, corner)
        first = _cubic(points[0, n] - (i + corner[0]))
        second = _cubic(points[1, n] - (j + corner[1]))
        below = above = 0.0
        for a in range(4):
            for b in range(4):
                row, column = np.uintp(i + a - 1), np.uintp(j + b - 1)  # Spares a test of the sign.
                below += first[a] * second[b] * table[row, column, np.uintp(k)]
                above += first[a] * second[b] * table[row, column, np.uintp(k + 1)]
        result[n] = below + (points[2, n] - (k + corner[2])) * (above - below)
    return result


@inlined
def _cell(points: Array, n: int, corner: NDArray[np.intp]) -> tuple[int, int, int]:
    x, y, z = math.floor(points[0, n]), math.floor(points[1, n]), math.floor(points[2, n])
    return x - corner[0], y - corner[1], z - corner[2]


@inlined
def _cubic(x: float) -> tuple[float, float, float, float]:
    """Lagrange's weights of the nodes -1, 0, 1 and 2."""
    inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
    return -inner * (x - 2), outer * (x - 1), -outer * x, inner * (x + 1)
