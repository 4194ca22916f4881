"""Which days a series answers for: those that are due, and with a calendar those it skipped."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from pipeline.backtests.series import Series
from pipeline.base import tables
from pipeline.base.exchanges import sessions_between

# Accounts are closed some days late. A longer run of forecasts without outcomes is a broken feed.
LONGEST_WAIT = 5


def due(all_series: Sequence[Series], as_of: date | None) -> tuple[Series, ...]:
    """Without the days after `as_of`, unless they have an outcome already."""
    last_due = _last_due(all_series) if as_of is None else np.datetime64(as_of, "D")
    result = []
    for series in all_series:
        # NaT compares as False, so that nothing is due then.
        known = (series.dates.astype("datetime64[D]") <= last_due) | ~np.isnan(series["realized"])
        count = np.flatnonzero(known).max(initial=-1) + 1
        kept = series.select(np.arange(len(series)) < count) if count < len(series) else series
        result.append(replace(kept, awaited=len(series) - int(count)))
    return tuple(result)


def _last_due(all_series: Sequence[Series]) -> np.datetime64:
    """The last day with any outcome, if the forecasts after it can all still be waiting."""
    outcomes, forecasts = (_days_with(name, all_series) for name in ("realized", "var"))
    waiting = forecasts[forecasts > outcomes[-1]] if len(outcomes) else forecasts
    horizon = max((series.horizon for series in all_series), default=1)
    if len(waiting) > max(LONGEST_WAIT, horizon):
        return waiting[-horizon - 1]
    return outcomes[-1] if len(outcomes) else np.datetime64("NaT", "D")


def _days_with(column: str, all_series: Sequence[Series]) -> np.ndarray:
    known = (series.dates[~np.isnan(series[column])] for series in all_series)
    return np.unique(np.concatenate([np.empty(0, tables.DATE), *known]).astype("datetime64[D]"))


def with_sessions(
    all_series: Sequence[Series], exchange: str, holidays: np.ndarray
) -> tuple[Series, ...]:
    """A session between a series' first and last day that has no row becomes a missing day."""
    ends = [day for series in all_series if len(series) for day in series.dates[[0, -1]]]
    if not ends:
        return tuple(all_series)
    span = (day.astype("datetime64[D]").item() for day in (min(ends), max(ends)))
    sessions = np.setdiff1d(sessions_between(exchange, *span).to_numpy("datetime64[D]"), holidays)
    return tuple(_completed(s, sessions) if len(s) and s.horizon == 1 else s for s in all_series)


def _completed(series: Series, sessions: np.ndarray) -> Series:
    days = series.dates.astype("datetime64[D]")
    absent = np.setdiff1d(sessions[(sessions > days[0]) & (sessions < days[-1])], days)
    if not len(absent):
        return series
    at = days.searchsorted(absent)
    columns = {name: np.insert(v, at, np.nan, axis=0) for name, v in series.columns.items()}
    return replace(series, dates=np.insert(series.dates, at, absent), columns=columns)
