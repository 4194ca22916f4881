"""How to read and check data. Each field is also a command-line flag and a TOML key."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Kind = Literal["prices", "log-returns", "simple-returns"]
DateOrder = Literal["day-first", "month-first", "year-first"]
DecimalMark = Literal["point", "comma"]


class ReadOptions(BaseModel):
    """What a file cannot say about itself, and how to treat faults in the data."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    kind: Kind | None = None
    """What the data holds. Prices are recognised; returns need it."""

    field: str | None = None
    """The column to use where each asset has several. Default: adjusted close, else close."""

    sheet: str | None = None
    """The worksheet with the market data or VaR series, where several could be meant."""

    date_order: DateOrder | None = None
    """How to read 01/02/2024 in a file whose other dates do not settle it."""

    timezone: str | None = None
    """The exchange's time zone, such as Europe/Berlin, for time stamps saved in another."""

    decimal: DecimalMark | None = None
    """How to read 1.234 in a file whose other numbers do not settle it."""

    percent: bool | None = None
    """Whether returns without a % sign are in percent. Default: judged by their size."""

    encoding: str | None = None
    """The code page of text that is not Unicode. Default: cp1252."""

    max_gap: int = Field(default=5, ge=0)
    """The most days in a row that a missing price is carried forward."""

    corrections: Path | None = None
    """A file of reviewed repairs, with columns date, asset, action and value."""

    strict: bool = False
    """Stop on suspect data instead of warning."""


DEFAULTS = ReadOptions()
