"""Cubic Hermite interpolation: from values and exact slopes, with an error of order step^4."""

import numpy as np

from hkc_core.arrays import Array, kernel


@kernel
def _cubic(t: float, left: float, right: float, left_slope: float, right_slope: float) -> float:
    """The cubic on 0 <= t <= 1 with the given values and slopes at its ends."""
    rise = right - left
    quadratic = 3.0 * rise - 2.0 * left_slope - right_slope
    return left + t * (left_slope + t * (quadratic + t * (left_slope + right_slope - 2.0 * rise)))


@kernel
def interpolate_odd(x: Array, step: float, values: Array, slopes: Array) -> Array:
    """An odd function known at 0, step, 2 step, ..., which must reach beyond every |x|."""
    result = np.empty(x.size)
    for i in range(x.size):
        position = abs(x[i]) / step
        k = min(int(position), values.size - 2)
        size = _cubic(
            position - k, values[k], values[k + 1], step * slopes[k], step * slopes[k + 1]
        )
        result[i] = np.copysign(size, x[i])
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
        result[i] = _cubic(t, values[k], values[k + 1], step * slopes[k], step * slopes[k + 1])
    return result
