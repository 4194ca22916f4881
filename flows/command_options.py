"""The options of each command. Every field is a flag, and a key of the TOML file."""

import os
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, SecretStr, field_validator, model_validator

from pipeline.base.errors import InputError
from pipeline.base.levels import parse_level
from pipeline.base.options import (
    MARKET_FILES,
    NO_DATA,
    MarketOptions,
    PortfolioOptions,
    SeriesOptions,
)
from pipeline.base.periods import ParsedDay
from pipeline.base.settings import Several
from pipeline.models.settings import Settings
from pipeline.runs.settings import BacktestSettings, Count, DailySettings, RunSettings

DEFAULT_RETRIES = 6
ALERT_VARIABLE = "HKC_ALERT_URLS"
# Never written to a log, a run folder or Prefect's database.
SECRETS = ("alert", "dask")


class RunOptions(RunSettings):
    """What a command needs beyond the settings of a run: its files, and where it computes."""

    data: str | None = None
    """Prices or returns: a file, a folder or glob with a file for each asset, or a SQL query."""

    sectors: str | None = None
    """A file of asset,sector. Without it, clusters are found in each window."""

    out: Path
    """The folder for the results. A rerun reuses what is in it."""

    portfolio: str | None = None
    """A file of asset,weight or asset,value or asset,quantity. Without it, weights are equal."""

    workers: Annotated[Count, Field(le=256)] | None = None
    """Processes that share the days. Default: one for each core."""

    dask: SecretStr | None = None
    """The address of a Dask scheduler, whose workers then share the days."""

    direct: bool = False
    """Run the same stages without Prefect."""

    @model_validator(mode="before")
    @classmethod
    def _require_data(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Said first, since a list of models may have swallowed it. Bonds alone need no prices."""
        misspelt = given.keys() - cls.model_fields.keys()
        if not misspelt and all(given.get(name) is None for name in ("data", *MARKET_FILES)):
            raise InputError(NO_DATA)
        return given

    @field_validator("dask", mode="before")
    @classmethod
    def _check_address(cls, typed: Any) -> Any:
        if not isinstance(typed, str | SecretStr | None) or typed == "":
            raise InputError("dask must be an address, such as tcp://scheduler:8786.")
        return typed

    @property
    def worker_count(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or cores or 1


class BacktestOptions(RunOptions, BacktestSettings):
    """Those of `hkc backtest`."""


class DailyOptions(RunOptions, DailySettings):
    alert: tuple[SecretStr, ...] | None = None
    """Apprise URLs that receive the alerts. Default: those in HKC_ALERT_URLS."""

    retries: Annotated[int, Field(ge=0)] | None = None
    """More tries for late prices, a busy folder or database. Default: 6 with a calendar."""

    retry_delay: Annotated[float, Field(ge=0, le=86_400)] = 600
    """Seconds from one try to the next."""

    @property
    def alert_urls(self) -> tuple[SecretStr, ...]:
        in_environment = map(SecretStr, os.environ.get(ALERT_VARIABLE, "").split())
        return tuple(dict.fromkeys(in_environment if self.alert is None else self.alert))

    @field_validator("alert", mode="before")
    @classmethod
    def _list_urls(cls, typed: Any) -> Any:
        """Pydantic's own message would quote them."""
        urls = typed if isinstance(typed, list | tuple | None) else [typed]
        if not all(isinstance(url, str | SecretStr) for url in urls or ()):
            raise InputError("alert must be a URL or a list of URLs.")
        return urls


class ServeOptions(DailyOptions):
    cron: str | None = None
    """When to start a run, in the exchange's time zone. Default: 19:00, or after a later close."""

    port: Annotated[int, Field(ge=0, le=65_535)] = 4200
    """The loopback port of the Prefect server that `hkc serve` starts if none is configured."""

    allow_override: Annotated[tuple[str, ...] | None, Several] = None
    """Options that name a file, folder or URL, and that a served run's parameters may change."""

    @field_validator("allow_override")
    @classmethod
    def _check_names(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        names = names and tuple(name.replace("-", "_") for name in names)
        for name in names or ():
            if name not in ("config", *DailyOptions.model_fields):
                raise InputError(f"allow_override names {name!r}, which is no option of a run.")
        return names


class FitOptions(Settings):
    data: str
    """Prices or returns: a file, a folder or glob with a file for each asset, or a SQL query."""

    sectors: str | None = None
    """A file of asset,sector. Without it, clusters are found in each window."""

    kind: Literal["prices", "log-returns", "simple-returns", "uniform"] | None = None  # type: ignore[assignment]
    """What the data are. Uniform values are fitted as they are, without margins."""

    model: Annotated[tuple[str, ...], Several, Field(min_length=1)] = (
        "hkc",
        "hkc-clayton",
        "hkc-gumbel",
        "hkc-frank",
        "gaussian",
        "student-t",
    )
    """Models to compare."""

    end: Annotated[date | None, ParsedDay] = None
    """The last day of the window. Default: the last in the data."""

    errors: Literal["bootstrap", "jackknife", "none"] | None = None
    """Standard errors by bootstrap, jackknife or none. Default: bootstrap, but none in JSON."""

    resamples: Annotated[int, Field(ge=20)] = 100
    """The number of bootstrap samples."""


class TestOptions(SeriesOptions):
    data: str
    """A file with the columns date, realized and var, and perhaps model, level and es."""

    level: list[float] | None = None
    """The VaR's confidence level, as 0.99, 99 or 99%. A level column may give it instead."""

    seed: Annotated[int, Field(ge=0)] = 0
    """Seed of the simulated p-values."""

    calendar: str | None = None
    """The exchange, such as XNYS. With it, a session without a row counts as a missing day."""

    @field_validator("level", mode="before")
    @classmethod
    def _parse_levels(cls, typed: Any) -> list[float]:
        """The flag takes one. A configuration, which serves other commands too, may list more."""
        return [*map(parse_level, typed if isinstance(typed, list) else [typed])]


class CheckOptions(MarketOptions, PortfolioOptions):
    data: str | None = None
    """Prices or returns: a file, a folder or glob with a file for each asset, or a SQL query."""

    portfolio: str | None = None
    """A file of holdings, to show how each of its columns and rows is understood."""

    window: int | None = Field(None, ge=1)
    """The days behind a forecast, to show what needs a proxy. By default a run's, or all days."""

    books: str | None = None
    """A file of books, to show their tree, limits, net assets and benchmarks."""

    total: bool = False
    """Add the book "total", the sum of all others."""

    benchmark: str | None = None
    """A column of the prices or of the portfolio, or a file. Adds "BOOK vs benchmark"."""

    pnl: str | None = None
    """A file of the firm's daily P&L, to show the days and the sums that are read for each book."""

    export: Path | None = None
    """Write the cleaned data here; with --portfolio, the clean portfolio."""
