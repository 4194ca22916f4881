"""The headline model for a market of stocks, written the slow and plain way.

It follows "The headline model" in docs/models.md, and imports nothing of the product. Where the
product has compiled kernels, lookup tables, Sobol points and importance sampling, this has loops
over days, arch, and independent draws. Constants that the manual does not print are marked (*).

Left out: other classes of factor, columns that others explain, drifts, stale or thin prices, and
lagged closes. Returns are simple, with a row for each day or draw and a column for each stock.
"""

from dataclasses import dataclass

import numpy as np
from arch import arch_model
from scipy import optimize, special, stats

# (a, g, b) of the variance recursion. The market's are averaged by their likelihood (*).
MARKET_SETTINGS = np.array(
    [
        (0.01, 0.18, 0.88),
        (0.0, 0.12, 0.92),
        (0.04, 0.1, 0.89),
        (0.02, 0.05, 0.94),
        (0.08, 0.0, 0.9),
        (0.04, 0.0, 0.945),
        (0.015, 0.0, 0.95),
        (0.0, 0.0, 0.9),
    ]
)
RESIDUAL_SETTING = np.array([0.06, 0.02, 0.88])
FARTHEST_SCORE = 4.75  # The probabilities 1e-6 and 1 - 1e-6.


def decay(half_life):
    return 0.5 ** (1 / half_life)


def exponential_weights(days, half_life):
    weights = decay(half_life) ** np.arange(days)[::-1]
    return weights / weights.sum()


def correlations(products):
    deviations = np.sqrt(np.diag(products))
    return products / np.outer(deviations, deviations)


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


# Scale


@dataclass(frozen=True)
class Filter:
    """h' = (1 - a - g/2 - b) L + (a + g [x < 0]) min(x², 12 h) + b h. The variance is scale * h."""

    setting: np.ndarray
    mean_square: np.ndarray
    recent_square: np.ndarray
    h: np.ndarray
    scale: np.ndarray

    @property
    def variance(self):
        return self.scale * self.h

    def after(self, x):
        a, g, b = self.setting
        recent = decay(125) * self.recent_square + (1 - decay(125)) * x**2
        level = 0.4 * self.mean_square + 0.6 * recent
        news = (a + g * (x < 0)) * np.minimum(x**2, 12 * self.h)
        h = (1 - a - g / 2 - b) * level + news + b * self.h
        return Filter(self.setting, self.mean_square, recent, h, self.scale)


def filtered(x, setting):
    """h before each day, the factor that makes it a variance, and the filter after the last day."""
    mean_square = np.mean(x**2, axis=0)
    state, h = Filter(setting, mean_square, mean_square, mean_square, 1.0), []
    for day in x:
        h.append(state.h)
        state = state.after(day)
    scale = np.minimum(x**2 / h, 25).mean(axis=0)
    return np.array(h), Filter(setting, mean_square, state.recent_square, state.h, scale)


def market_variances(market):
    """The likelihood is Laplace's, at half weight, and the first setting starts 2 ahead (*)."""
    merits = []
    for setting in MARKET_SETTINGS:
        deviations = np.sqrt(filtered(market, setting)[0])
        size = np.minimum(np.abs(market) / deviations, 5).mean()
        merits.append(-0.5 * np.log(size * deviations).sum())
    merits[0] += 2
    h, state = filtered(market, special.softmax(merits) @ MARKET_SETTINGS)
    return h * state.scale, state


def residual_variances(residuals):
    """The filter reacts less if under three quarters of its swings came true."""
    h, state = filtered(residuals, RESIDUAL_SETTING)
    deviations = np.sqrt(h * state.scale)
    sizes = np.minimum(np.abs(residuals) / deviations, 5)
    swings = 1 - (1 / deviations) / (1 / deviations).mean(axis=0)
    came_true = 1 + np.sum(swings * (sizes / sizes.mean(axis=0) - 1)) / np.sum(swings**2)
    trust = np.clip(came_true / 0.75, 0, 1)
    h, state = filtered(residuals, RESIDUAL_SETTING * [trust, trust, 1])
    return h * state.scale, state


def betas(returns, market, variances):
    """Before each day and after the last. Days beyond four deviations count less (*)."""
    weights = 1 / np.maximum(variances, market**2 / 16)
    products, squares = weights * market * returns, weights * market**2
    paths = []
    for kept in (decay(40), decay(250)):
        above, below = [products.mean(axis=0)], [squares.mean(axis=0)]
        for product, square in zip(products, squares, strict=True):
            above.append(kept * above[-1] + (1 - kept) * product)
            below.append(kept * below[-1] + (1 - kept) * square)
        paths.append(np.array(above) / below)
    return np.mean(paths, axis=0)


def surprise(residuals, variances):
    return np.minimum(residuals**2 / variances, 12).mean(axis=1, keepdims=True)


def next_burst(burst, reaction, relative_surprise):
    return 1 + 0.6 * (burst - 1) + reaction * (relative_surprise - 1)


def bursts(relative_surprises, members):
    """The common factor before each day and after the last, and its reaction."""
    reaction, path = 0.25 * (members - 1) / (members + 1), [1.0]  # (*)
    for day in relative_surprises:
        path.append(next_burst(path[-1], reaction, day))
    swings = np.array(path) - 1
    came_true = swings[:-1] @ (relative_surprises - 1) / np.sum(swings[:-1] ** 2)
    trust = np.clip(came_true / 0.75, 0, 1)
    return 1 + trust * swings[:, None], trust * reaction


def cleaned_correlations(series):
    days, n = series.shape
    series = series.clip(-5, 5)
    memory = {20: 0.15, 80: 0.45, 500: 0.40}
    weights = sum(share * exponential_weights(days, life) for life, share in memory.items())
    x = series * np.sqrt(weights)[:, None]

    # Each series loses its regression on the earlier ones that it is linked to, at most three (*).
    strength, unlink = np.abs(correlations(series.T @ series)), np.eye(n)
    for i in range(1, n):
        links = [j for j in np.argsort(-strength[i, :i])[:3] if strength[i, j] > 0.3]
        unlink[i, links] = -np.linalg.lstsq(x[:, links], x[:, i])[0]
    x = x @ unlink.T
    lengths = np.linalg.norm(x, axis=0)
    x = x / lengths

    # Each eigenvalue becomes its variance on days left out: every fourth, four times over (*).
    variances = np.zeros(n)
    for fold in range(4):
        left_out = np.arange(days) % 4 == fold
        vectors = np.linalg.eigh(x[~left_out].T @ x[~left_out])[1]
        variances += np.sum((x[left_out] @ vectors) ** 2, axis=0)
    vectors = np.linalg.eigh(x.T @ x)[1]
    cleaned = correlations(vectors * optimize.isotonic_regression(variances).x @ vectors.T)
    relink = np.linalg.inv(unlink) * lengths
    return correlations(relink @ cleaned @ relink.T)


class Scale:
    """return = beta * market + residual, as it stands after the last day of `returns`."""

    def __init__(self, returns):
        n, market = returns.shape[1], returns.mean(axis=1, keepdims=True)
        market_h, self.market = market_variances(market)
        beta = betas(returns, market, market_h)
        residuals = returns - beta[:-1] * market
        residual_h, self.residuals = residual_variances(residuals)
        surprises = surprise(residuals, residual_h)[:, 0]
        self.typical_surprise = surprises.mean()
        burst, self.reaction = bursts(surprises / self.typical_surprise, n)
        residual_h = residual_h * burst[:-1]
        self.beta, self.burst = beta[-1], burst[-1]

        self.standardised_market = market / np.sqrt(market_h)
        self.standardised = returns / np.sqrt(beta[:-1] ** 2 * market_h + residual_h)
        series = np.c_[self.standardised_market, residuals / np.sqrt(residual_h)]
        variances = np.r_[self.market.variance, self.residuals.variance * self.burst]
        loadings = np.c_[self.beta, np.eye(n)] * np.sqrt(variances)
        self.covariance = loadings @ cleaned_correlations(series) @ loadings.T


# Shape


def garch_pit(returns):
    fits = [arch_model(100 * x, dist="t").fit(disp="off", tol=1e-10) for x in np.log1p(returns).T]
    nu = np.array([fit.params["nu"] for fit in fits])
    return stats.t.cdf(np.column_stack([fit.std_resid for fit in fits]), nu, 0, np.sqrt(1 - 2 / nu))


def ranks(x):
    return x.argsort(axis=0).argsort(axis=0)


class Cluster:
    """A sample of a BB1 copula, in the order of C(U). So a draw's place in it is its V."""

    def __init__(self, tau, members, draws, rng):
        self.delta = (1 - tau) ** -0.45
        self.theta = 2 / (self.delta * (1 - tau)) - 2
        # Marshall and Olkin's method. The frailty is a gamma's power times a positive stable.
        alpha, angle = 1 / self.delta, rng.uniform(0, np.pi, draws)
        stable = np.sin(alpha * angle) / np.sin(angle) ** self.delta
        stable *= (np.sin((1 - alpha) * angle) / rng.exponential(size=draws)) ** (self.delta - 1)
        frailty = stable * rng.gamma(1 / self.theta, size=draws) ** self.delta
        u = self.psi(rng.exponential(size=(draws, members)) / frailty[:, None])
        self.u = u[self.cdf(u).argsort()]

    def psi(self, t):
        return (1 + t ** (1 / self.delta)) ** (-1 / self.theta)

    def cdf(self, u):
        return self.psi(np.sum((u**-self.theta - 1) ** self.delta, axis=1))

    def v(self, u):
        return (np.searchsorted(self.cdf(self.u), self.cdf(u)) + 0.5) / (len(self.u) + 1)

    def loading(self):
        """The correlation of a member's normal score with that of V."""
        scores = special.ndtri((np.arange(len(self.u)) + 0.5) / len(self.u))
        return np.mean(scores @ special.ndtri(self.u)) / len(self.u)


class Tree:
    """Steps 1 to 3. `sectors` has the columns of each cluster, in order."""

    def __init__(self, returns, sectors, draws, rng):
        pit = garch_pit(returns)
        x = stats.t.ppf(pit.clip(*special.ndtr([-3.3, 3.3])), 6)
        x -= x.mean(axis=0)
        rho = correlations(x.T * (0.5 / len(x) + 0.5 * exponential_weights(len(x), 60)) @ x)

        pairs = [rho[np.ix_(own, own)][np.triu_indices(len(own), 1)] for own in sectors]
        taus = [np.mean(2 / np.pi * np.arcsin(own)) for own in pairs]
        self.clusters = [Cluster(t, len(s), draws, rng) for t, s in zip(taus, sectors, strict=True)]

        between = np.array([[rho[np.ix_(a, b)].mean() for a in sectors] for b in sectors])
        loadings = [cluster.loading() for cluster in self.clusters]
        self.corr = np.where(np.eye(len(sectors)), 1, between / np.outer(loadings, loadings))
        v = np.column_stack([c.v(pit[:, s]) for c, s in zip(self.clusters, sectors, strict=True)])
        self.df = optimize.minimize_scalar(lambda df: -self.loglik(v, df), bounds=(2, 100)).x

        nesting = stats.multivariate_t(shape=self.corr, df=self.df).rvs(draws, rng)
        u = np.hstack([c.u[ranks(t)] for c, t in zip(self.clusters, nesting.T, strict=True)])
        self.u = (ranks(u) + 0.5) / draws  # Exact margins, or paths would add up a chance drift.

    def loglik(self, v, df):
        t = stats.t.ppf(v, df)
        joint = stats.multivariate_t.logpdf(t, shape=self.corr, df=df)
        return joint.sum() - stats.t.logpdf(t, df).sum()


def empirical_law(standardised):
    """The pooled quantiles, as a function of the normal score."""
    values = (standardised / np.sqrt(np.minimum(standardised**2, 25).mean(axis=0))).ravel()
    scores = np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, 2001)
    law = np.quantile(values, special.ndtr(scores), method="weibull")
    # Beyond the fifth most extreme value, a quantile's log goes on in a straight line (*).
    reach = -special.ndtri(5 / (len(values) + 1))
    for side in (-1, 1):
        inner, outer = np.interp([side * (reach - 1), side * reach], scores, law)
        beyond, slope = side * scores - reach, np.clip(np.log(outer / inner), 0.3, 0.8)
        law = np.where(beyond > 0, outer * np.exp(slope * beyond), law)
    weights = special.softmax(-(scores**2) / 2)
    law -= weights @ law
    law /= np.sqrt(weights @ np.minimum(law**2, 25))
    return lambda at: np.interp(at, scores, law)


def one_day(scale, tree):
    """Steps 4 to 6: tomorrow's returns."""
    draws = empirical_law(scale.standardised)(special.ndtri(tree.u))

    s, r = correlations(draws.T @ draws), correlations(scale.covariance)
    nearest = power(s, -0.5) @ power(power(s, 0.5) @ r @ power(s, 0.5), 0.5) @ power(s, -0.5)
    returns = draws @ nearest * np.sqrt(np.diag(scale.covariance))

    # The market's quantiles are moved at eleven scores (*). Each stock follows by its regression.
    deviation, scores = np.sqrt(scale.covariance.mean()), np.linspace(-2.5, 2.5, 11)
    market, days = returns.mean(axis=1) / deviation, len(scale.standardised)
    have = np.quantile(market, special.ndtr(scores))
    want = empirical_law(scale.standardised_market)(scores)
    shift = days / (days + 1000) * np.interp(market, have, want - have)
    return returns + np.outer(shift, scale.covariance.mean(axis=1) / deviation)


def several_days(scale, tomorrow, horizon, rng):
    """Returns of buying and holding. Each day is a draw of `tomorrow` at its path's variances."""
    market, residuals, burst, wealth = scale.market, scale.residuals, scale.burst, 1.0
    for _ in range(horizon):
        drawn = tomorrow[rng.permutation(len(tomorrow))]
        m = drawn.mean(axis=1, keepdims=True)
        e = drawn - scale.beta * m
        m = m * np.sqrt(market.h / scale.market.h)
        e = e * np.sqrt(residuals.h * burst / (scale.residuals.h * scale.burst))
        wealth = wealth * (1 + np.clip(scale.beta * m + e, -0.99, 9))
        relative_surprise = surprise(e, residuals.variance) / scale.typical_surprise
        burst = next_burst(burst, scale.reaction, relative_surprise)
        market, residuals = market.after(m), residuals.after(e)
    return np.clip(wealth - 1, -0.99, 9)
