"""How to read a portfolio and match it with the market data."""

import os
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, Literal, get_args

from pydantic import ConfigDict, field_validator

from pipeline.base.errors import InputError
from pipeline.base.options import ReadOptions

Role = Literal[
    "asset", "isin", "cusip", "sedol", "name", "exchange", "country",
    "book", "date", "type", "right", "side", "sector", "proxy",
    "currency", "value_currency",
    "weight", "percent", "value", "local_value", "base_value", "quantity", "notional",
    "underlying", "multiplier", "strike", "expiry", "style", "dividend_yield", "volatility",
    "price", "coupon", "maturity", "accrual_start", "frequency", "day_count", "spread",
]  # fmt: skip
_SYNONYMS = {"ticker": "asset", "symbol": "asset", "identifier": "asset", "shares": "quantity"}


class PortfolioOptions(ReadOptions):
    """What a file of holdings cannot say about itself. Each field is also a flag and a TOML key."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    map: str | dict[str, str] | None = None
    """A file of from,to that turns the portfolio's identifiers into those of the market data."""

    portfolio_column: tuple[tuple[Role, str], ...] | None = None
    """Which column of the portfolio has a role, as in asset=RIC. With type= none has."""

    unmatched: Literal["cash", "skip"] | None = None
    """What becomes of holdings that cannot be valued. Default: they stop the run."""

    @field_validator("map", mode="before")
    @classmethod
    def _as_text(cls, typed: Any) -> Any:
        return os.fspath(typed) if isinstance(typed, os.PathLike) else typed

    @field_validator("portfolio_column", mode="before")
    @classmethod
    def _as_pairs(cls, typed: Any) -> Any:
        """From "asset=RIC", a list of such, or a mapping."""
        if typed is None:
            return None
        if isinstance(typed, Mapping):
            typed = list(typed.items())
        return tuple(map(_pair, typed if isinstance(typed, list | tuple) else [typed]))


def _pair(item: Any) -> tuple[str, str]:
    pair = item.split("=", 1) if isinstance(item, str) else item
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"--portfolio-column needs ROLE=HEADER, as in asset=RIC, not {item!r}.")
    role = str(pair[0]).strip().casefold().replace("-", "_")
    if (role := _SYNONYMS.get(role, role)) not in (roles := get_args(Role)):
        close = get_close_matches(role, roles, n=1)
        advice = f"Did you mean {close[0]!r}?" if close else f"There are: {', '.join(roles)}."
        raise InputError(f"--portfolio-column: there is no role {pair[0]!r}. {advice}")
    return role, str(pair[1]).strip()


def portfolio_options(options: ReadOptions) -> PortfolioOptions:
    """With the defaults for whatever `options` does not have."""
    return (
        options
        if isinstance(options, PortfolioOptions)
        else PortfolioOptions.model_construct(
            **{name: getattr(options, name) for name in ReadOptions.model_fields}
        )
    )
