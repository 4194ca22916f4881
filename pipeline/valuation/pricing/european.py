"""Black, Scholes and Merton. Rates and yields are continuous."""

import numpy as np
from scipy.special import ndtr

from pipeline.market.factors import Values

CALL, PUT = 1, -1


def european(
    right: int, spot: Values, strike: float, years: float, rate: Values, payout: float, vol: Values
) -> Values:
    """`right` is `CALL` or `PUT`, and `payout` the dividend yield."""
    asset, cash = spot * np.exp(-payout * years), strike * np.exp(-years * rate)
    width = right * np.sqrt(years) * vol
    d = np.log(asset / cash) / width + width / 2
    return right * (asset * ndtr(d) - cash * ndtr(d - width))
