"""One class of factors, or one curve: a market factor, and what it leaves of each member.

unexplained change = drift + beta * market + residual.

An explained column has no beta, and no part in the market. The series of a block are the market
and then the residuals.
"""

from dataclasses import dataclass

import numpy as np

from hkc_core.arrays import Array, kernel
from pipeline.market.day_runs import Flags
from pipeline.market.factors import FactorClass
from pipeline.models.covariance import filters
from pipeline.models.covariance.filters import (
    CommonVolatility,
    Variances,
    next_common,
    next_level,
    next_variance,
    surprise,
)
from pipeline.models.margins.recursion import HIGHEST_GROWTH
from pipeline.scenarios.points import Floats

# The sign of a bad day for each class in which one raises the volatility.
BAD_SIDE: dict[FactorClass, float] = {"price": -1.0, "volatility": 1.0, "spread": 1.0}
# A mean is noise, and taken as 0, unless it is so many standard errors, as a money fund's is.
_DRIFT_ERRORS = 5.0


@dataclass(frozen=True, eq=False)
class Block:
    drifts: Array
    shares: Array
    """Of each member in the market factor, whose bad side is the negative one."""
    betas: Array
    market: Variances
    residuals: Variances
    common: CommonVolatility
    standardised: Array
    """Each series over the window."""
    innovations: Array
    """Each member's unexplained changes over the window, in its standard deviations of the day."""
    idle: Array
    """The share of each member's live days on which it did not move."""

    @staticmethod
    def of(changes: Array, live: Flags, is_explained: Flags, kind: FactorClass) -> "Block":
        """`changes` is 0 where it is not `live`."""
        drifts, idle = _drifts_and_idleness(changes, live)
        changes = changes - drifts * live if drifts.any() else changes
        in_market, side = live & ~is_explained, -BAD_SIDE.get(kind, -1.0)
        members, present = _counts(in_market)
        m = side * (changes @ members)[:, None] / np.maximum(present, 1)
        market_h, market = filters.filter_market(m, present > 0, kind in BAD_SIDE)
        betas = filters.betas(changes, live, m[:, 0].copy(), market_h[:, 0].copy()) * members
        # The only member is its market. What it leaves would be mere rounding.
        e = _residuals(changes, betas, m, live & (is_explained | (members.sum() > 1)))
        h, residuals = filters.filter_residuals(e, live)
        factors, common = filters.filter_common(e, h, in_market)
        series, innovations = _standardised(changes, betas, m, market_h, e, h, factors)
        shares = np.where(members, side / max(members.sum(), 1), 0.0)
        return Block(
            drifts, shares, betas[-1], market, residuals, common, series, innovations, idle
        )

    @property
    def deviations(self) -> Array:
        """Of each series, tomorrow."""
        market, residual = (f.variance * f.scale for f in (self.market, self.residuals))
        return np.sqrt(np.append(market, residual * self.common.factor))

    def changes_from(self, series: Array) -> Array:
        """Rows of unexplained changes, from rows of the series."""
        return self.betas[:, None] * series[0] + series[1:]


@kernel
def _drifts_and_idleness(changes: Array, live: Flags) -> tuple[Array, Array]:
    days, moves, sums, squares = np.zeros((4, changes.shape[1]))
    for t in range(len(changes)):
        for i in range(changes.shape[1]):
            days[i] += live[t, i]
            moves[i] += changes[t, i] != 0
            sums[i] += changes[t, i]
            squares[i] += changes[t, i] ** 2
    days = np.maximum(days, 1.0)
    means = sums / days
    is_clear = means**2 * days > _DRIFT_ERRORS**2 * (squares / days - means**2)
    return np.where(is_clear, means, 0.0), 1 - moves / days


def _counts(flags: Flags) -> tuple[Flags, Array]:
    """Which columns have any, and how many each row has."""
    numbers = flags.astype(float)
    return np.ones(len(flags)) @ numbers > 0, numbers @ np.ones((flags.shape[1], 1))


@kernel
def _residuals(changes: Array, betas: Array, market: Array, counted: Flags) -> Array:
    e = np.empty(changes.shape)
    for t in range(len(changes)):
        move = market[t, 0]
        for i in range(changes.shape[1]):
            e[t, i] = (changes[t, i] - betas[t, i] * move) * counted[t, i]
    return e


@kernel
def _standardised(
    changes: Array, betas: Array, market: Array, market_h: Array, e: Array, h: Array, factors: Array
) -> tuple[Array, Array]:
    """The series, and the innovations."""
    days, n = changes.shape
    series, innovations = np.empty((days, 1 + n)), np.empty((days, n))
    for t in range(days):
        variance, factor = market_h[t, 0], factors[t]
        series[t, 0] = market[t, 0] / np.sqrt(variance)
        for i in range(n):
            series[t, 1 + i] = e[t, i] / np.sqrt(h[t, i] * factor)
        for i in range(n):
            total = betas[t, i] ** 2 * variance + h[t, i] * factor
            innovations[t, i] = changes[t, i] / np.sqrt(total)
    return series, innovations


class BlockPaths:
    """The filters of a block on each of many paths, fed one simulated day after another."""

    def __init__(self, block: Block, paths: int) -> None:
        self._block = block
        pairs = zip(block.market, block.residuals, strict=True)
        self._start = start = Variances(*(np.hstack(pair) for pair in pairs))
        self._recent, self._h = (x.repeat(paths).reshape(-1, paths) for x in start[2:4])
        self._common = np.full(paths, block.common.factor)

    def advance(self, draws: Floats) -> Floats:
        """A day's unexplained changes less drifts, from draws at the first day's volatilities."""
        block, state = self._block, (self._recent, self._h, self._common)
        return _advance(draws, block.shares, block.betas, self._start, block.common, *state)


@kernel
def _advance(
    draws: Floats,
    shares: Array,
    betas: Array,
    start: Variances,
    common: CommonVolatility,
    recent: Array,
    h: Array,
    factors: Array,
) -> Floats:
    n, paths = draws.shape
    drawn, surprises, changes = np.zeros(paths), np.zeros(paths), np.empty_like(draws)
    for i in range(n):
        for p in range(paths):
            drawn[p] += shares[i] * draws[i, p]
    market = drawn * np.sqrt(np.minimum(h[0] / start.variance[0], HIGHEST_GROWTH))
    residual = np.empty(paths)
    _feed(market, start, 0, recent[0], h[0])
    for i in range(n):
        variances, beta = h[i + 1], betas[i]
        first, scale = start.variance[i + 1] * common.factor, start.scale[i + 1]
        for p in range(paths):
            growth = min(variances[p] * factors[p] / first, HIGHEST_GROWTH)
            residual[p] = (draws[i, p] - beta * drawn[p]) * np.sqrt(growth)
            changes[i, p] = beta * market[p] + residual[p]
            surprises[p] += abs(shares[i]) * surprise(residual[p], variances[p] * scale)
        _feed(residual, start, i + 1, recent[i + 1], variances)
    for p in range(paths):
        factors[p] = next_common(factors[p], common.reaction, surprises[p] / common.typical)
    return changes


@kernel
def _feed(x: Array, start: Variances, series: int, recent: Array, h: Array) -> None:
    a, g, b = start.constants[0, series], start.constants[1, series], start.constants[2, series]
    long_run = start.long_run[series]
    for p in range(len(x)):
        recent[p] = next_level(recent[p], x[p])
        h[p] = next_variance(h[p], x[p], long_run, recent[p], a, g, b)
