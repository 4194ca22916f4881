"""A dear function of three numbers, read from a table of only the nodes near the points asked for.

The nodes are the whole numbers, so a point's value does not depend on the other points.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel

# Points that are spread over a larger box than this are split in two.
_MOST_NODES = 2**21


def tabulated(function: Callable[[Array], Array], points: Array) -> Array:
    """`points` has three rows. The table is cubic along two, and linear along the last."""
    corner = np.floor(points.min(axis=1)) - [1, 1, 0]
    shape = (np.floor(points.max(axis=1)) - corner + [3, 3, 2]).astype(np.intp)
    if shape.prod(dtype=float) > _MOST_NODES:
        result, axis = np.empty(points.shape[1]), shape.argmax()
        low = points[axis] < corner[axis] + (shape[axis] - 1) // 2
        for half in (low, ~low):
            result[half] = tabulated(function, points[:, half])
        return result
    inside, needed, table = points - corner[:, None], np.zeros(shape, bool), np.zeros(shape)
    _mark(inside, needed)
    table[needed] = function(np.argwhere(needed).T + corner[:, None])
    return _read(inside, table)


@kernel
def _mark(points: Array, needed: NDArray[np.bool_]) -> None:
    seen = np.zeros_like(needed)
    for n in range(points.shape[1]):
        i, j, k = int(points[0, n]), int(points[1, n]), int(points[2, n])
        if not seen[i, j, k]:
            seen[i, j, k] = True
            needed[i - 1 : i + 3, j - 1 : j + 3, k : k + 2] = True


@kernel
def _read(points: Array, table: Array) -> Array:
    result = np.empty(points.shape[1])
    for n in range(points.shape[1]):
        i, j, k = int(points[0, n]), int(points[1, n]), int(points[2, n])
        first, second = _cubic(points[0, n] - i), _cubic(points[1, n] - j)
        below = above = 0.0
        for a in range(4):
            for b in range(4):
                below += first[a] * second[b] * table[i + a - 1, j + b - 1, k]
                above += first[a] * second[b] * table[i + a - 1, j + b - 1, k + 1]
        result[n] = below + (points[2, n] - k) * (above - below)
    return result


@kernel
def _cubic(x: float) -> tuple[float, float, float, float]:
    """Lagrange's weights of the nodes -1, 0, 1 and 2."""
    inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
    return -inner * (x - 2), outer * (x - 1), -outer * x, inner * (x + 1)
