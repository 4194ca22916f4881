"""Tests of coverage: is the number of exceptions right, and does one make the next more likely?

Christoffersen's two statistics depend on a series only through four numbers: its exceptions, its
runs of them, and whether its first and last days are exceptions. Enumerating those gives exact
p-values.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.hits import Integers
from pipeline.backtests.outcome import (
    Outcome,
    Undefined,
    at_least,
    best_loglik,
    chi_square,
    rate_ratio,
)
from pipeline.backtests.series import Series

# Exception counts less likely than this are not enumerated. They all count as extreme.
_NEGLIGIBLE = 1e-20


def kupiec(series: Series) -> Outcome:
    n, a = len(series), series.tail_probability
    counts = np.arange(n + 1)
    statistics = rate_ratio(counts, n - counts, a)
    observed = statistics[series.count]
    exact = count_probabilities(n, a)[at_least(statistics, observed)].sum()
    return chi_square(observed, 1, min(exact, 1.0))


def binomial(series: Series) -> Outcome:
    """The exact p-value doubles the smaller tail, so each direction gets half of the size."""
    n, a, x = len(series), series.tail_probability, series.count
    score = (x - n * a) / np.sqrt(n * a * (1 - a))
    exact = 2 * min(special.bdtr(x, n, a), chance_of_at_least(x, n, a), 0.5)
    return Outcome(score, 2 * special.ndtr(-abs(score)), exact)


def chance_of_at_least(count: int, n: int, a: float) -> float:
    return special.bdtrc(count - 1, n, a) if count else 1.0


def count_probabilities(n: int, a: float) -> Array:
    """The binomial probabilities of 0 to n exceptions."""
    x = np.arange(n + 1)
    return np.exp(log_choose(n, x) + x * np.log(a) + (n - x) * np.log1p(-a))


def log_choose(n: int | NDArray[Any], k: NDArray[Any]) -> Array:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


class _Patterns(NamedTuple):
    hits: Integers
    runs: Integers
    first: Integers
    last: Integers


class _ExactNull(NamedTuple):
    independence: Array
    coverage: Array
    probabilities: Array
    left_out: float

    def p_value(self, statistics: Array, observed: float) -> float:
        return min(self.probabilities[at_least(statistics, observed)].sum() + self.left_out, 1.0)


def markov(series: Series) -> Outcome:
    independence, _ = _observed(series)
    null = _exact_null(len(series), series.tail_probability)
    note = "" if 0 < series.count < len(series) else "Uninformative, because all days are alike."
    return chi_square(independence, 1, null.p_value(null.independence, independence), note)


def conditional_coverage(series: Series) -> Outcome:
    statistic = sum(_observed(series))
    null = _exact_null(len(series), series.tail_probability)
    return chi_square(statistic, 2, null.p_value(null.independence + null.coverage, statistic))


def _observed(series: Series) -> tuple[float, float]:
    if len(series) < 2:
        raise Undefined("there is no pair of days")
    hit = series.hit
    runs = hit[0] + np.count_nonzero(hit[1:] & ~hit[:-1])
    pattern = _Patterns(*np.array([[series.count], [runs], [hit[0]], [hit[-1]]], dtype=np.int64))
    independence, coverage = _statistics(pattern, len(series), series.tail_probability)
    return independence[0], coverage[0]


def _statistics(patterns: _Patterns, n: int, a: float) -> tuple[Array, Array]:
    """c_ij counts state i followed by state j, where 1 is an exception."""
    x, runs, first, last = patterns
    c11, c01, c10 = x - runs, runs - first, runs - last
    c00 = n - 1 - c11 - c01 - c10
    log_ratio = best_loglik(c00, c01) + best_loglik(c10, c11) - best_loglik(c00 + c10, c01 + c11)
    counts = np.arange(n + 1)
    return np.maximum(2 * log_ratio, 0), rate_ratio(counts, n - counts, a)[x]


@lru_cache(maxsize=4)
def _exact_null(n: int, a: float) -> _ExactNull:
    of_count = count_probabilities(n, a)
    likely = of_count >= _NEGLIGIBLE
    counts = np.flatnonzero(likely)
    grid = np.meshgrid(counts, np.arange(counts[-1] + 1), [0, 1], [0, 1], copy=False)
    x, runs, first, last = grid
    quiet_runs = runs + 1 - first - last
    possible = _can_split(x, runs) & _can_split(n - x, quiet_runs)
    patterns = _Patterns(*(axis[possible] for axis in grid))
    x = patterns.hits
    log_series = _log_splits(x, patterns.runs) + _log_splits(n - x, quiet_runs[possible])
    probabilities = np.exp(log_series + x * np.log(a) + (n - x) * np.log1p(-a))
    return _ExactNull(*_statistics(patterns, n, a), probabilities, of_count[~likely].sum())


def _can_split(days: Integers, runs: Integers) -> np.ndarray:
    return (np.minimum(days, 1) <= runs) & (runs <= days)


def _log_splits(days: Integers, runs: Integers) -> Array:
    """The ways to cut days into runs. No days make no runs in one way."""
    return log_choose(np.maximum(days - 1, 0), np.maximum(runs - 1, 0))
