"""What a kind of run decides, and what all kinds share."""

from abc import ABC, abstractmethod
from datetime import date
from typing import ClassVar

import pandas as pd

from pipeline.analysis import exceptions
from pipeline.analysis.results import Results
from pipeline.market import Market
from pipeline.models.model import Model
from pipeline.report import write_reports
from pipeline.runs.calendar import Calendar
from pipeline.runs.explanations import write_explanations
from pipeline.runs.settings import RunSettings
from pipeline.stages.forecasts import Forecasts
from pipeline.stages.job import Job
from pipeline.store.folder import Store
from pipeline.store.provenance import Manifest, Provenance
from pipeline.valuation.firm import Firm


class NoTradingDay(Exception):
    """There is nothing to forecast from: the market was closed, or the day is long published."""


class Mode(ABC):
    """It is also the chain's `Publisher`."""

    kind: ClassVar[str]
    recorded: ClassVar[set[str]]
    """Its own options that the manifest names."""
    is_final: ClassVar[bool]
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
    def rows(self, market: Market, last_row: int, store: Store) -> list[int]:
        """The `as_of` of each forecast to make, in order."""

    @abstractmethod
    def publish(self, job: Job) -> Forecasts: ...

    def models(self, store: Store) -> dict[str, Model]:
        return self.settings.models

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

    def begun(self, job: Job, last: Manifest) -> Manifest:
        return last

    def tested(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        return table, table

    def explain(self, job: Job, last_day: pd.DataFrame) -> None:
        write_explanations(job, last_day)

    def explain_exceptions(self, job: Job) -> None:
        run = Results.of(job.store, Manifest.of(job.provenance, run=job.provenance.name))
        tested, since = self.tested(run.forecasts)[1], job.plan.day(job.plan.rows[0] - 2)
        table, lost = exceptions.explained(run, tested, job.plan.market, job.findings, since)
        job.store.write_occasional("exceptions", table)
        if lost:
            job.warn(f"Not every exception is explained. {lost[-1]}")

    def heed(self, job: Job, measures: pd.DataFrame) -> None:
        return

    def report(self, job: Job, manifest: Manifest) -> None:
        write_reports(Results.of(job.store, manifest, job.kept))
