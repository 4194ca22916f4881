"""Cubic Hermite interpolation: from values and exact slopes, with an error of order step^4."""

from typing import Any

import numpy as np

from hkc_core.arrays import Array, kernel
from hkc_core.lanes import Lanes, copysign, floor, four_from, inlined, where


@inlined
def _cubic(left: Any, right: Any, left_slope: Any, right_slope: Any) -> tuple[Any, ...]:
    """The coefficients of the cubic on 0 <= t <= 1 with these values and slopes at its ends."""
    rise = right - left
    quadratic = 3.0 * rise - 2.0 * left_slope - right_slope
    return left, left_slope, quadratic, left_slope + right_slope - 2.0 * rise


@kernel
def cubics(step: float, values: Array, slopes: Array) -> Array:
    """For `odd_at`: four coefficients for each piece between 0, step, 2 step, ..."""
    pieces = np.empty((len(values) - 1, 4))
    for k in range(len(pieces)):
        found = _cubic(values[k], values[k + 1], step * slopes[k], step * slopes[k + 1])
        pieces[k, 0], pieces[k, 1], pieces[k, 2], pieces[k, 3] = found
    return pieces


@inlined
def odd_at(pieces: Array, steps: Lanes) -> Lanes:
    """An odd function, so many steps from 0. Its `cubics` must reach that far."""
    size, last = abs(steps), len(pieces) - 1
    whole = where(size < last, floor(size), last)  # Even NaN stays inside the table.
    t, (a, b, c, d) = size - whole, four_from(pieces, 4.0 * whole)
    return copysign(a + t * (b + t * (c + t * d)), steps)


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


@kernel
def interpolate_rows(x: Array, nodes: Array, values: Array, slopes: Array) -> Array:
    """One function for each row of `nodes`, all at the same `x`, and straight beyond the nodes."""
    result = np.empty((len(nodes), x.size))
    for row in range(len(nodes)):
        inside = interpolate(x, nodes[row], values[row], slopes[row])
        for i in range(x.size):
            result[row, i] = inside[i] + slopes[row, 0] * min(x[i] - nodes[row, 0], 0.0)
            result[row, i] += slopes[row, -1] * max(x[i] - nodes[row, -1], 0.0)
    return result


@kernel
def spline_slopes(nodes: Array, values: Array) -> Array:
    """For each row of rising values, the natural spline's slopes, held to where it still rises."""
    slopes, size = np.empty_like(values), nodes.shape[1]
    inverse, secant, upper = np.zeros(size + 1), np.zeros(size + 1), np.empty(size)
    for row in range(len(nodes)):
        m = slopes[row]
        for k in range(1, size):
            inverse[k] = 1 / (nodes[row, k] - nodes[row, k - 1])
            secant[k] = (values[row, k] - values[row, k - 1]) * inverse[k]
        for k in range(size):  # A tridiagonal system, eliminated downwards.
            pivot = 2 * (inverse[k] + inverse[k + 1])
            m[k] = 3 * (secant[k] * inverse[k] + secant[k + 1] * inverse[k + 1])
            if k:
                pivot -= inverse[k] * upper[k - 1]
                m[k] -= inverse[k] * m[k - 1]
            upper[k], m[k] = inverse[k + 1] / pivot, m[k] / pivot
        for k in range(size - 2, -1, -1):
            m[k] -= upper[k] * m[k + 1]
        for k in range(size):
            gentler = min(secant[max(k, 1)], secant[min(k + 1, size - 1)])
            m[k] = min(max(m[k], gentler / 3), 3 * gentler)
    return slopes
