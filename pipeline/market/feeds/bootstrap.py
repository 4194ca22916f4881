"""Continuous zero rates from par yields.

A bond that pays its par yield is worth 1. Its coupons fall each half year, counted back from its
maturity, so a bill of up to six months has the discount factor 1 / (1 + y t). Zero rates are
linear between the tenors and flat before the first, and are solved for one tenor after another.
"""

import numpy as np

from pipeline.reading.numbers import Floats

_COUPON_PERIOD = 0.5
# A fixed number, so that a day's bits do not depend on the other days that are solved with it.
_NEWTON_STEPS = 8
_TOLERANCE = 1e-12


def zero_rates(years: Floats, yields: Floats) -> Floats:
    """For par yields of days x tenors. NaN from the first tenor that no zero rate can price."""
    zeros = np.zeros_like(yields)
    for node, maturity in enumerate(years):
        times = np.arange(maturity, 1e-9, -_COUPON_PERIOD)
        flows = yields[:, node, None] * np.minimum(times, _COUPON_PERIOD) + (times == maturity)
        # The zero rate of each payment is `known` + `share` * that of this tenor.
        *earlier, share = (np.interp(times, years[: node + 1], hat) for hat in np.eye(node + 1))
        known = sum(zeros[:, at, None] * weights for at, weights in enumerate(earlier))
        rate = yields[:, node].copy()
        with np.errstate(all="ignore"):  # what does not converge becomes NaN below
            for _ in range(_NEWTON_STEPS):
                values = flows * np.exp(-(known + share * rate[:, None]) * times)
                excess = values.sum(axis=1) - 1
                rate += excess / (values * share * times).sum(axis=1)
        zeros[:, node] = np.where(np.abs(excess) < _TOLERANCE, rate, np.nan)
    return zeros
