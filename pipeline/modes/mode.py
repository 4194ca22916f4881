"""What the chain asks of a kind of run."""

from datetime import date
from typing import Any, ClassVar, Protocol

from pipeline.job import Job
from pipeline.market import Market, Portfolio
from pipeline.settings import Settings
from pipeline.store.folder import Store


class NoTradingDay(Exception):
    """There is nothing to forecast from: the market was closed, or the day is long published."""


class Mode(Protocol):
    kind: ClassVar[str]

    @property
    def until(self) -> date | None:
        """The last day of data that may be looked at, if that is known before reading."""

    @property
    def options(self) -> dict[str, Any]:
        """What the manifest records, as JSON values."""

    def last_row(self, market: Market, portfolio: Portfolio, settings: Settings) -> int:
        """The last row of data used. Bad input is refused here, before the folder is touched."""

    def check_continues(self, store: Store, record: dict[str, Any]) -> None:
        """Refuse a run that cannot follow what the folder holds."""

    def rows(self, market: Market, settings: Settings, last_row: int, store: Store) -> list[int]:
        """The `as_of` of each forecast to make, in order."""

    def publish(self, job: Job) -> None:
        """Write the table of forecasts."""
