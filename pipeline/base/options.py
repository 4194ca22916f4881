"""How to read and check data. Each field is also a command-line flag and a TOML key."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from pipeline.base.errors import InputError
from pipeline.base.money import unit_of

Kind = Literal["prices", "log-returns", "simple-returns"]
DateOrder = Literal["day-first", "month-first", "year-first"]
DecimalMark = Literal["point", "comma"]
RateUnit = Literal["percent", "decimal"]

MARKET_FILES = ("fx", "zero_curve", "par_curve", "volatilities", "spreads")
NO_DATA = (
    "no data file is named. Give it right after the command, or as `data` in the configuration."
)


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


def _flag(info: ValidationInfo) -> str:
    return f"--{info.field_name}".replace("_", "-")


def _currency(typed: Any, info: ValidationInfo) -> str | None:
    if typed is None:
        return None
    if not isinstance(typed, str) or not re.fullmatch("[A-Za-z]{3}", code := typed.strip()):
        raise InputError(f"{_flag(info)} needs a currency's code, such as USD, not {typed!r}.")
    if (unit := unit_of(code)).scale != 1:
        raise InputError(f"{_flag(info)}: {code} is a hundredth of {unit.currency}. Give that.")
    return unit.currency


def _sources(typed: Any, info: ValidationInfo) -> tuple[Any, ...] | None:
    """Paths as text, which a flow's parameters can hold. A Series becomes a DataFrame."""
    if typed is None:
        return None
    sources = []
    for source in typed if isinstance(typed, list | tuple) else [typed]:
        if isinstance(source, str | os.PathLike):
            sources.append(os.fspath(source))
        elif hasattr(source, "to_csv"):
            sources.append(source.to_frame() if hasattr(source, "to_frame") else source)
        else:
            raise InputError(f"{_flag(info)} needs a file or a DataFrame, not {source!r:.60}.")
    return tuple(sources)


def _curves(typed: Any, info: ValidationInfo) -> tuple[tuple[Any, Any], ...] | None:
    """From "USD=file", a list of such, or a mapping."""
    if typed is None:
        return None
    items = typed.items() if isinstance(typed, Mapping) else typed
    curves = []
    for item in items if isinstance(typed, Mapping | list | tuple) else [typed]:
        pair = item.split("=", 1) if isinstance(item, str) else item
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(
                f"{_flag(info)} needs the currency with the file, as in USD=yields.csv; in Python, "
                "a mapping from the currency's code."
            )
        curves += [(_currency(pair[0], info), own) for own in _sources(pair[1], info) or ()]
    return tuple(curves)


_Currency = Annotated[str | None, BeforeValidator(_currency)]
_Sources = Annotated[tuple[Any, ...] | None, BeforeValidator(_sources)]
_Curves = Annotated[tuple[tuple[str, Any], ...] | None, BeforeValidator(_curves)]


class MarketOptions(ReadOptions):
    """The market data beside the prices. In Python, each file may be a DataFrame."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    base_currency: _Currency = None
    """The currency of all figures. Default: the portfolio's only currency."""

    fx: _Sources = None
    """Exchange rates, headed like EURUSD for dollars per euro, or by bare codes with fx_per."""

    fx_per: _Currency = None
    """The currency for one of which the bare codes among the exchange rates are quoted."""

    zero_curve: _Curves = None
    """Continuous zero rates of a currency, as in EUR=zeros.csv, with a column for each tenor."""

    par_curve: _Curves = None
    """Par yields of a currency, as in USD=yields.csv. They are bootstrapped to zero rates."""

    volatilities: _Sources = None
    """Implied volatilities, as decimals or in points, with a column for each underlying."""

    spreads: _Sources = None
    """Credit spreads, with a column for each."""

    rate_unit: RateUnit | None = None
    """Of curves and spreads. Default: percent, unless the values leave doubt."""

    @property
    def market_sources(self) -> tuple[Any, ...]:
        """All the files that these options name."""
        curves = (source for _, source in (*(self.zero_curve or ()), *(self.par_curve or ())))
        return (*(self.fx or ()), *curves, *(self.volatilities or ()), *(self.spreads or ()))

    @model_validator(mode="after")
    def _check_curves(self) -> Self:
        zero, par = ({code for code, _ in own or ()} for own in (self.zero_curve, self.par_curve))
        for code in sorted(zero & par):
            raise InputError(f"{code} has both a --zero-curve and a --par-curve. Give one.")
        return self
