"""News comes in bursts: when many residuals were large today, all are for a few days."""

from typing import NamedTuple

import numpy as np

from hkc_core.arrays import Array, kernel
from pipeline.market.runs import Flags
from pipeline.models.covariance.filters import ENOUGH, LARGEST_SQUARE, TINY

_REACTION, _MEMORY = 0.25, 0.6


class Burst(NamedTuple):
    """A short-lived factor on the variances of all residuals, as it stands at the window's end."""

    factor: float
    reaction: float
    typical: float
    """The window's mean of `surprise`."""


@kernel
def surprise(x: float, h: float) -> float:
    return min(x * x / h, LARGEST_SQUARE)


@kernel
def next_burst(factor: float, reaction: float, relative_surprise: float) -> float:
    return 1 + _MEMORY * (factor - 1) + reaction * (relative_surprise - 1)


def bursts(x: Array, h: Array, counted: Flags) -> tuple[Array, Burst]:
    """The factor before each day and after the last, from the residuals that are `counted`."""
    n = int(counted.any(axis=0).sum())
    reaction = _REACTION * max(n - 1, 0) / (n + 1)  # Few residuals are a noisy witness.
    factors, surprises, typical = _bursts(x, h, counted, reaction)
    foretold = factors[:-1] - 1
    borne_out = foretold @ (surprises - 1) / (foretold @ foretold + TINY)
    trust = float(np.clip(borne_out / ENOUGH, 0, 1))
    factors = 1 + trust * (factors - 1)
    return factors, Burst(factors[-1], trust * reaction, typical)


@kernel
def _bursts(x: Array, h: Array, counted: Flags, reaction: float) -> tuple[Array, Array, float]:
    days, n = x.shape
    sums, counts = np.zeros(days), np.zeros(days)
    for t in range(days):
        for i in range(n):
            sums[t] += counted[t, i] * surprise(x[t, i], h[t, i])
            counts[t] += counted[t, i]
    typical, factors = (sums.sum() + TINY) / (counts.sum() + TINY), np.ones(days + 1)
    relative = np.where(counts > 0, sums / counts / typical, 1.0)
    for t in range(days):
        factors[t + 1] = next_burst(factors[t], reaction, relative[t])
    return factors, relative, typical
