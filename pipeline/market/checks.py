"""Look for faults in cleaned data. The checks only report: none of them changes a number."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pipeline.market.cleaning import Cleaned
from pipeline.market.closures import Closures, closures_in_hindsight
from pipeline.market.day_runs import STALE_RUN, Flags, runs
from pipeline.market.factors import FactorClass
from pipeline.market.findings import Finding
from pipeline.market.large_moves import FEWEST_FOR_A_MARKET, SPIKE_DAYS, large_moves, move_label
from pipeline.reading.dates import Days

LONGEST_CLOSURE = 7  # calendar days from one close to the next, as in September 2001
THIN_SHARE = 0.25  # of the assets move on a thin day

# A rounded rate or a pegged currency often stands still. Its run is stale if it is this unlikely,
STALE_CHANCE = 1e-7
STALE_JUDGED = 60  # by the share of unchanged days among these before it.


def check(data: Cleaned, max_gap: int, kind: FactorClass = "price") -> list[Finding]:
    own = _Checks(data, max_gap, kind)
    days = own.odd_days() if kind == "price" else ()
    return [*own.gaps(), *own.stale_runs(), *days, *large_moves(data, kind)]


def missing_days(dates: Days) -> Iterator[Finding]:
    steps = np.diff(dates).astype(int)
    for row in np.flatnonzero(steps > LONGEST_CLOSURE):
        detail = f"{steps[row]} calendar days from one close to the next"
        yield Finding("missing-days", "", dates[row], dates[row + 1], detail, steps[row])


class _Checks:
    def __init__(self, data: Cleaned, max_gap: int, kind: FactorClass) -> None:
        self._data, self._max_gap, self._kind = data, max_gap, kind

    def gaps(self) -> Iterator[Finding]:
        data = self._data
        holidays = np.zeros_like(data.quoted)
        for column, first, last in runs(~data.quoted):
            days, span = last - first + 1, slice(first, last + 1)
            if first and not np.isnan(data.values[last, column]):
                holidays[span, column] = self._blank.days[span, column]
                days -= int((holidays[span, column] | self._weekends[span]).sum())
            if days:
                kind = self._kind_of_gap(column, first, last, days)
                detail = f"{days} day{'s' * (days > 1)} without a value"
                yield Finding(
                    kind, data.assets[column], data.dates[first], data.dates[last], detail, days
                )
        for column in np.flatnonzero(holidays.any(axis=0)).tolist():
            dates, calendar = data.dates[holidays[:, column]], self._blank.calendars[column]
            detail = f"{len(dates)} holiday{'s' * (len(dates) > 1)}, like those of {calendar}"
            yield Finding("closed", data.assets[column], dates[0], dates[-1], detail, len(dates))

    def stale_runs(self) -> Iterator[Finding]:
        """Each from the close that is repeated. A stray tick or two does not end it."""
        data = self._data
        spells: list[list[int]] = []
        for column, first, last in runs(data.returns == 0, STALE_RUN):
            if not self._is_stale(column, first, last):
                continue
            if spells and spells[-1][0] == column and first - spells[-1][2] <= SPIKE_DAYS:
                spells[-1][2] = last
            else:
                spells.append([column, first, last])
        for column, first, last in spells:
            days = int((data.returns[first : last + 1, column] == 0).sum())
            detail = f"unchanged on {days} days"
            if last + 1 < len(data.dates) and np.isfinite(data.returns[last + 1, column]):
                detail += f", then {move_label(data.returns[last + 1, column], self._kind)}"
            start, end = data.dates[[max(first - 1, 0), last]]
            yield Finding("stale", data.assets[column], start, end, detail, days)

    def odd_days(self) -> Iterator[Finding]:
        data = self._data
        alive, moved = np.isfinite(data.returns), (np.abs(data.returns) > 0).sum(axis=1)
        for row in np.flatnonzero(_thin(moved, alive.sum(axis=1))):
            # On a holiday of most of them, the others may move. Those on holiday may not.
            on_holiday = self._unchanged.due[row]
            strays = (on_holiday & (np.abs(data.returns[row]) > 0)).any()
            if strays or _thin(moved[row], (alive[row] & ~on_holiday).sum()):
                detail = f"only {moved[row]} of {alive[row].sum()} assets moved"
                yield Finding("thin-day", "", data.dates[row], data.dates[row], detail, -moved[row])
        yield from missing_days(data.dates)

    def _kind_of_gap(self, column: int, first: int, last: int, days: int) -> str:
        final = len(self._data.dates) - 1
        if first and days <= self._max_gap:
            return "gap"
        if first and last == final:
            return "ended"  # A tenor's file may have stopped, so this stays suspect.
        if (
            self._kind == "zero rate"
            and self._data.quoted[first : last + 1].any(axis=1).mean() > 0.9
        ):
            return "tenor"
        return "long-gap" if first else "no-data" if last == final else "late-start"

    def _is_stale(self, column: int, first: int, last: int) -> bool:
        data, span = self._data, slice(first, last + 1)
        if not data.quoted[span, column].any():
            return False  # reported as a gap
        days, shortest = np.ones(last - first + 1, bool), STALE_RUN
        if self._kind != "price":
            before = data.returns[max(first - STALE_JUDGED, 0) : first, column]
            share = ((before == 0).sum() + 1) / (np.isfinite(before).sum() + 2)
            shortest = max(shortest, math.ceil(math.log(STALE_CHANCE) / math.log(share)))
            days = data.quoted[span, column]
        if shortest <= days.sum() < 3 * shortest:  # Only then can holidays change the verdict.
            days = days & ~self._unchanged.days[span, column]
        return bool(days.sum() >= shortest)

    @cached_property
    def _blank(self) -> Closures:
        return closures_in_hindsight(self._data.dates, ~self._data.quoted)

    @cached_property
    def _unchanged(self) -> Closures:
        """Some vendors fill a holiday with the last close."""
        return closures_in_hindsight(
            self._data.dates, ~self._data.quoted | (self._data.returns == 0)
        )

    @cached_property
    def _weekends(self) -> Flags:
        """On a calendar of seven days, only prices are expected throughout."""
        return ~np.is_busday(self._data.dates) & (self._kind != "price")


def _thin(moved: np.ndarray, alive: np.ndarray) -> np.ndarray:
    return (alive >= FEWEST_FOR_A_MARKET) & (moved < THIN_SHARE * alive)
