"""Black, Scholes and Merton. Rates and yields are continuous."""

import numpy as np
from scipy.special import ndtr

from hkc_core.arrays import Array, kernel
from hkc_core.elementary import exp, normal_cdf
from hkc_core.lanes import WIDTH, load, store
from pipeline.instruments.pricing.arithmetic import filled, rough_log
from pipeline.market.factors import Values

CALL, PUT = 1, -1
_MANY = 512


def european(
    right: int, spot: Values, strike: float, years: float, rate: Values, payout: float, vol: Values
) -> Values:
    """`right` is `CALL` or `PUT`, and `payout` the dividend yield."""
    asset = spot * np.exp(-payout * years)
    if max(np.size(spot), np.size(rate), np.size(vol)) >= _MANY:
        assets, rates, vols = filled(asset / strike, rate, vol)
        return _many(float(right), assets, rough_log(assets), float(strike), years, rates, vols)
    cash, width = strike * np.exp(-years * rate), right * np.sqrt(years) * vol
    d = np.log(asset / cash) / width + width / 2
    return right * (asset * ndtr(d) - cash * ndtr(d - width))


@kernel
def _many(
    right: float, assets: Array, logs: Array, strike: float, years: float, rates: Array, vols: Array
) -> Array:
    """The same. The value is at its maximum over d, so an error in `logs` counts only squared."""
    values, root = np.empty(len(assets)), right * np.sqrt(years)
    for n in range(0, len(values), WIDTH):
        interest, width = years * load(rates, n), root * load(vols, n)
        d = (load(logs, n) + interest) / width + width / 2
        exercised = load(assets, n) * normal_cdf(d) - exp(-interest) * normal_cdf(d - width)
        store(values, n, right * strike * exercised)
    return values
