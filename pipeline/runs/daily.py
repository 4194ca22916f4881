"""The daily run: tomorrow's forecast, and any that were missed. What is published stays."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pipeline.analysis.results import DailyResults
from pipeline.backtests.traffic_light import WINDOW
from pipeline.base.errors import InputError, LateDataError
from pipeline.market import Market
from pipeline.models.model import Model
from pipeline.runs import revisions, upgrade
from pipeline.runs.alerts import mistakes, rules
from pipeline.runs.alerts.outbox import Alert, Outbox
from pipeline.runs.calendar import Calendar
from pipeline.runs.freshness import fresh_row, require_fresh
from pipeline.runs.mode import Mode, NoTradingDay
from pipeline.runs.settings import DailySettings
from pipeline.stages import forecasts, pnl
from pipeline.stages.forecasts import Forecasts
from pipeline.stages.job import Job
from pipeline.store.current import IDENTITY
from pipeline.store.folder import Store
from pipeline.store.provenance import Manifest, Provenance
from pipeline.valuation.firm import Firm

_log = logging.getLogger("hkc")


@dataclass(frozen=True)
class Daily(Mode):
    """Without `as_of`, the day is the calendar's last session before `now`, or the data's last.

    `now` is the time for which a run was scheduled, however late it starts.
    """

    kind: ClassVar = DailyResults.kind
    recorded: ClassVar = {"calendar", "restate", "limit", "upgrade_model"}
    is_final: ClassVar = True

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
        for name in ("forecasts", "distributions"):
            if f"{name}.parquet" in last.outputs and not store.has_table(name):
                raise InputError(
                    f"{store.path / name}.parquet is missing, and so is its copy. Restore the "
                    "folder from a backup, or choose another --out."
                )
        if not store.has_table("forecasts"):
            return
        if (horizon := last.settings.horizon) != provenance.settings.horizon:
            raise InputError(
                f"{store.path} holds {horizon}-day forecasts. Keep --horizon {horizon}, or choose "
                "another --out."
            )
        if (
            None not in (was := last.base_currency, provenance.base_currency)
            and was != provenance.base_currency
        ):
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

    def models(self, store: Store) -> dict[str, Model]:
        return upgrade.models_for(self.settings, store)

    def known_books(self, store: Store) -> list[str]:
        return [] if (table := store.table("forecasts")) is None else [*table["book"].unique()]

    def rows(self, market: Market, last_row: int, store: Store) -> list[int]:
        last, published, settings = store.manifest(), store.table("forecasts"), self.settings
        # A run that was cut short while publishing is taken up from its own first day.
        wanted = market.dates >= pd.Timestamp((last and last.resume_from) or pd.Timestamp.max)
        if published is not None:
            _refuse_back_dating(market.dates[last_row], published["as_of"], self.settings)
            self._check_not_behind(market.dates[last_row], published["as_of"].max(), store)
            wanted |= market.dates > published["as_of"].max()
            if self.settings.restate is not None:
                wanted |= market.dates.isin(published["as_of"]) & (
                    market.dates.date >= self.settings.restate
                )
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

    def begun(self, job: Job, last: Manifest) -> Manifest:
        if last.kind != self.kind and (seed := job.store.table("forecasts")) is not None:
            last = last.changed(seeded_until=seed["as_of"].max().date())
        changes = (*last.model_changes, *upgrade.changes_by(job))
        first = job.plan.day(job.plan.rows[0])
        return last.changed(kind=self.kind, resume_from=first, model_changes=changes)

    def tested(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The supervisors' year, so that the cost does not grow with the history."""
        return forecasts.ended(table), forecasts.ended(table, WINDOW)

    def publish(self, job: Job) -> Forecasts:
        fresh = forecasts.gather(job, partial(self.date_of, job))
        alerts = [*self._missing_sessions(job), *rules.of_calendar(job, self.calendar)]
        upgrade.remind(job, self.settings)
        published = Forecasts.load(job.store)
        alerts += mistakes.of_changes(job, published and published.table, fresh.table)
        if published is not None:
            alerts += revisions.compare_with_last_run(job)
            if self.settings.restate is None:
                revisions.warn_of_other_figures(job, published, fresh)
            else:
                restated = revisions.restate(job, published, forecasts.with_outcomes(job, fresh))
                alerts += rules.of_restatements(job, restated)
            fresh = _extended(published, fresh)
        after = pnl.added(job, forecasts.with_outcomes(job, fresh))
        alerts += rules.of_findings(job.findings, _first_published(job.store, after.table))
        alerts += rules.of_forecasts(job, published and published.table, after.table)
        # Alerts come first: once the forecasts are saved, nothing in them is news any more.
        Outbox(job.store).add(sorted(alerts, key=lambda alert: alert.date))
        after.save(job.store, self.is_final)
        return after

    def heed(self, job: Job, measures: pd.DataFrame) -> None:
        Outbox(job.store).add(rules.of_breaches(measures))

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
    day: pd.Timestamp, published: "pd.Series[Any]", settings: DailySettings
) -> None:
    if settings.as_of is not None and day < published.max() and not published.eq(day).any():
        raise InputError(
            f"The folder begins with the forecast as of {published.min().date()} and has none as "
            f"of {day.date()}, so that one would be back-dated. For past days, run hkc backtest, "
            "or choose another --out."
        )


def _first_published(store: Store, table: pd.DataFrame) -> date:
    """The first `as_of` that is not from the backtest with which the folder began."""
    seeded_until = pd.Timestamp(
        ((last := store.manifest()) and last.seeded_until) or pd.Timestamp.min
    )
    own = table["as_of"][table["as_of"] > seeded_until]
    return own.min().date() if len(own) else pd.Timestamp.max.date()


def _extended(published: Forecasts, fresh: Forecasts) -> Forecasts:
    """A published figure is never replaced. Only the newest day may gain one that it lacks."""
    old = published.table
    new = fresh.table[~fresh.table["as_of"].isin(published.closed_days)]
    retried = old["var"].isna() & old["as_of"].isin(new["as_of"])
    table = pd.concat([old[~retried], new, old[retried]]).drop_duplicates(IDENTITY)
    table = table.sort_values("as_of", kind="stable", ignore_index=True)
    # Distributions are saved first, so until the table follows they must serve the old one too.
    distributions = pd.concat([published.distributions, fresh.distributions])
    distributions = distributions[distributions["key"].isin(pd.concat([old, table])["key"])]
    runs = distributions["key"].map(forecasts.runs_by_key(distributions)).astype("string")
    distributions = distributions.assign(run=runs).drop_duplicates(["key", "book"])
    return Forecasts(table, distributions.sort_values("as_of", kind="stable", ignore_index=True))
