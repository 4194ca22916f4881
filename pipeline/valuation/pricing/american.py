"""An American option is the European one and a premium for early exercise."""

from functools import partial

import numpy as np

from hkc_core.arrays import Array
from pipeline.market.factors import Values
from pipeline.valuation.pricing.european import PUT, european
from pipeline.valuation.pricing.exercise import Scheme, premium
from pipeline.valuation.pricing.lattice import tabulated

_FINE, _FOR_TABLES = Scheme(14, 24, 16, 64), Scheme(6, 8, 8, 16)
# Up to here, each point is computed for less than a table would cost.
_FEW = 64
# Between nodes: of the spot in standard deviations, of the log volatility, and of the rate,
# which beyond a year counts times the term.
_STEPS = np.array([[1 / 10], [1 / 8], [0.002]])


def american(
    right: int, spot: Values, strike: float, years: float, rate: Values, payout: float, vol: Values
) -> Values:
    """As `european`. For many scenarios the premium is read from a table."""
    plain = european(right, spot, strike, years, rate, payout, vol)
    # Exercise pays the holder of a put the interest and costs the dividends; for a call, reversed.
    earned, forgone = (rate, payout) if right == PUT else (payout, rate)
    if np.all(earned <= np.minimum(forgone, 0)):
        return plain
    spots, rates, vols = np.broadcast_arrays(np.atleast_1d(spot / strike), rate, vol)
    if len(spots) <= _FEW:
        extra = _premium(right, spots, years, rates, payout, vols, _FINE)
    else:
        deviations = np.log(spots) / (vols * np.sqrt(years))
        points = np.array([deviations, np.log(vols), rates * max(years, 1)])
        extra = tabulated(partial(_at_nodes, right, years, payout), points / _STEPS)
    extra = np.maximum(extra, 0).reshape(np.shape(plain))
    return np.maximum(plain + strike * extra, right * (spot - strike))


def _at_nodes(right: int, years: float, payout: float, nodes: Array) -> Array:
    deviations, log_vols, interest = nodes * _STEPS
    vols = np.exp(log_vols)
    spots = np.exp(deviations * vols * np.sqrt(years))
    return _premium(right, spots, years, interest / max(years, 1), payout, vols, _FOR_TABLES)


def _premium(
    right: int, spots: Array, years: float, rates: Array, payout: float, vols: Array, scheme: Scheme
) -> Array:
    """For a strike of 1. A call is a put with spot and strike, and rate and yield, exchanged."""
    payouts = np.full(len(rates), payout)
    if right == PUT:
        return premium(spots, years, rates, payouts, vols, scheme)
    return spots * premium(1 / spots, years, payouts, rates, vols, scheme)
