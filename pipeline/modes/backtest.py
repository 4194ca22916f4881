"""A backtest: the last days of history, forecast as if each were tomorrow."""

import logging
from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar

import pandas as pd

from pipeline import forecasts
from pipeline.errors import InputError
from pipeline.job import Job
from pipeline.market import Market, Portfolio
from pipeline.settings import Settings
from pipeline.store.folder import Store

DEFAULT_DAYS = 500

_log = logging.getLogger("hkc")


@dataclass(frozen=True)
class Backtest:
    kind: ClassVar[str] = "backtest"

    days: int | None = None
    until: date | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {"days": self.days, "end": self.until and self.until.isoformat()}

    def last_row(self, market: Market, portfolio: Portfolio, settings: Settings) -> int:
        dates = market.dates
        if self.until is not None and self.until > (dates[-1] + pd.offsets.BDay(5)).date():
            raise InputError(
                f"{market.name}: --end is {self.until}, but the data end on {dates[-1].date()}."
            )
        count = len(dates) if self.until is None else int((dates.date <= self.until).sum())
        if self.days is not None and self.days < settings.horizon:
            raise InputError(f"--days must be at least {settings.horizon}, not {self.days}.")
        days = self.days or settings.horizon
        if count < settings.window + days:
            raise InputError(
                f"{market.name}: the history is too short: {count} returns up to "
                f"{self.until or dates[-1].date()}, where a window of {settings.window} and {days} "
                f"to test need {settings.window + days}. Give more data, or lower --window or "
                "--days."
            )
        return count - 1

    def check_continues(self, store: Store, record: dict[str, Any]) -> None:
        if store.manifest().get("kind") == "daily":
            raise InputError(
                f"{store.path} holds published daily forecasts, which a backtest would replace. "
                "Choose another --out."
            )

    def rows(self, market: Market, settings: Settings, last_row: int, store: Store) -> list[int]:
        days = self.days or min(DEFAULT_DAYS, last_row + 1 - settings.window)
        if self.days is None and days < DEFAULT_DAYS:
            _log.warning("The history allows %d days, not the usual %d.", days, DEFAULT_DAYS)
        step = settings.horizon  # Periods do not overlap, and the last one ends with the data.
        return list(range(last_row - days // step * step, last_row, step))

    def publish(self, job: Job) -> None:
        fresh = forecasts.gather(job, lambda row: job.plan.day(row + job.plan.settings.horizon))
        forecasts.with_outcomes(job, fresh).save(job.store, twice=False)
