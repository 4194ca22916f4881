"""Tests that ask of each wait for a hit whether it fits the nominal rate."""

import numpy as np

from hkc_core.arrays import Array
from pipeline.backtests.hits import Hits
from pipeline.backtests.outcome import Outcome, chi_square, rate_ratio, require_hits
from pipeline.backtests.series import Series


def first_failure(series: Series) -> Outcome:
    require_hits(series.count, 1)
    statistic, p = series.monte_carlo(_first_wait, series.hits, series.correct_model)
    return chi_square(statistic, 1, p)


def haas(series: Series) -> Outcome:
    require_hits(series.count, 1)
    statistic, p = series.monte_carlo(_waits_and_count, series.hits, series.correct_model)
    return chi_square(statistic, series.count + 1, p)


def haas_independence(series: Series) -> Outcome:
    """Given the number of hits, the statistic is large when they bunch, small when regular."""
    require_hits(series.count, 1)
    statistic, p = series.monte_carlo(_all_waits, series.hits, series.random_placement)
    return chi_square(statistic, series.count, p)


def _first_wait(hits: Hits) -> Array:
    return _by_wait(hits)[hits.on.first]


def _all_waits(hits: Hits) -> Array:
    total = hits.waits.sum(_by_wait(hits)[hits.waits.values])
    return np.where(hits.count > 0, total, np.nan)


def _waits_and_count(hits: Hits) -> Array:
    return _all_waits(hits) + rate_ratio(hits.count, hits.days - hits.count, hits.tail_probability)


def _by_wait(hits: Hits) -> Array:
    """Entry w is Kupiec's statistic for one hit in w days. Entry 0, for no hit, is NaN."""
    quiet = np.arange(hits.waits.values.max(initial=0))
    return np.append(np.nan, rate_ratio(np.ones_like(quiet), quiet, hits.tail_probability))
