"""Maximum likelihood for GJR-GARCH(1,1)-t with a constant mean, for one series.

The likelihood and its backcast are arch's, so that arch can check the result. The search runs over
(mu, omega, the reaction to a rise, that to a fall, beta's share of what those leave, 1 / nu), where
stationarity is a box. The scores' outer product stands in for the Hessian (Berndt et al., 1974).
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.arrays import Array, kernel
from pipeline.models.margins.newton import maximize
from pipeline.models.margins.recursion import backcast

_LOWER = np.array([-10.0, 1e-8, 0.0, 0.0, 0.0, 1 / 500])
_UPPER = np.array([10.0, 10.0, 0.99, 0.99, 1.0, 1 / 2.05])
# A long memory and a short one: the likelihood often has a maximum near each.
_STARTS = np.array([[0.0, 0.02, 0.02, 0.08, 0.98, 1 / 6], [0.0, 0.25, 0.1, 0.2, 0.7, 1 / 6]])
# The search converges only linearly. This leaves it about 0.02 standard errors from the maximum.
_TOLERANCE = 2e-4


def fit_gjr(series: Array) -> Array:
    """The values of `PARAMETERS` for a series of unit variance."""
    before = backcast(series)

    def objective(_: NDArray[np.intp], points: Array) -> tuple[Array, Array, Array]:
        nu = 1 / points[:, -1]
        constant = -special.betaln(nu / 2, 0.5) - np.log(nu - 2) / 2
        slope = (special.psi((nu + 1) / 2) - special.psi(nu / 2) + nu / (nu - 2)) / 2
        return _likelihoods(series, before, points, constant, slope)

    found = maximize(objective, _STARTS[None], _LOWER, _UPPER, _TOLERANCE)
    mu, omega, rise, fall, share, inverse_nu = found.points[0]
    beta = share * (1 - (rise + fall) / 2)
    return np.array([mu, 0.0, omega, rise, fall - rise, beta, 1 / inverse_nu, 0.0])


@kernel
def _likelihoods(
    series: Array, before: float, points: Array, constant: Array, slope: Array
) -> tuple[Array, Array, Array]:
    """For each point. `constant` and `slope` hold the gamma functions of a day's density."""
    count, size = points.shape
    values, gradients = np.empty(count), np.empty((count, size))
    hessians, scores = np.empty((count, size, size)), np.empty((size, len(series)))
    for k in range(count):
        values[k] = len(series) * constant[k] + _scores(series, before, points[k], slope[k], scores)
        gradients[k] = scores @ np.ones(len(series))
        hessians[k] = -(scores @ scores.T)
    return values, gradients, hessians


@kernel
def _scores(series: Array, before: float, point: Array, slope: float, out: Array) -> float:
    """The log-likelihood less its constant. Each day's gradient goes to a column of `out`."""
    mu, omega, rise, fall, share, inverse_nu = point
    nu, room = 1 / inverse_nu, 1 - (rise + fall) / 2
    beta, total = share * room, 0.0
    h, product = omega + (1 - room + beta) * before, 1.0
    # The slopes of h.
    by_mu, by_omega, by_share = 0.0, 1.0, room * before
    by_rise = by_fall = before * (1 - share) / 2
    for t in range(len(series)):
        shock = series[t] - mu
        spread = (nu - 2) * h + shock * shock
        log_ratio = np.log(spread / ((nu - 2) * h))
        total, product = total - (nu + 1) * log_ratio / 2, product * h
        if not 1e-200 < product < 1e200:  # One logarithm serves many days.
            total, product = total - np.log(product) / 2, 1.0
        by_h = (nu / h - (nu + 1) * (nu - 2) / spread) / 2
        out[0, t], out[1, t] = by_h * by_mu + (nu + 1) * shock / spread, by_h * by_omega
        out[2, t], out[3, t], out[4, t] = by_h * by_rise, by_h * by_fall, by_h * by_share
        out[5, t] = -nu * nu * (slope - ((nu + 1) * h / spread + log_ratio) / 2)
        reaction = fall if shock < 0 else rise
        by_mu, by_omega = beta * by_mu - 2 * reaction * shock, beta * by_omega + 1
        by_rise = beta * by_rise + (shock >= 0) * shock * shock - share * h / 2
        by_fall = beta * by_fall + (shock < 0) * shock * shock - share * h / 2
        by_share = beta * by_share + room * h
        h = omega + reaction * shock * shock + beta * h
    return total - np.log(product) / 2
