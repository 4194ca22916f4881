"""Derivatives by differences, accurate to the fourth power of the step."""

from collections.abc import Callable

import numpy as np

from hkc_core.arrays import Array
from pipeline.market.factors import Values

# A thirtieth of the standard deviation of an option in its last day, and far above rounding.
_STEP = 4e-4
_OFFSETS = np.arange(-2.0, 3.0)


def slopes(function: Callable[[Array], Values], at: float) -> tuple[float, float]:
    """The first and the second derivative at a positive point."""
    step = _STEP * at
    values = np.broadcast_to(function(at + step * _OFFSETS), _OFFSETS.shape)
    a, b, _, d, e = values - values[2]
    second = 16 * (b + d) - a - e
    straight = abs(second) <= 64 * np.spacing(np.abs(values).max() + abs(e - a) / _STEP)
    return (8 * (d - b) + a - e) / (12 * step), 0.0 if straight else second / (12 * step**2)
