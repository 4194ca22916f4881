"""The GARCH(1,1)-t log-likelihood with its exact gradient and Hessian.

    e_t = r_t - mu        h_(t+1) = omega + alpha e_t^2 + beta h_t
    l_t = c(nu) - log(h_t) / 2 - (nu + 1) / 2 * log(1 + e_t^2 / ((nu - 2) h_t))

The recursion is serial in time, so the kernel runs many series side by side in vector lanes.
Lanes never mix: a series gives the same bits whatever its neighbours are.
"""

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.arrays import Array, kernel

MU, OMEGA, ALPHA, BETA, NU = range(5)

_LANES = 32
_VECTOR = 8
# Logarithms are taken of products of this many factors, which cannot yet overflow.
_FACTORS = 32

# Rows of the kernel's one work array, after the five parameters. Keeping everything in one array
# at fixed offsets is what lets the compiler prove that it may vectorise.
_COUNT, _H, _H_PRODUCT, _Q_PRODUCT, _LOG_H, _LOG_Q = range(5, 11)
_SLOPE = 11  # Four rows: h by mu, omega, alpha and beta.
_BY_BETA = 15  # Four rows: those slopes by beta.
_MU_MU, _MU_ALPHA = 19, 20  # The only other second derivatives of h.
_GRADIENT = 21
_HESSIAN = 26  # Entry (i, j), i <= j, is in row _HESSIAN + 5 i + j.
_ROWS = 51


def derivatives(
    series: Array, backcasts: Array, which: NDArray[np.intp], parameters: Array
) -> tuple[Array, Array, Array]:
    """One log-likelihood, gradient and Hessian for each row of `parameters`.

    `which` names the row of `series` that each belongs to. Short series end in NaN.
    """
    sums = _sums(series, backcasts, which, parameters)
    n, log_h, log_q = sums[:, _COUNT], sums[:, _LOG_H], sums[:, _LOG_Q]
    gradient, hessian = sums[:, _GRADIENT:_HESSIAN], sums[:, _HESSIAN:].reshape(-1, 5, 5)
    nu = parameters[:, NU]
    m, halves = nu - 2, np.array([nu + 1, nu]) / 2
    log_gamma, digamma, trigamma = (
        np.subtract(*values)
        for values in (special.gammaln(halves), special.psi(halves), special.zeta(2, halves))
    )
    loglik = n * (log_gamma - np.log(np.pi * m) / 2) - log_h / 2 - (nu + 1) / 2 * log_q
    gradient[:, NU] += n * (digamma + nu / m) / 2 - log_q / 2
    hessian[:, NU, NU] += n * (trigamma / 4 + (nu - 4) / (2 * m * m))
    return loglik, gradient, hessian


@kernel
def _sums(series: Array, backcasts: Array, which: NDArray[np.intp], parameters: Array) -> Array:
    """The work array's final column for each problem."""
    result = np.empty((len(which), _ROWS))
    rows, block = np.empty(_LANES, np.intp), np.empty((_FACTORS, _LANES))
    days = series.shape[1]
    for first in range(0, len(which), _LANES):
        used = min(_LANES, len(which) - first)
        width = (used + _VECTOR - 1) // _VECTOR * _VECTOR
        s = np.zeros((_ROWS, _LANES))
        for lane in range(width):
            problem = first + min(lane, used - 1)
            rows[lane] = which[problem]
            for i in range(5):
                s[i, lane] = parameters[problem, i]
            backcast = backcasts[rows[lane]]
            s[_H, lane] = s[OMEGA, lane] + (s[ALPHA, lane] + s[BETA, lane]) * backcast
            s[_SLOPE + OMEGA, lane] = s[_H_PRODUCT, lane] = s[_Q_PRODUCT, lane] = 1.0
            s[_SLOPE + ALPHA, lane] = s[_SLOPE + BETA, lane] = backcast
            s[_COUNT, lane] = days
            while np.isnan(series[rows[lane], int(s[_COUNT, lane]) - 1]):
                s[_COUNT, lane] -= 1
        for start in range(0, days, _FACTORS):
            length = min(_FACTORS, days - start)
            for lane in range(width):
                returns = series[rows[lane], start:]
                for t in range(length):
                    block[t, lane] = returns[t]
            for t in range(length):
                for lane in range(width):
                    _add_day(s, lane, block[t, lane])
            for lane in range(used):
                s[_LOG_H, lane] += np.log(s[_H_PRODUCT, lane])
                s[_LOG_Q, lane] += np.log(s[_Q_PRODUCT, lane])
            for lane in range(width):
                s[_H_PRODUCT, lane] = s[_Q_PRODUCT, lane] = 1.0
        for lane in range(used):
            for i in range(5):
                for j in range(i):
                    s[_HESSIAN + 5 * i + j, lane] = s[_HESSIAN + 5 * j + i, lane]
            for row in range(_ROWS):
                result[first + lane, row] = s[row, lane]
    return result


@numba.njit(inline="always", error_model="numpy")
def _add_day(s: Array, lane: int, r: float) -> None:
    """Add one day's terms, then advance h and its derivatives. D = (nu - 2) h + e^2."""
    alpha, beta, nu, h = s[ALPHA, lane], s[BETA, lane], s[NU, lane], s[_H, lane]
    live = r == r
    e = r - s[MU, lane] if live else 0.0
    m, k = nu - 2.0, nu + 1.0
    d = m * h + e * e
    shared = (1.0 if live else 0.0) / (m * h * d)
    over_h, over_d = shared * m * d, shared * m * h
    s[_H_PRODUCT, lane] *= h if live else 1.0
    s[_Q_PRODUCT, lane] *= 1.0 + e * e * shared * d

    # The day's term by h, mu and nu, each with the others held still.
    md, ed, hd = m * over_d, e * over_d, h * over_d
    by_h = 0.5 * (nu * over_h - k * md)
    by_h_h = 0.5 * (k * md * md - nu * over_h * over_h)
    by_h_mu = -k * md * ed
    by_h_nu = 0.5 * (over_h - md - k * over_d + k * md * hd)
    s[_GRADIENT + MU, lane] += k * ed
    s[_GRADIENT + NU, lane] -= 0.5 * k * hd
    s[_HESSIAN + 6 * NU, lane] += hd * (0.5 * k * hd - 1.0)
    s[_HESSIAN + NU, lane] += ed * (1.0 - k * hd)
    s[_HESSIAN + ALPHA, lane] += by_h * s[_MU_ALPHA, lane]
    s[_HESSIAN + MU, lane] += (
        k * (2.0 * ed * ed - over_d) + by_h * s[_MU_MU, lane] + by_h_mu * s[_SLOPE + MU, lane]
    )
    for i in range(4):
        slope = s[_SLOPE + i, lane]
        s[_GRADIENT + i, lane] += by_h * slope
        s[_HESSIAN + i, lane] += by_h_mu * slope
        s[_HESSIAN + 5 * i + NU, lane] += by_h_nu * slope
        s[_HESSIAN + 5 * i + BETA, lane] += by_h * s[_BY_BETA + i, lane]
        for j in range(4):
            if i <= j:
                s[_HESSIAN + 5 * i + j, lane] += by_h_h * slope * s[_SLOPE + j, lane]

    s[_MU_MU, lane] = 2.0 * alpha + beta * s[_MU_MU, lane]
    s[_MU_ALPHA, lane] = -2.0 * e + beta * s[_MU_ALPHA, lane]
    for i in range(4):
        direct = s[_SLOPE + i, lane] * (2.0 if i == BETA else 1.0)
        s[_BY_BETA + i, lane] = direct + beta * s[_BY_BETA + i, lane]
    s[_SLOPE + MU, lane] = -2.0 * alpha * e + beta * s[_SLOPE + MU, lane]
    s[_SLOPE + OMEGA, lane] = 1.0 + beta * s[_SLOPE + OMEGA, lane]
    s[_SLOPE + ALPHA, lane] = e * e + beta * s[_SLOPE + ALPHA, lane]
    s[_SLOPE + BETA, lane] = h + beta * s[_SLOPE + BETA, lane]
    s[_H, lane] = s[OMEGA, lane] + alpha * e * e + beta * h
