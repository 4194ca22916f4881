"""Null hypotheses to draw from, and Dufour's Monte Carlo p-value.

Draws come in numbered batches, each with a generator of its own. So a p-value depends on the
series and the seed alone, and a run with fewer draws sees the beginning of a longer one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol, TypeVar

import numpy as np

from hkc_core.arrays import Array
from pipeline.backtests.hits import Hits, Integers, Ragged, Tail
from pipeline.backtests.outcome import at_least

DRAWS = 9999
# Numbers in one batch: few enough to stay in the processor's cache.
_BATCH_SIZE = 2**15
# The first batches are smaller, for runs with few draws.
_FIRST_ROWS = (200, 800)
# A statistic that is hardly ever defined gets fewer draws; its p-value is coarser but valid.
_MOST_ATTEMPTS = 20 * DRAWS
# Numbers in a stretch of batches. With `prepared`'s cache, this bounds the memory.
_STRETCH_SIZE = 2**18

_Batch = TypeVar("_Batch")
_Prepared = TypeVar("_Prepared")
_Batch_co = TypeVar("_Batch_co", covariant=True)


class Null(Protocol[_Batch_co]):
    """A null hypothesis. It is a cache key, so it must not change."""

    @property
    def most_rows(self) -> int: ...

    def draw(self, rows: int, rng: np.random.Generator) -> _Batch_co: ...

    def __hash__(self) -> int: ...


def rows_that_fit(numbers_per_row: float) -> int:
    # Every row also has a dozen or so numbers of its own: counts, sums and the like.
    return int(_BATCH_SIZE / (numbers_per_row + 12)) + 1


@dataclass(frozen=True)
class CorrectModel:
    """Each day is an exception with the nominal probability, whatever came before."""

    days: int
    tail_probability: float

    @property
    def expected(self) -> float:
        return self.days * self.tail_probability

    @property
    def most_rows(self) -> int:
        return rows_that_fit(self.expected)

    def draw(self, rows: int, rng: np.random.Generator) -> Tail:
        n, a = self.days, self.tail_probability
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
    """The observed number of exceptions falls on random days: independence at any rate."""

    days: int
    tail_probability: float
    count: int

    @property
    def most_rows(self) -> int:
        return rows_that_fit(self.count)

    def draw(self, rows: int, rng: np.random.Generator) -> Hits:
        n = self.days
        if self.count <= n / 2:
            on = _distinct(n, self.count, rows, rng).ravel()
        else:
            hit = np.ones((rows, n), dtype=bool)
            np.put_along_axis(hit, _distinct(n, n - self.count, rows, rng), False, axis=1)
            on = np.nonzero(hit)[1]
        return Hits(n, self.tail_probability, Ragged(on + 1, np.full(rows, self.count)))


def _distinct(n: int, count: int, rows: int, rng: np.random.Generator) -> Integers:
    """Rows of `count` different numbers below n, sorted. Redrawing repeats favours no number."""
    numbers = rng.integers(n, size=(rows, count), dtype=np.int32)
    while True:
        numbers.sort(axis=1)
        repeats = numbers[:, 1:] == numbers[:, :-1]
        if not repeats.any():
            return numbers.astype(np.int64)
        numbers[:, 1:][repeats] = rng.integers(n, size=np.count_nonzero(repeats))


def simulate(
    statistic: Callable[[_Batch], Array], null: Null[_Batch], seed: int, draws: int
) -> Array:
    """Values of the statistic under the null. Where it is undefined (NaN), draw again."""
    return simulate_stretches(
        lambda numbers: statistic(_batch(null, seed, numbers.start)), null, draws, _STRETCH_SIZE
    )


def simulate_stretches(
    values_in: Callable[[range], Array], null: Null[Any], draws: int, numbers_per_row: float
) -> Array:
    """As `simulate`, from a function of the numbers of several batches in a row.

    It is for a statistic that needs more of a series than its length: see `prepared`.
    """
    kept: list[Array] = []
    found = tried = stop = 0
    while found < draws and tried < _MOST_ATTEMPTS:
        attempts_per_draw = max(tried / max(found, 1), 1)
        enough = min((draws - found) * attempts_per_draw, _MOST_ATTEMPTS - tried)
        start, rows = stop, 0
        while rows < enough and rows * numbers_per_row < _STRETCH_SIZE:
            rows, stop = rows + _rows(null, stop), stop + 1
        values = values_in(range(start, stop))
        kept.append(values[~np.isnan(values)])
        found, tried = found + len(kept[-1]), tried + rows
    return np.concatenate(kept)[:draws]


@lru_cache(maxsize=12)
def prepared(
    prepare: Callable[[list[_Batch]], _Prepared], null: Null[_Batch], seed: int, numbers: range
) -> _Prepared:
    """The part of the work on these batches that all series with this null have in common."""
    return prepare([_batch(null, seed, number) for number in numbers])


# For statistics that use nothing but the batch, so that models and books share the work.
null_distribution = lru_cache(maxsize=512)(simulate)


def p_value(observed: float, simulated: Array) -> float:
    """Large values reject. All ties count, so that no verdict hangs on a random tie-break."""
    return (1 + np.count_nonzero(at_least(simulated, observed))) / (1 + len(simulated))


@lru_cache(maxsize=48)
def _batch(null: Null[Any], seed: int, number: int) -> Any:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[number]))
    return null.draw(_rows(null, number), rng)


def _rows(null: Null[Any], number: int) -> int:
    return min(null.most_rows, _FIRST_ROWS[number]) if number < len(_FIRST_ROWS) else null.most_rows
