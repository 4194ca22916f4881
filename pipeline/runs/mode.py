"""What a kind of run decides, and what all kinds share."""

from abc import ABC, abstractmethod
from datetime import date
from typing import ClassVar

import pandas as pd

from pipeline.analysis.results import Results
from pipeline.market import Market
from pipeline.portfolio.firm import Firm
from pipeline.report import write_reports
from pipeline.runs.calendar import Calendar
from pipeline.runs.job import Job
from pipeline.runs.settings import RunSettings
from pipeline.store.folder import Store
from pipeline.store.provenance import Manifest, Provenance


class NoTradingDay(Exception):
    """There is nothing to forecast from: the market was closed, or the day is long published."""


class Mode(ABC):
    kind: ClassVar[str]
    recorded: ClassVar[set[str]]
    """Its own options that the manifest names."""
    settings: RunSettings

    @property
    @abstractmethod
    def until(self) -> date | None:
        """The last day of data that may be looked at, if that is known before reading."""

    @abstractmethod
    def last_row(self, market: Market, firm: Firm) -> int:
        """The last row of data used. Bad input is refused here, before the folder is touched."""

    @abstractmethod
    def check_continues(self, store: Store, last: Manifest, provenance: Provenance) -> None:
        """Refuse a run that cannot follow what the folder holds."""

    @abstractmethod
    def rows(self, market: Market, last_row: int, store: Store, run: str) -> list[int]:
        """The `as_of` of each forecast to make, in order."""

    @abstractmethod
    def open_record(self, store: Store) -> None:
        """Make the record ready for this run's entry."""

    @abstractmethod
    def begun(self, job: Job, last: Manifest) -> Manifest:
        """What the folder must remember in case this run is cut short."""

    @abstractmethod
    def tested(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows of the forecasts for the traffic light, and those for the other tests."""

    def known_books(self, store: Store) -> list[str]:
        """The names that the folder has published under, and that must be kept."""
        return []

    @property
    def calendar(self) -> Calendar:
        return Calendar(None)

    def date_of(self, job: Job, row: int) -> date:
        """Also beyond the end of the data."""
        last = len(job.plan.market.dates) - 1
        return (
            job.plan.day(row)
            if row <= last
            else self.calendar.after(job.plan.day(last), row - last)
        )

    def raise_alerts(self, job: Job) -> None:
        """Add to the run's entry those that it calls for."""
        return

    def report(self, job: Job, manifest: Manifest) -> None:
        write_reports(Results.of(job.store, manifest, job.kept))
