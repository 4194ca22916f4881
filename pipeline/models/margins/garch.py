"""Maximum likelihood for GARCH(1,1)-t with a constant mean, for many series at once.

The likelihood, its backcast and its bounds are arch's, so that arch can check the result.
The search runs over (mu, omega, alpha, beta / (1 - alpha), 1 / nu), where alpha + beta <= 1 is a
box and the likelihood is closer to quadratic.

    e_t = r_t - mu        h_(t+1) = omega + alpha e_t^2 + beta h_t
    l_t = c(nu) - log(h_t) / 2 - (nu + 1) / 2 * log(1 + e_t^2 / ((nu - 2) h_t))

The gradient and the Hessian are exact. The recursion is serial in time, so the kernel runs several
series side by side in lanes.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.arrays import Array, kernel
from hkc_core.elementary import log
from hkc_core.lanes import WIDTH, Lanes, filled, four_from, inlined, is_nan, load, store, where
from pipeline.models.margins.newton import Maxima, maximize

_LOWER = np.array([-10.0, 1e-8, 0.0, 0.0, 1 / 500])
_UPPER = np.array([10.0, 10.0, 1.0, 1.0, 1 / 2.05])

# (alpha, beta). One real window in ten has several local maxima, of different memory. Any one
# start misses the best in 4% of windows or more; these four together, in under 0.1%.
_STARTS = np.array([(0.02, 0.97), (0.15, 0.6), (0.002, 0.997), (0.1, 0.1)])
_STARTING_NU = 6.0

MU, OMEGA, ALPHA, BETA, NU = range(5)

# Logarithms are taken of products of this many factors, which cannot yet overflow.
_FACTORS = 32
# What a block holds for each day. The last two take the places of 1 / h and 1 / D.
_E, _H, _OVER_H, _OVER_D, _BY_H_MU, _BY_H_NU = range(6)
_BY_H, _BY_H_H = _OVER_H, _OVER_D
# The places of the Hessian's entries in the list that `_chain_rule` adds up.
_HESSIAN = np.array(
    [[0, 1, 2, 3, 10], [1, 4, 5, 6, 11], [2, 5, 7, 8, 12], [3, 6, 8, 9, 13], [10, 11, 12, 13, 14]]
)


def fit_garch(series: Array, backcasts: Array) -> Maxima:
    """(mu, omega, alpha, beta, nu) for each row of `series`, which has unit variance."""
    alpha, beta = _STARTS.T
    starts = np.column_stack(
        np.broadcast_arrays(0.0, 1 - alpha - beta, alpha, beta / (1 - alpha), 1 / _STARTING_NU)
    )

    def objective(which: NDArray[np.intp], points: Array) -> tuple[Array, Array, Array]:
        parameters = _parameters(points)
        loglik, gradient, hessian = derivatives(series, backcasts, which, parameters)
        # The chain rule, in place: only alpha, beta and nu differ from what is searched.
        share, room, nu = points[:, BETA], 1 - points[:, ALPHA], parameters[:, NU]
        by_beta, by_nu = gradient[:, BETA].copy(), gradient[:, NU].copy()
        for slopes in gradient.T, hessian.T, hessian.T.swapaxes(0, 1):
            slopes[ALPHA] -= share * slopes[BETA]
            slopes[BETA] *= room
            slopes[NU] *= -nu * nu
        hessian[:, ALPHA, BETA] -= by_beta
        hessian[:, BETA, ALPHA] -= by_beta
        hessian[:, NU, NU] += 2 * nu * nu * nu * by_nu
        return loglik, np.ascontiguousarray(gradient), np.ascontiguousarray(hessian)

    found = maximize(objective, np.tile(starts, (len(series), 1, 1)), _LOWER, _UPPER)
    return found._replace(points=_parameters(found.points))


def _parameters(points: Array) -> Array:
    parameters = points.copy()
    parameters[:, BETA] *= 1 - points[:, ALPHA]
    parameters[:, NU] = 1 / points[:, NU]
    return parameters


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
    sums, offsets = np.zeros((28, len(which))), series.shape[1] * which.astype(float)
    series = np.ascontiguousarray(series)
    _sum_days(series, offsets, backcasts[which], parameters.T.copy(), sums)
    n, log_h, log_q, ed, hd, over_d, ed_ed, ed_hd, hd_hd = sums[:9]
    gradient, hessian = sums[9:14] / 2, sums[13 + _HESSIAN] / 2
    nu = parameters[:, NU]
    m, k, halves = nu - 2, nu + 1, np.array([nu + 1, nu]) / 2
    log_gamma, digamma, trigamma = (
        np.subtract(*function(halves)) for function in (special.gammaln, special.psi, _trigamma)
    )
    loglik = n * (log_gamma - np.log(np.pi * m) / 2) - log_h / 2 - k / 2 * log_q
    # What does not pass through h.
    gradient[MU] += k * ed
    gradient[NU] = (n * (digamma + nu / m) - log_q - k * hd) / 2
    hessian[MU, MU] += k * (2 * ed_ed - over_d)
    hessian[MU, NU] = hessian[NU, MU] = hessian[MU, NU] + ed - k * ed_hd
    hessian[NU, NU] = n * (trigamma / 4 + (nu - 4) / (2 * m * m)) + k / 2 * hd_hd - hd
    return loglik, gradient.T, hessian.T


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
    """Each block of days passes three loops, short enough to keep their state in registers."""
    days, block = series.shape[1], np.empty((_FACTORS, 6, WIDTH))
    for i in range(0, len(offsets), WIDTH):
        mu, omega = load(parameters, (MU, i)), load(parameters, (OMEGA, i))
        alpha, beta = load(parameters, (ALPHA, i)), load(parameters, (BETA, i))
        nu, offset, backcast = load(parameters, (NU, i)), load(offsets, i), load(backcasts, i)
        h, zero = omega + (alpha + beta) * backcast, filled(0.0)
        n = log_h = log_q = zero
        four = zero, zero, zero, zero
        six = zero, zero, zero, zero, zero, zero
        of_h = (zero, filled(1.0), backcast, backcast), four, zero, zero
        direct, through_h = six, (four, four, four, six)
        for start in range(0, days, _FACTORS):
            length = min(_FACTORS, days - start)
            for t in range(0, length, 4):
                first, second, third, fourth = four_from(series, offset + (start + t))
                store(block, (t, _E, 0), first - mu)
                store(block, (t + 1, _E, 0), second - mu)
                store(block, (t + 2, _E, 0), third - mu)
                store(block, (t + 3, _E, 0), fourth - mu)
            h, count, h_product, q_product = _variances(block, length, h, omega, alpha, beta, nu)
            n, log_h, log_q = n + count, log_h + log(h_product), log_q + log(q_product)
            direct = _day_terms(block, length, nu, direct)
            of_h, through_h = _chain_rule(block, length, alpha, beta, of_h, through_h)
        gradient, mu_row, nu_row, inner = through_h
        sums = (n, log_h, log_q) + direct + gradient + mu_row + inner + nu_row  # noqa: RUF005
        for row, value in enumerate(sums):
            store(out, (row, i), value)


@inlined
def _variances(
    block: Array, days: int, h: Lanes, omega: Lanes, alpha: Lanes, beta: Lanes, nu: Lanes
) -> Lanes:
    """Run the recursion. With D = (nu - 2) h + e^2, keep 1 / h and 1 / D, or 0 after the end."""
    m, n = nu - 2.0, filled(0.0)
    h_product = q_product = filled(1.0)
    for t in range(days):
        e = load(block, (t, _E, 0))
        ended = is_nan(e)
        e, counts = where(ended, 0.0, e), where(ended, 0.0, 1.0)
        square, mh = e * e, m * h
        shared = counts / (mh * (mh + square))
        over_mh = shared * (mh + square)
        n += counts
        h_product *= where(ended, 1.0, h)
        q_product *= 1.0 + square * over_mh
        store(block, (t, _E, 0), e)
        store(block, (t, _H, 0), h)
        store(block, (t, _OVER_H, 0), m * over_mh)
        store(block, (t, _OVER_D, 0), shared * mh)
        h = omega + alpha * square + beta * h
    return h, n, h_product, q_product


@inlined
def _day_terms(block: Array, days: int, nu: Lanes, sums: Lanes) -> Lanes:
    """Keep twice the derivatives of l_t that involve h. Add up what the others are made of."""
    m, k = nu - 2.0, nu + 1.0
    for t in range(days):
        over_h, over_d = load(block, (t, _OVER_H, 0)), load(block, (t, _OVER_D, 0))
        md, ed, hd = m * over_d, load(block, (t, _E, 0)) * over_d, load(block, (t, _H, 0)) * over_d
        kmd, nu_h = k * md, nu * over_h
        store(block, (t, _BY_H, 0), nu_h - kmd)
        store(block, (t, _BY_H_H, 0), kmd * md - nu_h * over_h)
        store(block, (t, _BY_H_MU, 0), -2.0 * kmd * ed)
        store(block, (t, _BY_H_NU, 0), over_h - k * over_d - md + kmd * hd)
        a, b, c, d, e, f = sums
        sums = a + ed, b + hd, c + over_d, d + ed * ed, e + ed * hd, f + hd * hd
    return sums


@inlined
def _chain_rule(
    block: Array, days: int, alpha: Lanes, beta: Lanes, of_h: Lanes, sums: Lanes
) -> Lanes:
    """Add what reaches l_t through h. Groups of four go by mu, omega, alpha and beta."""
    # h's slopes, those slopes by beta, and its only other second derivatives.
    slopes, by_beta, h_mu_mu, h_mu_alpha = of_h
    gradient, mu_row, nu_row, inner = sums
    for t in range(days):
        by_h, by_h_h = load(block, (t, _BY_H, 0)), load(block, (t, _BY_H_H, 0))
        by_h_mu, by_h_nu = load(block, (t, _BY_H_MU, 0)), load(block, (t, _BY_H_NU, 0))
        h_mu, h_omega, h_alpha, h_beta = slopes
        gradient, nu_row = _plus(gradient, by_h, slopes), _plus(nu_row, by_h_nu, slopes)
        mu_row = (
            mu_row[MU] + by_h * h_mu_mu + by_h_mu * h_mu,
            mu_row[OMEGA],
            mu_row[ALPHA] + by_h * h_mu_alpha,
            mu_row[BETA] + by_h * by_beta[MU],
        )
        mu_row = _plus(mu_row, by_h_h * h_mu + by_h_mu, slopes)
        inner = (
            inner[0] + by_h_h * h_omega * h_omega,
            inner[1] + by_h_h * h_omega * h_alpha,
            inner[2] + by_h_h * h_omega * h_beta + by_h * by_beta[OMEGA],
            inner[3] + by_h_h * h_alpha * h_alpha,
            inner[4] + by_h_h * h_alpha * h_beta + by_h * by_beta[ALPHA],
            inner[5] + by_h_h * h_beta * h_beta + by_h * by_beta[BETA],
        )
        e, h = load(block, (t, _E, 0)), load(block, (t, _H, 0))
        h_mu_mu, h_mu_alpha = 2.0 * alpha + beta * h_mu_mu, -2.0 * e + beta * h_mu_alpha
        by_beta = _plus((h_mu, h_omega, h_alpha, 2.0 * h_beta), beta, by_beta)
        slopes = _plus((-2.0 * alpha * e, filled(1.0), e * e, h), beta, slopes)
    return (slopes, by_beta, h_mu_mu, h_mu_alpha), (gradient, mu_row, nu_row, inner)
