"""Frank's generator and its inverse, compiled. On the log scale they hold for any theta."""

import math

from hkc_core.arrays import Array, kernel
from hkc_core.elementary import exp, log1pexp, log_complement, log_exprel, log_log1pexp
from hkc_core.lanes import WIDTH, at_most, load, store, where


@kernel
def fill_log_phi(
    size: float, is_negative: bool, lower: Array, upper: Array, log_phi: Array, log_slope: Array
) -> None:
    """From |theta|, log u and log(1 - u). phi = log(1 + odds), whose factors never cancel."""
    for i in range(0, len(lower), WIDTH):
        below = load(lower, i)
        x = -size * exp(below)
        store(log_slope, i, (0.0 if is_negative else 1.0) * x - log_exprel(x) - below)
    for i in range(0, len(lower), WIDTH):
        above = load(upper, i)
        x = -size * exp(above)
        log_odds = load(log_slope, i) + log_exprel(x) + above
        store(log_phi, i, log_odds - x if is_negative else log_odds)
    for i in range(0, len(lower), WIDTH):
        store(log_phi, i, log_log1pexp(load(log_phi, i)))


@kernel
def unwarp(size: float, lower: Array, upper: Array) -> None:
    """In place, from the tails of r = (1 - e^(-size u)) / (1 - e^-size) to those of u."""
    log_scale = math.log(-math.expm1(-size))
    for i in range(0, len(lower), WIDTH):
        below, above = load(lower, i), load(upper, i)
        store(lower, i, below + log_scale - (above + log1pexp(below - size - above)))
    for i in range(0, len(lower), WIDTH):
        below, above = load(lower, i), load(upper, i) + log_scale + size
        store(upper, i, log_log1pexp(at_most(below, above)) - math.log(size))
        store(lower, i, where(below < above, 1.0, 0.0))
    for i in range(0, len(lower), WIDTH):
        is_lower, near = load(lower, i) > 0.0, load(upper, i)
        other = log_complement(near)
        store(lower, i, where(is_lower, near, other))
        store(upper, i, where(is_lower, other, near))
