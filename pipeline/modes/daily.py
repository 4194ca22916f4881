"""The daily run: tomorrow's forecast, and any that were missed. What is published stays."""

import logging
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pipeline import forecasts
from pipeline.errors import InputError, LateDataError
from pipeline.forecasts import IDENTITY, Forecasts
from pipeline.job import Job
from pipeline.market import Market
from pipeline.modes import revisions
from pipeline.modes.calendar import Calendar
from pipeline.modes.mode import NoTradingDay
from pipeline.settings import Settings
from pipeline.store.folder import Store

# In a smaller universe, most prices may well close unchanged.
_FEWEST_TO_JUDGE = 5

_log = logging.getLogger("hkc")


@dataclass(frozen=True)
class Daily:
    """Without `as_of`, the day is the calendar's last session before `now`, or the data's last."""

    kind: ClassVar[str] = "daily"

    as_of: date | None = None
    calendar: Calendar = Calendar(None)  # noqa: RUF009  It is immutable.
    restate: date | None = None
    limit: float | None = None
    now: datetime | None = None

    @property
    def until(self) -> date | None:
        if self.as_of is None and self.calendar.exchange:
            return self.calendar.last_closed(self.now or datetime.now(UTC))
        return self.as_of

    @property
    def options(self) -> dict[str, Any]:
        restate = self.restate and self.restate.isoformat()
        return {"calendar": self.calendar.exchange, "restate": restate, "limit": self.limit}

    def last_row(self, market: Market, settings: Settings) -> int:
        last = market.dates[-1].date()
        day = self.until or last
        if self.until is None and self.calendar.after(last, 1) < date.today():
            _log.warning(
                "The prices end on %s, so this is not today's forecast. With --calendar, late "
                "prices are an error.",
                last,
            )
        if (row := int(market.dates.get_indexer(pd.DatetimeIndex([day]))[0])) < 0:
            self._explain_absence(day, market)
        if row + 1 < settings.window:
            raise InputError(
                f"The history is too short: {row + 1} returns up to {day}, where the window needs "
                f"{settings.window}. Give more data, or lower --window."
            )
        _check_fresh(market, row)
        return row

    def _explain_absence(self, day: date, market: Market) -> None:
        first, last = (market.dates[i].date() for i in (0, -1))
        if day < first:
            raise InputError(f"--as-of is {day}, but the returns begin on {first}.")
        if not self.calendar.is_session(day) or (day < last and not self.calendar.exchange):
            raise NoTradingDay(f"{day} was not a trading day. Nothing to do.")
        raise LateDataError(
            f"There are no new prices for {day}: the last are of {last}. Nothing was published. "
            "Run again when they have arrived."
        )

    def rows(self, market: Market, settings: Settings, last_row: int, store: Store) -> list[int]:
        published = store.table("forecasts")
        if published is None:
            return [last_row]
        if (horizon := published["horizon"].iloc[0]) != settings.horizon:
            raise InputError(
                f"{store.path} holds {horizon}-day forecasts. Keep --horizon {horizon}, or choose "
                "another --out."
            )
        wanted = market.dates > published["as_of"].max()
        if self.restate is not None:
            wanted |= market.dates.isin(published["as_of"]) & (market.dates.date >= self.restate)
        return [*np.flatnonzero(wanted[:last_row]).tolist(), last_row]

    def publish(self, job: Job) -> None:
        fresh = forecasts.gather(job, lambda row: self._date_after(job, row))
        self._warn_of_missing_sessions(job)
        published = Forecasts.load(job.store)
        if published is not None:
            revisions.warn_of_changes(job)
            if self.restate is None:
                revisions.warn_of_other_figures(job, published, fresh)
            else:
                revisions.restate(job, published, forecasts.with_outcomes(job, fresh))
            fresh = _extended(published, fresh)
        forecasts.with_outcomes(job, fresh).save(job.store, twice=True)

    def _date_after(self, job: Job, row: int) -> date:
        end, last = row + job.plan.settings.horizon, len(job.plan.market.dates) - 1
        return (
            job.plan.day(end)
            if end <= last
            else self.calendar.after(job.plan.day(last), end - last)
        )

    def _warn_of_missing_sessions(self, job: Job) -> None:
        for row in job.plan.rows if self.calendar.exchange else ():
            if (expected := self.calendar.after(job.plan.day(row - 1), 1)) < job.plan.day(row):
                job.warn(
                    f"There are no prices for the session of {expected}, so the return of "
                    f"{job.plan.day(row)} covers more than one day."
                )


def _check_fresh(market: Market, row: int) -> None:
    """A file that arrived with most of yesterday's prices is as good as late."""
    alive = ~np.isnan(market.returns[row])
    old = market.carried[row] | ((market.returns[row] == 0) & (alive.sum() >= _FEWEST_TO_JUDGE))
    if old[alive].mean() > 0.5:
        raise LateDataError(
            f"The prices of {market.dates[row].date()} are stale: {old[alive].sum()} of "
            f"{alive.sum()} are missing or unchanged. Nothing was published. Run again when they "
            "have arrived."
        )


def _extended(published: Forecasts, fresh: Forecasts) -> Forecasts:
    """A published figure is never replaced. A day that failed has none, so it may be."""
    old = published.table
    retried = old["var"].isna() & old["as_of"].isin(fresh.table["as_of"])
    table = pd.concat([old[~retried], fresh.table, old[retried]]).drop_duplicates(IDENTITY)
    table = table.sort_values("as_of", kind="stable", ignore_index=True)
    distributions = pd.concat([published.distributions, fresh.distributions])
    distributions = distributions[distributions["key"].isin(table["key"])]
    distributions = distributions.drop_duplicates(["key", "book"])
    return Forecasts(table, distributions.sort_values("as_of", kind="stable", ignore_index=True))
