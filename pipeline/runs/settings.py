"""What each kind of run may be told. Each field is a flag, a TOML key and a keyword in Python."""

import os
from datetime import date
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from pipeline.base.crises import parse_crises
from pipeline.base.days import ParsedDay
from pipeline.base.errors import InputError
from pipeline.base.options import MarketOptions
from pipeline.base.portfolio_options import PortfolioOptions
from pipeline.base.ranges import CAPITAL
from pipeline.base.supervision import SupervisoryOptions
from pipeline.models.settings import Settings

Count = Annotated[int, Field(ge=1)]
# A name or a path, as text that a flow's parameters can hold. In Python, also a table.
_Given = Annotated[
    Any, BeforeValidator(lambda x: os.fspath(x) if isinstance(x, os.PathLike) else x)
]


class RunSettings(Settings, SupervisoryOptions, MarketOptions, PortfolioOptions):
    note: str | None = None
    """A line for the manifest and the top of the report, such as the source of the data."""

    total: bool = False
    """Add the book "total", the sum of all others."""

    books: _Given = None
    """A file with the column book, and any of parent, limit, nav and benchmark."""

    benchmark: _Given = None
    """A column of the prices or of the portfolio, or a file. Adds "BOOK vs benchmark"."""

    crisis: Annotated[tuple[str, ...] | None, BeforeValidator(parse_crises)] = None
    """Further periods for the report and `hkc scenario` to replay, each as NAME=FROM:TO."""


class BacktestSettings(RunSettings):
    days: Count | None = None
    """How many dates to forecast. Default: 500."""

    end: Annotated[date | None, ParsedDay] = None
    """The last date to forecast. Default: the last in the data."""

    calendar: str | None = None
    """The exchange, such as XNYS. With it, a session without prices counts as a missing day."""


class DailySettings(RunSettings):
    as_of: Annotated[date | None, ParsedDay] = None
    """The last day of data to use. Default: the calendar's last session, or else the data's."""

    calendar: str | None = None
    """The exchange, such as XETR or XNYS. With it, late prices are an error."""

    restate: Annotated[date | None, ParsedDay] = None
    """Recompute what was published from this as-of date on, and store it beside the originals."""

    limit: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """The limit on each book's VaR, for the headline model at the first level."""

    @field_validator("limit")
    @classmethod
    def _check_limit(cls, limit: float | None) -> float | None:
        if limit is not None and not CAPITAL.admits(limit):
            raise InputError(f"--limit {limit:g} {CAPITAL.outside}. Correct it.")
        return limit
