"""Is the number of hits right?"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.outcome import Outcome, at_least, chi_square, rate_ratio
from pipeline.backtests.series import Series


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
    """The binomial probabilities of 0 to n hits."""
    x = np.arange(n + 1)
    return np.exp(log_choose(n, x) + x * np.log(a) + (n - x) * np.log1p(-a))


def log_choose(n: int | NDArray[Any], k: NDArray[Any]) -> Array:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)
