"""The daily run: tomorrow's forecast, and any that were missed. What is published stays."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from pipeline.analysis.results import DailyResults
from pipeline.analysis.validation import ended, year_before
from pipeline.backtests.traffic_light import WINDOW
from pipeline.base.errors import InputError, LateDataError
from pipeline.base.names import listing
from pipeline.market import Market
from pipeline.portfolio.firm import Firm
from pipeline.runs import revisions
from pipeline.runs.alerts import mistakes, triggers
from pipeline.runs.alerts.outbox import Alert, Outbox
from pipeline.runs.calendar import Calendar
from pipeline.runs.freshness import OutdatedDataError, fresh_row, require_fresh
from pipeline.runs.job import Job
from pipeline.runs.mode import Mode, NoTradingDay
from pipeline.runs.settings import DailySettings
from pipeline.store.facts import BOOKS, FORECASTS, PNL
from pipeline.store.folder import Store
from pipeline.store.provenance import Manifest, Provenance
from pipeline.store.trees import currencies_of, currency_of

_MOST_WEEKDAYS_BEHIND = 3

_log = logging.getLogger("hkc")


@dataclass(frozen=True)
class Daily(Mode):
    """Without `as_of`, the day is the calendar's last session before `now`, or the data's last.

    `now` is the time for which a run was scheduled, however late it starts.
    """

    kind: ClassVar = DailyResults.kind
    recorded: ClassVar = {"calendar", "restate", "limit"}

    settings: DailySettings
    now: datetime | None = None

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.settings.calendar)

    @cached_property
    def until(self) -> date | None:
        if self.settings.as_of is None and self.calendar.exchange:
            return self.calendar.last_closed(self.now or datetime.now(UTC))
        return self.settings.as_of

    def check_due(self, store: Store) -> None:
        """A scheduled run rests on a holiday, unless the last session is still to be published."""
        if self.now is None or self.settings.as_of is not None or not self.calendar.exchange:
            return
        today = self.now.astimezone(self.calendar.time_zone).date()
        if self.calendar.is_session(today) or not store.exists():
            return
        last, due = store.manifest(), self.calendar.last_closed(self.now)
        if last and last.complete and last.kind == self.kind and last.data_until >= due:
            raise NoTradingDay(f"{today} is not a trading day. Nothing to do.")

    def last_row(self, market: Market, firm: Firm) -> int:
        last, settings = market.dates[-1].date(), self.settings
        if self.until is None and self.calendar.after(last, 1) < date.today():
            _log.warning(
                "The prices end on %s, so this is not today's forecast. With --calendar, late "
                "prices are an error.",
                last,
            )
        day = self.until or last
        row = fresh_row(market, day, self.calendar)
        if row + 1 < settings.window:
            raise InputError(
                f"{market.name}: the history is too short: {row + 1} returns up to {day}, where "
                f"the window needs {settings.window}. Give more data, or lower --window."
            )
        if self.settings.restate is not None and self.settings.restate > day:
            raise InputError(f"--restate is {self.settings.restate}, but this run is as of {day}.")
        held = [name for b in firm.books_at(market, row, settings.window) for name in b.factors]
        require_fresh(market, row, market.table.columns.isin(held))
        return row

    def check_continues(self, store: Store, last: Manifest, provenance: Provenance) -> None:
        """A record that has lost a part is not continued, and its unit and horizon never change."""
        if last.kind != self.kind and not last.complete:
            raise InputError(f"The backtest in {store.path} has not finished. Run it again first.")
        store.record.mend()
        if next(store.record.days(FORECASTS), None) is None:
            return
        if (horizon := last.settings.horizon) != provenance.settings.horizon:
            raise InputError(
                f"{store.path} holds {horizon}-day forecasts. Keep --horizon {horizon}, or choose "
                "another --out."
            )
        was = currency_of(store.record)
        if was and provenance.base_currency not in (None, was):
            raise InputError(
                f"{store.path} holds figures in {was}, and these would be in "
                f"{provenance.base_currency}. Give --base-currency {was}, or choose another --out."
            )
        if last.in_money != provenance.in_money:
            unit = "money" if last.in_money else "fractions of the portfolio's value"
            raise InputError(
                f"{store.path} holds figures in {unit}, and this portfolio's are not. Give it in "
                "the same form as before, or choose another --out."
            )

    def open_record(self, store: Store) -> None:
        store.record.index.has_copy = True

    def known_books(self, store: Store) -> list[str]:
        return [*store.record.versions(BOOKS, columns=["book"])["book"].unique()]

    def rows(self, market: Market, last_row: int, store: Store, run: str) -> list[int]:
        settings, published = self.settings, pd.DatetimeIndex([*store.record.days(BOOKS)])
        repeated = store.record.repeated(run)  # It is taken up from its own first day.
        resumed = repeated.since if repeated else store.record.index.open_from
        wanted = market.dates >= (pd.Timestamp(resumed) if resumed else pd.Timestamp.max)
        if len(published):
            _refuse_back_dating(market.dates[last_row], published, settings)
            self._check_not_behind(market.dates[last_row], published.max(), store)
            wanted |= market.dates > published.max()
            if settings.restate is not None:
                wanted |= market.dates.isin(published) & (market.dates.date >= settings.restate)
        rows = [*np.flatnonzero(wanted[:last_row]).tolist(), last_row]
        if rows[0] + 1 < settings.window:
            raise InputError(
                f"{market.name}: the forecast as of {market.dates[rows[0]].date()} is due too, but "
                f"the data have only {rows[0] + 1} of the {settings.window} returns that it needs. "
                "Give a longer history, or choose another --out."
            )
        return rows

    def _check_not_behind(self, day: pd.Timestamp, newest: pd.Timestamp, store: Store) -> None:
        if self.settings.as_of is None and day < newest:
            ahead = f"{store.path} already has the forecast as of {newest.date()}"
            if self.calendar.exchange:
                raise NoTradingDay(f"This run is for {day.date()}, and {ahead}. Nothing to do.")
            raise LateDataError(
                f"The prices end on {day.date()}, but {ahead}. Nothing was published. Give the "
                "current prices, or name the day with --as-of."
            )

    def require_alive(self, last_close: date) -> None:
        """For a run that had nothing to do. Without a calendar, only this shows a dead feed."""
        settings, today = self.settings, self.now.date() if self.now else date.today()
        behind = np.busday_count(last_close + timedelta(1), today + timedelta(1))
        if behind > _MOST_WEEKDAYS_BEHIND and not (self.until or settings.restate):
            raise OutdatedDataError(
                f"There is nothing new to publish, and the prices end on {last_close}, {behind} "
                "weekdays ago. Check their feed. If that day is meant, name it with --as-of; if "
                "the market was closed, give its --calendar."
            )

    def begun(self, job: Job, last: Manifest) -> Manifest:
        if last.kind != self.kind and job.entry.newest > date.min:
            last = last.changed(seeded_until=job.entry.newest)
        changes = (*last.model_changes, *revisions.changes_of_model(job, last))
        for change in (change for change in changes if change.run == job.provenance.name):
            job.warn(str(change))
        return last.changed(kind=self.kind, resume_from=job.first_day, model_changes=changes)

    def tested(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The supervisors' year, so that the cost does not grow with the history."""
        return ended(table), ended(table, WINDOW)

    def raise_alerts(self, job: Job) -> None:
        alerts = [*self._missing_sessions(job), *triggers.of_calendar(job, self.calendar)]
        alerts += [*mistakes.of_changes(job), *revisions.compare_with_last_run(job)]
        if job.pnl is None and next(job.record.days(PNL), None) is not None:
            job.warn("Earlier runs had --pnl. Without it, each new day counts as an exception.")
        if len(mixed := currencies_of(job.record, year_before(job.record, job.first_day))) > 1:
            job.warn(
                f"An earlier version of hkc has published in {listing(mixed)} here, so means and "
                "changes mix them. Restate the days in the wrong currency, or begin a new folder."
            )
        if self.settings.restate is not None and job.entry.newest > date.min:
            revisions.warn_of_restatement(job)
        alerts += triggers.of_entry(job)
        Outbox(job.store).add(sorted(alerts, key=lambda alert: alert.date), job.provenance.name)

    def _missing_sessions(self, job: Job) -> Iterator[Alert]:
        for row in job.plan.rows if self.calendar.exchange else ():
            expected = self.calendar.after(job.plan.day(row - 1), 1)
            if expected < job.plan.day(row) and expected not in job.provenance.holidays:
                message = (
                    f"There are no prices for the session of {expected}, so the return of "
                    f"{job.plan.day(row)} covers more than one day."
                )
                job.warn(message)
                yield Alert.about(("session", expected), "data", expected, message)


def _refuse_back_dating(
    day: pd.Timestamp, published: pd.DatetimeIndex, settings: DailySettings
) -> None:
    if settings.as_of is not None and day < published.max() and day not in published:
        raise InputError(
            f"The folder begins with the forecast as of {published.min().date()} and has none as "
            f"of {day.date()}, so that one would be back-dated. For past days, run hkc backtest, "
            "or choose another --out."
        )
