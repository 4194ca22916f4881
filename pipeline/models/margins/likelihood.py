"""The GARCH(1,1)-t log-likelihood with its exact gradient and Hessian.

    e_t = r_t - mu        h_(t+1) = omega + alpha e_t^2 + beta h_t
    l_t = c(nu) - log(h_t) / 2 - (nu + 1) / 2 * log(1 + e_t^2 / ((nu - 2) h_t))

The recursion is serial in time, so the kernel runs several series side by side in lanes.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.arrays import Array, kernel
from hkc_core.elementary import log
from hkc_core.lanes import WIDTH, Lanes, filled, four_from, inlined, load, store, where

MU, OMEGA, ALPHA, BETA, NU = range(5)

# Logarithms are taken of products of this many factors, which cannot yet overflow.
_FACTORS = 32
# The rows of the kernel's result: the number of days, the sums of log(h) and of the other
# logarithm, the gradient, and the Hessian's entries in these places.
_GRADIENT = slice(3, 8)
_HESSIAN = 8 + np.array(
    [[0, 1, 2, 3, 10], [1, 4, 5, 6, 11], [2, 5, 7, 8, 12], [3, 6, 8, 9, 13], [10, 11, 12, 13, 14]]
)


def blank_series(count: int, days: int) -> Array:
    """NaN, in rows of a length that spares `derivatives` a copy."""
    return np.full((count, days + -days % 4), np.nan)


def derivatives(
    series: Array, backcasts: Array, which: NDArray[np.intp], parameters: Array
) -> tuple[Array, Array, Array]:
    """One log-likelihood, gradient and Hessian for each row of `parameters`.

    `which` names the row of `series` that each belongs to. Short series end in NaN.
    """
    if (days := series.shape[1]) % 4:
        series, given = blank_series(*series.shape), series
        series[:, :days] = given
    sums = np.empty((_HESSIAN.max() + 1, len(which)))
    offsets = series.shape[1] * which.astype(float)
    _sum_days(series, offsets, backcasts[which], parameters.T.copy(), sums)
    (n, log_h, log_q), gradient, hessian = sums[:3], sums[_GRADIENT].T, sums[_HESSIAN].T
    nu = parameters[:, NU]
    m, halves = nu - 2, np.array([nu + 1, nu]) / 2
    log_gamma, digamma, trigamma = (
        np.subtract(*function(halves)) for function in (special.gammaln, special.psi, _trigamma)
    )
    loglik = n * (log_gamma - np.log(np.pi * m) / 2) - log_h / 2 - (nu + 1) / 2 * log_q
    gradient[:, NU] += n * (digamma + nu / m) / 2 - log_q / 2
    hessian[:, NU, NU] += n * (trigamma / 4 + (nu - 4) / (2 * m * m))
    return loglik, gradient, hessian


def _trigamma(x: Array) -> Array:
    """Within 2e-8 for x >= 1, by recurrence and asymptotic series. scipy's is far slower."""
    y = 1 / (x + 4)
    total = y + y * y * (0.5 + y * (1 / 6 - y * y * (1 / 30 - y * y / 42)))
    return sum((1 / (x + k) ** 2 for k in range(4)), total)


@inlined
def _plus(total: Lanes, weight: Lanes, x: Lanes) -> Lanes:
    """total + weight x, for four of each."""
    a, b, c, d = total
    return a + weight * x[0], b + weight * x[1], c + weight * x[2], d + weight * x[3]


@kernel
def _sum_days(
    series: Array, offsets: Array, backcasts: Array, parameters: Array, out: Array
) -> None:
    """Groups of four go by mu, omega, alpha and beta. D = (nu - 2) h + e^2."""
    days = series.shape[1]
    for i in range(0, len(offsets), WIDTH):
        mu, omega = load(parameters, (MU, i)), load(parameters, (OMEGA, i))
        alpha, beta = load(parameters, (ALPHA, i)), load(parameters, (BETA, i))
        nu, offset, backcast = load(parameters, (NU, i)), load(offsets, i), load(backcasts, i)
        m, k, zero, one = nu - 2.0, nu + 1.0, filled(0.0), filled(1.0)
        # h, its slopes, those slopes by beta, and its only other second derivatives.
        h, slopes = omega + (alpha + beta) * backcast, (zero, one, backcast, backcast)
        by_beta = gradient = mu_row = nu_row = (zero, zero, zero, zero)
        h_mu_mu = h_mu_alpha = n = log_h = log_q = by_nu = nu_nu = zero
        omega_omega = omega_alpha = omega_beta = alpha_alpha = alpha_beta = beta_beta = zero
        for start in range(0, days, _FACTORS):
            h_product = q_product = one
            for t in range(start, min(start + _FACTORS, days), 4):
                for r in four_from(series, offset + t):
                    live = r == r
                    e, counts = where(live, r - mu, 0.0), where(live, 1.0, 0.0)
                    square, mh = e * e, m * h
                    d = mh + square
                    shared = counts / (mh * d)
                    over_mh, over_d = shared * d, shared * mh
                    n += counts
                    h_product *= where(live, h, 1.0)
                    q_product *= 1.0 + square * over_mh

                    # The day's term by h, mu and nu, each with the others held still.
                    over_h, md, ed, hd = m * over_mh, m * over_d, e * over_d, h * over_d
                    kmd, ked, rest = k * md, k * ed, 1.0 - k * hd
                    by_h = 0.5 * (nu * over_h - kmd)
                    by_h_h = 0.5 * (kmd * md - nu * over_h * over_h)
                    by_h_mu = -kmd * ed
                    by_h_nu = 0.5 * (over_h - k * over_d - md * rest)
                    by_nu -= 0.5 * k * hd
                    nu_nu -= 0.5 * hd * (1.0 + rest)
                    gradient = _plus((gradient[MU] + ked, *gradient[1:]), by_h, slopes)
                    nu_row = _plus((nu_row[MU] + ed * rest, *nu_row[1:]), by_h_nu, slopes)

                    h_mu, h_omega, h_alpha, h_beta = slopes
                    own = 2.0 * ked * ed - k * over_d + by_h_mu * h_mu
                    mu_row = (
                        mu_row[MU] + by_h * h_mu_mu + own,
                        mu_row[OMEGA],
                        mu_row[ALPHA] + by_h * h_mu_alpha,
                        mu_row[BETA] + by_h * by_beta[MU],
                    )
                    mu_row = _plus(mu_row, by_h_h * h_mu + by_h_mu, slopes)
                    omega_omega += by_h_h * h_omega * h_omega
                    omega_alpha += by_h_h * h_omega * h_alpha
                    omega_beta += by_h_h * h_omega * h_beta + by_h * by_beta[OMEGA]
                    alpha_alpha += by_h_h * h_alpha * h_alpha
                    alpha_beta += by_h_h * h_alpha * h_beta + by_h * by_beta[ALPHA]
                    beta_beta += by_h_h * h_beta * h_beta + by_h * by_beta[BETA]

                    h_mu_mu = 2.0 * alpha + beta * h_mu_mu
                    h_mu_alpha = -2.0 * e + beta * h_mu_alpha
                    by_beta = _plus((h_mu, h_omega, h_alpha, 2.0 * h_beta), beta, by_beta)
                    slopes = _plus((-2.0 * alpha * e, one, square, h), beta, slopes)
                    h = omega + alpha * square + beta * h
            log_h += log(h_product)
            log_q += log(q_product)
        inner = omega_omega, omega_alpha, omega_beta, alpha_alpha, alpha_beta, beta_beta
        for row, x in enumerate(
            (n, log_h, log_q, *gradient, by_nu, *mu_row, *inner, *nu_row, nu_nu)
        ):
            store(out, (row, i), x)
