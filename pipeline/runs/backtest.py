"""A backtest: the last days of history, forecast as if each were tomorrow."""

import logging
from dataclasses import dataclass
from datetime import date
from typing import ClassVar

import pandas as pd

from pipeline.analysis.results import Results
from pipeline.base.errors import InputError
from pipeline.base.exchanges import sessions_between
from pipeline.market import Market
from pipeline.portfolio.firm import Firm
from pipeline.runs.job import Job
from pipeline.runs.mode import Mode
from pipeline.runs.settings import BacktestSettings
from pipeline.store.folder import Store
from pipeline.store.provenance import Manifest, Provenance

DEFAULT_DAYS = 500

_log = logging.getLogger("hkc")


@dataclass(frozen=True)
class Backtest(Mode):
    kind: ClassVar = Results.kind
    recorded: ClassVar = {"days", "end", "calendar"}

    settings: BacktestSettings

    @property
    def until(self) -> date | None:
        return self.settings.end

    def last_row(self, market: Market, firm: Firm) -> int:
        dates, settings = market.dates, self.settings
        if self.until is not None and self.until > (dates[-1] + pd.offsets.BDay(5)).date():
            raise InputError(
                f"{market.name}: --end is {self.until}, but the data end on {dates[-1].date()}."
            )
        count = len(dates) if self.until is None else int((dates.date <= self.until).sum())
        if settings.days is not None and settings.days < settings.horizon:
            raise InputError(f"--days must be at least {settings.horizon}, not {settings.days}.")
        days = settings.days or settings.horizon
        if count < settings.window + days:
            raise InputError(
                f"{market.name}: the history is too short: {count} returns up to "
                f"{self.until or dates[-1].date()}, where a window of {settings.window} and {days} "
                f"to test need {settings.window + days}. Give more data, or lower --window or "
                "--days."
            )
        if settings.calendar is not None:  # Refuse an unknown one now, not after the forecasts.
            first = max(count - (settings.days or DEFAULT_DAYS), settings.window)
            sessions_between(settings.calendar, dates[first].date(), dates[count - 1].date())
        return count - 1

    def check_continues(self, store: Store, last: Manifest, provenance: Provenance) -> None:
        if last.kind != self.kind:
            raise InputError(
                f"{store.path} holds published daily forecasts, which a backtest would replace. "
                "Choose another --out."
            )

    def rows(self, market: Market, last_row: int, store: Store, run: str) -> list[int]:
        settings = self.settings
        days = settings.days or min(DEFAULT_DAYS, last_row + 1 - settings.window)
        if settings.days is None and days < DEFAULT_DAYS:
            _log.warning("The history allows %d days, not the usual %d.", days, DEFAULT_DAYS)
        step = settings.horizon  # Periods do not overlap, and the last one ends with the data.
        rows = list(range(last_row - days // step * step, last_row, step))
        # The rules' figures are as of the last day, so that they count every exception.
        return rows + [last_row] * bool(settings.rules)

    def tested(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        due = table[table["as_of"] < table["as_of"].max()] if self.settings.rules else table
        return due, due

    def open_record(self, store: Store) -> None:
        store.begin_record()

    def begun(self, job: Job, last: Manifest) -> Manifest:
        return last.changed(entry=0)
