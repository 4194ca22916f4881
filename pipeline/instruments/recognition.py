"""What the reader shows an instrument of a provider's row, and what the instrument answers.

The row's label picks the instruments whose `Label` fits it best. They see its `Clues` and may
`Claim` it. The one that wins then completes its `Draft` from the row's other figures.
"""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from enum import IntEnum, auto
from types import MappingProxyType
from typing import Any, NamedTuple

from pipeline.instruments.holding import Measure

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_CONTRACT_SIZES = (1, 2, 5, 10, 20, 25, 40, 50, 100, 200, 250, 500, 1000, 2000, 2500, 5000, 10_000)


class Rank(IntEnum):
    """Of two words in a label, the one of the earlier rank says what is held."""

    FUND = auto()
    """A "bond fund" is a fund."""
    PRODUCT = auto()
    """A "floating rate note" is a floater, and an "equity swap" no plain swap."""
    OPTION = auto()
    """An "option on a future" is an option."""
    LISTED = auto()
    """A "swap future" is a future."""
    CONTRACT = auto()
    """A "currency forward" is a forward."""
    MONEY = auto()
    """A "treasury deposit" is cash."""
    SEGMENT = auto()
    """A "preferred note" trades as shares do."""
    DEBT = auto()
    """An "index bond" is a bond."""
    GENERAL = auto()


class Label(NamedTuple):
    """Providers' words for a type of instrument."""

    words: str
    """Regular expressions in lower case, set off by commas or line breaks."""
    rank: Rank = Rank.PRODUCT
    is_heading: bool = True
    """Whether these words, on a line of their own, give the type of the rows below."""

    def fits(self, text: str) -> bool:
        """`text` is in lower case, with single spaces in place of punctuation."""
        alternatives = re.sub(r", |\n +", "|", self.words)
        return bool(re.search(rf"\b({alternatives})\b", text))


class Clues(NamedTuple):
    """All that a row shows of what it holds."""

    label: str
    """Its type as it is written, in the form that `Label.fits` takes."""
    named: frozenset[str]
    """The types that the label names."""
    rank: Rank | None
    """Of the words that name them."""
    symbol: str
    name: str
    isin: str
    cusip: str
    dated_texts: list[str]
    """Those of its symbol and its name that seem to have a date in them."""
    terms: Mapping[str, str]
    """The cells of the telling terms that it fills in."""
    at_par: bool
    """Whether its value is its quantity, as that of money is."""
    unfunded: bool
    """Whether it has a notional and no value."""
    uncounted: bool
    """Whether it has no quantity in a file that has them."""


class Claim(NamedTuple):
    """What an instrument takes a row for."""

    type: str
    terms: Mapping[str, Any] = MappingProxyType({})
    """What its symbol or its name spells out. A column that is filled in overrides it."""
    is_sure: bool = True
    """False if only the looks of its name suggest it. A sure claim beats such a one."""
    yields: bool = False
    """Whether it is a stock after all if the market data has its prices."""
    problem: str = ""
    """Why it cannot be valued, with the remedy."""


class StatedFigures(NamedTuple):
    """A row's numbers, NaN where it has none."""

    value: float
    notional: float
    quantity: float
    weight: float
    price: float
    multiplier: float


@dataclass
class Remarks:
    """The assets that each text is about. A text has a {} for their names."""

    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    warnings: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))


@dataclass(slots=True)
class Draft:
    """A row whose instrument may still change its `terms`, or give it a `problem`."""

    asset: str
    amount: float
    measure: Measure
    source: str
    """The role of the column that the amount is from."""
    terms: dict[str, Any]
    claim: Claim
    stated: StatedFigures
    is_converted: bool
    """Whether its value is stated in another currency than its prices are quoted in."""
    remarks: Remarks
    problem: str = ""

    def note(self, text: str) -> None:
        self.remarks.notes[text].append(self.asset)

    def warn(self, text: str) -> None:
        self.remarks.warnings[text].append(self.asset)

    def imply_multiplier(self) -> bool:
        """Takes the usual size that makes quantity and price come to the value, if there is one."""
        value, _, quantity, _, price, _ = self.stated
        if is_nonzero(value * quantity * price):
            for size in _CONTRACT_SIZES:
                if math.isclose(abs(value / quantity / price), size, rel_tol=0.01):
                    self.terms["multiplier"] = float(size)
                    self.note(
                        "The multiplier follows from the value, the quantity and the price: {}."
                    )
                    return True
        return False


def is_nonzero(figure: float) -> bool:
    """False for NaN too."""
    return abs(figure) > 0


def date_or_none(year: int, month: int, day: int) -> date | None:
    """A year of two digits is of this century."""
    try:
        return date(year + 2000 if year < 100 else year, month, day)
    except ValueError:
        return None
