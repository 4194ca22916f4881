"""One row of a portfolio, as an instrument is given it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple

Measure = Literal["weight", "value", "quantity", "notional"]
REPORTING = "base"
"""As a `value_currency`: that of the figures, whichever it is."""


@dataclass(frozen=True, slots=True)
class Terms:
    """What a row says besides its amount. Rates are decimals; None and "" mean not given."""

    measure: Measure = "weight"
    """What the amount is. Only futures and options have a notional: others' is their quantity."""
    currency: str = ""
    """Of its prices, as `money.unit_of` reads it; "" for the base currency."""
    value_currency: str = ""
    """In which a value or a notional is stated: "" for `currency`, a code, or `REPORTING`."""
    underlying: str = ""
    """A column of the market data, if `asset` is none. Of a forward, the currency bought."""
    multiplier: float | None = None
    strike: float | None = None
    expiry: date | None = None
    style: Literal["european", "american"] | None = None
    dividend_yield: float | None = None
    volatility: float | str | None = None
    """A number, or a column of the volatilities."""
    price: float | None = None
    """Of a bond, clean and per 100, or of an option on one unit."""
    coupon: float | None = None
    maturity: date | None = None
    accrual_start: date | None = None
    """From when a bond or a swap accrues, which matters during its first period."""
    frequency: int | None = None
    """Payments a year."""
    day_count: str | None = None
    """As it was written."""
    spread: float | str | None = None
    """A number, or a column of the spreads."""
    place: str = field(default="", compare=False)
    """The file and the row, for messages."""


class Cells(Mapping[str, str]):
    """One row's texts by their headers. The rows of a list share its columns, to save memory."""

    __slots__ = ("_columns", "_row")

    def __init__(self, columns: Mapping[str, Sequence[str]], row: int = 0) -> None:
        self._columns, self._row = columns, row

    def __getitem__(self, header: str) -> str:
        return self._columns[header][self._row]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return repr(dict(self))


class Holding(NamedTuple):
    """`type` names an instrument, and `terms` are what else that needs to know."""

    asset: str
    amount: float
    proxy: str = ""
    type: str = "stock"
    terms: Terms = Terms()
    sector: tuple[str, ...] = ()
    """The labels that its own file gives it, outermost first."""
    columns: Mapping[str, str] = Cells({})
    """All of its row but the amounts, as it was written. No figure depends on these."""
    lots: tuple["Holding", ...] = ()
    """If it is the sum of several rows, those. They have the `columns`, and it has none."""

    @property
    def rows(self) -> tuple["Holding", ...]:
        """A holding for each row of the file. Their amounts add up to its own."""
        return self.lots or (self,)
