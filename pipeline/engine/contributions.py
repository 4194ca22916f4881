"""Euler contributions: each position's mean loss where the portfolio loses its VaR, or more."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hkc_core.arrays import Array
from pipeline.base.errors import ForecastError
from pipeline.engine.gains import Valuation
from pipeline.engine.outcomes import Outcomes
from pipeline.engine.quantiles import Ranked
from pipeline.engine.simulator import Simulator
from pipeline.scenarios.source import Batch

# The VaR's neighbourhood reaches this share of the tail probability to either side...
_BANDWIDTH = 0.5
# ...and at least this many scenarios, which matters where a short history is all there is.
_FEWEST_NEIGHBOURS = 10
# Single precision leaves about 1e-7 unexplained. That much goes to the largest contribution.
_ROUNDING = 1e-4


class Contributions(NamedTuple):
    """One value for each line of a valuation. They sum to the portfolio's VaR and ES."""

    var: Array
    es: Array


def contributions(
    simulator: Simulator, valuation: Valuation, outcomes: Outcomes, tails: list[float]
) -> list[Contributions]:
    """For each tail probability. `outcomes` must be the simulator's for this valuation."""
    return split_by(simulator, valuation, outcomes, tails, valuation.weighted_gains_in)


def contributions_of_parts(
    simulator: Simulator,
    whole: Valuation,
    outcomes: Outcomes,
    tails: list[float],
    parts: Sequence[tuple[float, Valuation]],
) -> list[Contributions]:
    """Of books whose multiples add up to `whole`."""

    def gains(batch: Batch, weights: Array) -> Array:
        sums = [x * part.weighted_gains_in(batch, weights).sum(axis=1) for x, part in parts]
        return np.column_stack(sums)

    return split_by(simulator, whole, outcomes, tails, gains)


def split_by(
    simulator: Simulator,
    valuation: Valuation,
    outcomes: Outcomes,
    tails: list[float],
    weighted_gains: Callable[[Batch, Array], Array],
) -> list[Contributions]:
    # Each contribution is a weighted sum over the scenarios, so they need not all be held at once.
    ranked = outcomes.ranked
    weights = np.array([w for t in tails for w in (_at_var(ranked, t), _beyond(ranked, t))])
    in_drawn_order = np.empty_like(weights)
    in_drawn_order[:, ranked.order] = weights
    losses, done = np.zeros((len(weights), 1)), 0
    for batch in simulator.batches(valuation):
        own = in_drawn_order[:, done : done + len(batch.weights)]
        losses = losses - weighted_gains(batch, own)
        done += len(batch.weights)
        if done == len(outcomes):
            break
    totals = np.array([outcomes.risk(tail)[:2] for tail in tails]).ravel()
    rest = totals - losses.sum(axis=1)
    if (np.abs(rest) > _ROUNDING * (np.abs(losses).sum(axis=1) + outcomes.volatility)).any():
        raise ForecastError("The contributions do not add up to the book's figures.")
    losses[np.arange(len(losses)), np.abs(losses).argmax(axis=1)] += rest
    return [Contributions(*pair + 0.0) for pair in losses.reshape(len(tails), 2, -1)]


def _beyond(ranked: Ranked, tail: float) -> Array:
    """The weights of the mean over the tail. The scenario at the VaR fills what is left of it."""
    rank, weights = ranked.rank(tail), np.zeros(len(ranked.gains))
    weights[:rank] = ranked.probabilities[:rank] / tail
    weights[rank] = 1 - weights.sum()
    return weights


def _at_var(ranked: Ranked, tail: float) -> Array:
    """The weights of a local linear regression on the portfolio's gain, read off at the VaR."""
    rank = int(ranked.rank(tail))
    first, last = ranked.rank(tail * np.array([1 - _BANDWIDTH, 1 + _BANDWIDTH]))
    near = slice(
        max(min(first, rank - _FEWEST_NEIGHBOURS), 0), max(last, rank + _FEWEST_NEIGHBOURS) + 1
    )
    p = ranked.probabilities[near] / ranked.probabilities[near].sum()
    distance = ranked.gains[near] - ranked.gains[rank]
    centred = distance - p @ distance
    weights = np.zeros(len(ranked.gains))
    weights[near] = p * (1 - (p @ distance) * centred / (p @ centred**2 or 1.0))
    return weights
