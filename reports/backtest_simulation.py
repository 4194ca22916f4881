"""Simulated returns whose true forecasts are known, for the backtests' study and benchmark."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from hkc_core.arrays import Array
from pipeline.base.levels import tail_probability
from pipeline.engine.distribution import PROBABILITIES

# A daily GARCH(1,1) with a long-run volatility of 1%.
REACTION, MEMORY, VARIANCE = 0.08, 0.90, 1e-4


@dataclass(frozen=True)
class Innovation:
    """Student t, scaled to unit variance."""

    df: float

    @property
    def scale(self) -> float:
        return float(np.sqrt(1 - 2 / self.df))

    def quantile(self, probability: Array | float) -> Array:
        return self.scale * special.stdtrit(self.df, probability)

    def shortfall(self, a: float) -> float:
        df, t = self.df, special.stdtrit(self.df, a)
        density = (1 + t**2 / df) ** (-(df + 1) / 2) / (np.sqrt(df) * special.beta(df / 2, 0.5))
        return self.scale * density / a * (df + t**2) / (df - 1)

    def forecasts(self, returns: Array, volatility: Array, level: float) -> dict[str, Array]:
        """Every input of the backtests, for returns forecast as volatility times this law."""
        a = tail_probability(level)
        return {
            "realized": returns,
            "var": -volatility * self.quantile(a),
            "es": volatility * self.shortfall(a),
            "volatility": volatility,
            "pit": special.stdtr(self.df, returns / (volatility * self.scale)),
            "quantiles": np.outer(volatility, self.quantile(PROBABILITIES)),
        }


def garch(
    innovation: Innovation, paths: int, days: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Returns and their true volatility, one row for each path."""
    shocks = innovation.scale * rng.standard_t(innovation.df, (days, paths))
    variance = np.full((days, paths), VARIANCE)
    for day in range(1, days):
        growth = REACTION * shocks[day - 1] ** 2 + MEMORY
        variance[day] = (1 - REACTION - MEMORY) * VARIANCE + growth * variance[day - 1]
    volatility = np.sqrt(variance)
    return (volatility * shocks).T.copy(), volatility.T.copy()


def _sold_put(days_left: int, distance: float, rng: np.random.Generator, days: int) -> Array:
    """Sold anew each day, `distance` deviations to expiry below the price, in a normal model."""

    def value(above: Array | float, left: int) -> Array:
        if left == 0:
            return np.maximum(-above, 0)
        z = above / np.sqrt(left)
        return np.sqrt(left) * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * special.ndtr(-z))

    above = distance * np.sqrt(days_left)
    return value(above, days_left) - value(above + _moves(rng, days), days_left - 1)


def _moves(rng: np.random.Generator, days: int) -> Array:
    return Innovation(5).scale * rng.standard_t(5, days)


def _jumps(premium: float, rng: np.random.Generator, days: int) -> Array:
    """Small noise, and on one day in fifty a loss of twenty times its size."""
    jumps = rng.exponential(20, days) * (rng.random(days) < 0.02)
    return premium + rng.standard_normal(days) - jumps


# From a generator and a number of days, to daily gains.
SKEWED_BOOKS: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "put, 20 days, far out": partial(_sold_put, 20, 1.5),
    "put, 3 days, far out": partial(_sold_put, 3, 2.0),
    "put, last day": partial(_sold_put, 1, 2.0),
    "hedged straddle": lambda rng, days: 1 - _moves(rng, days) ** 2,
    "jumps, paid for": partial(_jumps, 0.4),
    "jumps, unpaid": partial(_jumps, 0.0),
}


def as_table(forecasts: dict[str, Array], **constants: float | str) -> pd.DataFrame:
    dates = pd.bdate_range("2000-01-03", periods=len(forecasts["var"]))
    columns = {name: list(v) if v.ndim == 2 else v for name, v in forecasts.items()}
    return pd.DataFrame({"date": dates, **constants, **columns})
