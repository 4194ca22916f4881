"""Null hypotheses to draw from, and Dufour's Monte Carlo p-value.

Draws come in numbered batches, each with a generator of its own. So a p-value depends on the
series and the seed alone, and a run with fewer draws sees the beginning of a longer one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol, TypeVar

import numpy as np

from hkc_core.arrays import Array
from pipeline.backtests.hits import Hits, Ragged, Tail
from pipeline.backtests.outcome import at_least

DRAWS = 9999
# Numbers in one batch: few enough to stay in the processor's cache.
_BATCH_SIZE = 2**15
_MOST_ROWS = 2500
# A statistic that is hardly ever defined gets fewer draws; its p-value is coarser but valid.
_MOST_ATTEMPTS_PER_DRAW = 20

_Batch = TypeVar("_Batch")
_Batch_co = TypeVar("_Batch_co", covariant=True)


class Null(Protocol[_Batch_co]):
    def __hash__(self) -> int: ...

    def draw(self, rng: np.random.Generator) -> _Batch_co: ...


def rows_per_batch(numbers_per_row: float) -> int:
    return min(int(_BATCH_SIZE / (numbers_per_row + 1)) + 1, _MOST_ROWS)


@dataclass(frozen=True)
class CorrectModel:
    """Each day is a hit with the nominal probability, whatever came before."""

    days: int
    tail_probability: float

    def draw(self, rng: np.random.Generator) -> Tail:
        n, a = self.days, self.tail_probability
        rows = rows_per_batch(n * a)
        # Geometric waits along one long series, which is then cut into rows.
        clock = np.array([-1])
        while clock[-1] < rows * n:
            waits = rng.standard_exponential(int(1.05 * rows * n * a) + 10) / -np.log1p(-a)
            clock = np.append(clock, clock[-1] + np.cumsum(waits.astype(np.int64) + 1))
        row, day = np.divmod(clock[1 : np.searchsorted(clock, rows * n)], n)
        on = Ragged(day + 1, np.bincount(row, minlength=rows))
        return Tail(n, a, on, 1 - rng.random(len(day)))


@dataclass(frozen=True)
class RandomPlacement:
    """The observed number of hits falls on random days: independence at any hit rate."""

    days: int
    tail_probability: float
    count: int

    def draw(self, rng: np.random.Generator) -> Hits:
        rows = rows_per_batch(self.count)
        # Under a flat Dirichlet law, every split of the quiet days is equally likely.
        shares = rng.dirichlet(np.ones(self.count + 1), rows)
        quiet = rng.multinomial(self.days - self.count, shares)
        on = np.cumsum(quiet[:, :-1] + 1, axis=1).ravel()
        return Hits(self.days, self.tail_probability, Ragged(on, np.full(rows, self.count)))


def simulate(
    statistic: Callable[[_Batch], Array], null: Null[_Batch], seed: int, draws: int
) -> Array:
    """Values of the statistic under the null. Where it is undefined (NaN), draw again."""
    kept: list[Array] = []
    found = tried = 0
    while found < draws and tried < _MOST_ATTEMPTS_PER_DRAW * DRAWS:
        values = statistic(_batch(null, seed, len(kept)))  # type: ignore[arg-type]
        kept.append(values[~np.isnan(values)])
        found += len(kept[-1])
        tried += len(values)
    return np.concatenate(kept)[:draws]


# For statistics that use nothing but the batch, so that models and books share the work.
null_distribution = lru_cache(maxsize=512)(simulate)


def p_value(observed: float, simulated: Array) -> float:
    """Large values reject. All ties count, so that no verdict hangs on a random tie-break."""
    return (1 + np.count_nonzero(at_least(simulated, observed))) / (1 + len(simulated))


@lru_cache(maxsize=24)
def _batch(null: Null[object], seed: int, number: int) -> object:
    return null.draw(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[number])))
