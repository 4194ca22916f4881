"""Cubic Hermite interpolation: from values and exact slopes, with an error of order step^4."""

import numpy as np

from hkc_core.arrays import Array, kernel

_Cubic = tuple[float, float, float, float]


@kernel
def _cubic(left: float, right: float, left_slope: float, right_slope: float) -> _Cubic:
    """The coefficients of the cubic on 0 <= t <= 1 with these values and slopes at its ends."""
    rise = right - left
    quadratic = 3.0 * rise - 2.0 * left_slope - right_slope
    return left, left_slope, quadratic, left_slope + right_slope - 2.0 * rise


@kernel
def interpolate_odd(x: Array, step: float, values: Array, slopes: Array) -> Array:
    """An odd function known at 0, step, 2 step, ..., which must reach beyond every |x|."""
    c, result = np.empty(4 * (values.size - 1)), np.empty(x.size)
    for k in range(values.size - 1):
        piece = _cubic(values[k], values[k + 1], step * slopes[k], step * slopes[k + 1])
        c[4 * k], c[4 * k + 1], c[4 * k + 2], c[4 * k + 3] = piece
    # The arithmetic has a loop of its own, because the one that reads the table cannot vectorise.
    density, pieces = 1 / step, np.empty(x.size, np.uint32)
    for i in range(x.size):
        position = abs(x[i]) * density
        whole = min(np.floor(position), values.size - 2)
        pieces[i], result[i] = 4 * np.int32(whole), position - whole
    for i in range(x.size):
        at, t = pieces[i], result[i]
        result[i] = np.copysign(c[at] + t * (c[at + 1] + t * (c[at + 2] + t * c[at + 3])), x[i])
    return result


@kernel
def interpolate(x: Array, nodes: Array, values: Array, slopes: Array) -> Array:
    """A function known at increasing nodes, held constant beyond them."""
    result = np.empty(x.size)
    k = 0
    for i in range(x.size):
        # Walking from the previous interval is quickest for sorted x, which is what tables ask.
        while k < nodes.size - 2 and x[i] > nodes[k + 1]:
            k += 1
        while k > 0 and x[i] < nodes[k]:
            k -= 1
        step = nodes[k + 1] - nodes[k]
        t = min(max((x[i] - nodes[k]) / step, 0.0), 1.0)
        a, b, c, d = _cubic(values[k], values[k + 1], step * slopes[k], step * slopes[k + 1])
        result[i] = a + t * (b + t * (c + t * d))
    return result
