"""What a kind of run decides, and what all kinds share."""

from abc import ABC, abstractmethod
from datetime import date
from typing import ClassVar

import pandas as pd

from pipeline.analysis.positions import DV01, POSITIONS, Positions
from pipeline.analysis.results import Results
from pipeline.backtests import tables
from pipeline.base.errors import InputError
from pipeline.market import Market, Portfolio
from pipeline.models.model import Model
from pipeline.report import write_reports
from pipeline.runs.settings import RunSettings
from pipeline.stages.forecasts import COLUMNS, Forecasts
from pipeline.stages.job import Job
from pipeline.store.folder import Store
from pipeline.store.record import Manifest, Record

_CONTRIBUTIONS = {
    **{name: COLUMNS[name] for name in ("date", "as_of", "book", "model", "level")},
    **{"asset": "string", "sector": "string", "position": "float64"},
    **{"var": "float64", "es": "float64", "type": "string", "currency": "string"},
}
_BOOK = {name: COLUMNS[name] for name in ("as_of", "book")}


class NoTradingDay(Exception):
    """There is nothing to forecast from: the market was closed, or the day is long published."""


class Mode(ABC):
    """It is also the chain's `Publisher`."""

    kind: ClassVar[str]
    recorded: ClassVar[set[str]]
    """Its own options that the manifest names."""
    settings: RunSettings

    @property
    @abstractmethod
    def until(self) -> date | None:
        """The last day of data that may be looked at, if that is known before reading."""

    @abstractmethod
    def last_row(self, market: Market, portfolio: Portfolio) -> int:
        """The last row of data used. Bad input is refused here, before the folder is touched."""

    @abstractmethod
    def check_continues(self, store: Store, last: Manifest, record: Record) -> None:
        """Refuse a run that cannot follow what the folder holds."""

    @abstractmethod
    def rows(self, market: Market, last_row: int, store: Store) -> list[int]:
        """The `as_of` of each forecast to make, in order."""

    @abstractmethod
    def publish(self, job: Job) -> Forecasts: ...

    def models(self, store: Store) -> dict[str, Model]:
        return self.settings.models

    def as_published(self, portfolio: Portfolio, store: Store) -> Portfolio:
        """With its books under the names that the folder knows them by."""
        return portfolio

    def begun(self, job: Job, last: Manifest) -> Manifest:
        return last

    def tested(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        return table, table

    def explain(self, job: Job, last_day: pd.DataFrame) -> None:
        run, parts = Results.of(job.store, Manifest.of(job.record, run=job.record.name)), []
        positions, dv01 = {}, {}
        for (_, book), rows in last_day.groupby(["key", "book"], sort=False):
            labels = {name: rows[name].iloc[0] for name in ("date", "as_of", "book", "model")}
            try:
                basis = run.basis(rows)
                if book not in positions:
                    held = Positions(basis)
                    positions[book], dv01[book] = (
                        t.assign(**labels) for t in (held.table, held.dv01)
                    )
                parts.append(basis.contributions().assign(**labels))
            except (InputError, ArithmeticError) as lost:  # The figures stand without them.
                job.warn(f"There are no contributions for {labels['model']}. {lost}")
        job.store.write_table("contributions", tables.stack(parts, _CONTRIBUTIONS))
        job.store.write_table("positions", tables.stack([*positions.values()], _BOOK | POSITIONS))
        job.store.write_table("dv01", tables.stack([*dv01.values()], _BOOK | DV01))

    def report(self, job: Job, manifest: Manifest) -> None:
        write_reports(Results.of(job.store, manifest))
