"""Which model forecasts best, and is its lead more than luck?"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import combinations, permutations
from typing import Any

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.losses import fz0_loss, quantile_loss
from pipeline.backtests.outcome import Undefined
from pipeline.backtests.series import Series
from pipeline.backtests.verdict import FEWEST_EXPECTED_HITS
from pipeline.base.names import counted

_LOSSES: dict[str, tuple[Callable[[Series], Array], tuple[str, ...]]] = {
    "quantile": (quantile_loss, ()),
    "fz0": (fz0_loss, ("es",)),
}
_MCS_SIZE = 0.10
_MCS_RESAMPLES = 2000
_ROUNDING = 1e-12
# Returns that went through different files agree to about this share of their size.
_SAME_RETURNS = 1e-3


@dataclass(frozen=True)
class Contest:
    """The models of one book at one level, on the days that they all have, under one loss."""

    loss: str
    entrants: Sequence[Series]

    def ranking(self) -> list[dict[str, Any]]:
        rows = [
            {**series.key, "loss": self.loss, "days": len(series), "note": ""}
            for series in self.entrants
        ]
        try:
            means = np.array([losses.mean() for losses in self._losses])
            for row, mean in zip(rows, means, strict=True):
                row.update(mean_loss=mean, rank=1 + np.count_nonzero(means < mean))
            self._require_evidence()
            best = int(np.argmin(means))
            for i, row in enumerate(rows):
                row.update(self._pair(i, best) if i != best else {})
            p_values = confidence_set(self._losses, self.entrants[0].seed)
            for row, p in zip(rows, p_values, strict=True):
                row.update(mcs_p=p, in_mcs=p >= _MCS_SIZE)
        except Undefined as reason:
            for row in rows:
                row["note"] = reason.note
        return sorted(rows, key=lambda row: row.get("rank", 0))

    def pairs(self) -> list[dict[str, Any]]:
        return [self._pair(i, j) for i, j in permutations(range(len(self.entrants)), 2)]

    def _pair(self, i: int, j: int) -> dict[str, Any]:
        row = {**self.entrants[i].key, "loss": self.loss, "against": self.entrants[j].model}
        try:
            losses = self._losses
            self._require_evidence()
            statistic, p = diebold_mariano(losses[i], losses[j])
        except Undefined as reason:
            return {**row, "note": reason.note}
        return {**row, "dm_statistic": statistic, "dm_p": p, "note": ""}

    @cached_property
    def _losses(self) -> Array:
        """One row for each model."""
        if len(self.entrants[0]) == 0:
            raise Undefined("there is no day that every model has")
        returns = np.array([series["realized"] for series in self.entrants])
        if np.ptp(returns, axis=0).max() > _SAME_RETURNS * np.abs(returns).max():
            raise Undefined("the models' realized returns differ: they are not of one book")
        return np.array([_LOSSES[self.loss][0](series) for series in self.entrants])

    def _require_evidence(self) -> None:
        """Until exceptions are to be expected, the lowest VaR always wins, and seems to by far."""
        if len(self.entrants) < 2:
            raise Undefined("there is no other model to compare with")
        series = self.entrants[0]
        if len(series) * series.tail_probability < FEWEST_EXPECTED_HITS:
            raise Undefined(
                f"too few exceptions are expected in {counted(len(series), 'common day')}"
            )


def contests(all_series: Sequence[Series]) -> Iterator[Contest]:
    by_book_and_level = defaultdict(list)
    for series in all_series:
        by_book_and_level[series.book, series.level].append(series)
    for rivals in by_book_and_level.values():
        for loss, (_, needs) in _LOSSES.items():
            entrants = [s.having(*needs) for s in rivals if set(needs) <= s.columns.keys()]
            if entrants:
                yield Contest(loss, _on_common_days(entrants))


def _on_common_days(entrants: list[Series]) -> list[Series]:
    if all(np.array_equal(series.dates, entrants[0].dates) for series in entrants):
        return entrants
    common = reduce(np.intersect1d, (series.dates for series in entrants))
    return [series.select(np.isin(series.dates, common)) for series in entrants]


def diebold_mariano(first: Array, second: Array) -> tuple[float, float]:
    """The statistic and its two-sided p-value. A negative statistic favours the first losses."""
    if _parallel(first, second):
        raise Undefined("the two losses differ by the same amount every day")
    difference = first - second
    n = len(difference)
    centred = difference - difference.mean()
    lags = int(4 * (n / 100) ** (2 / 9))
    variance = np.mean(centred**2) + 2 * sum(
        (1 - lag / (lags + 1)) * np.sum(centred[lag:] * centred[:-lag]) / n
        for lag in range(1, lags + 1)
    )
    statistic = difference.mean() * np.sqrt((n - 1) / variance)
    return statistic, 2 * special.stdtr(n - 1, -abs(statistic))


def confidence_set(losses: Array, seed: int) -> Array:
    """Each row's p-value for the model confidence set of Hansen, Lunde and Nason, by the range.

    These are arch's p-values. But arch resamples anew for each contest, and is slow to import.
    """
    # Models with the same losses enter once, since each difference is divided by its deviation.
    first = [next(i for i, other in enumerate(losses) if (other == row).all()) for row in losses]
    kept, which = np.unique(first, return_inverse=True)
    distinct, p_values = losses[kept], np.ones(len(kept))
    if len(kept) == 1:
        return p_values[which]
    if any(_parallel(first, second) for first, second in combinations(distinct, 2)):
        raise Undefined("two models' losses differ by the same amount every day")
    means, days = distinct.mean(axis=1), losses.shape[1]
    resampled = np.hstack([distinct @ counts.T for counts in _resamples(days, seed)]) / days
    leads = means[:, None] - means
    errors = resampled[:, None] - resampled - leads[:, :, None]
    deviations = np.sqrt((errors**2).mean(axis=2) + np.eye(len(kept)))
    leads, errors = leads / deviations, errors / deviations[:, :, None]
    left, p = list(range(len(kept))), 0.0
    while len(left) > 1:
        among = np.ix_(left, left)
        p = max(p, np.mean(leads[among].max() < errors[among].max(axis=(0, 1))))
        p_values[left.pop(leads[among].max(axis=1).argmax())] = p
    return p_values[which]


@lru_cache(maxsize=2)
def _resamples(days: int, seed: int) -> list[np.ndarray]:
    """How often each day is in each resample of the stationary bootstrap, a few rows at a time."""
    rng, place = np.random.default_rng(seed), np.arange(days)
    counts = np.empty((_MCS_RESAMPLES, days), np.uint16)
    for row in counts:
        starts, is_new = rng.integers(days, size=days), rng.random(days) <= 1 / int(np.sqrt(days))
        begun = np.maximum.accumulate(place * is_new)
        row[:] = np.bincount((starts[begun] + place - begun) % days, minlength=days)
    return np.array_split(counts, 1 + counts.size // 2**16)


def _parallel(first: Array, second: Array) -> bool:
    return bool(np.ptp(first - second) <= _ROUNDING * np.abs([first, second]).max())
