"""A row of a file of holdings as it was understood, before it meets the market data."""

from datetime import date
from typing import NamedTuple

from pipeline.instruments.catalogue import kind_of
from pipeline.instruments.holding import Holding
from pipeline.instruments.instrument import Instrument


class Identity(NamedTuple):
    """All that a row says about which security it is."""

    symbol: str = ""
    isin: str = ""
    cusip: str = ""
    sedol: str = ""
    name: str = ""
    exchange: str = ""
    country: str = ""
    description: str = ""
    """A name that is free text."""
    codes: tuple[str, ...] = ()
    """Further identifiers, such as a Bloomberg ticker or a WKN."""

    @property
    def label(self) -> str:
        """What the holding is called until it is matched."""
        return self.symbol or self.isin or self.name or self.description or self.cusip or self.sedol


class Row(NamedTuple):
    book: str
    start: date
    holding: Holding
    identity: Identity
    value: float = float("nan")
    """The market value or the weight that the file gives it, whatever the amount was taken from."""
    size: float = float("nan")
    """How much of the book it is, in the same unit: for a future, its notional."""
    value_currency: str = ""
    """Of those two, if they are money: a code, `REPORTING`, or "" for the base currency."""
    price: float = float("nan")
    """The file's own."""
    as_stock: Holding | None = None
    """What it is if the market data has its prices, since its type was only inferred."""
    problem: str = ""
    """Why it cannot be valued, with the remedy."""
    found_by: str = ""
    """The identifier that matched the market data."""

    @property
    def kind(self) -> type[Instrument]:
        return kind_of(self.holding.type)


class Passed(NamedTuple):
    """A row that holds no position of its own."""

    place: str
    label: str
    reason: str


class Total(NamedTuple):
    """A sum that the file states, beside that of the rows that were read."""

    place: str
    label: str
    stated: float
    found: float
    agrees: bool | None
    """None if the rows are in several currencies, so that they have no sum."""
