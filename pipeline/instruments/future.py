"""A future is settled daily. It is worth nothing at the close, and then moves with its price."""

import re
from dataclasses import dataclass
from typing import ClassVar, Self

from pipeline.instruments.close import Close
from pipeline.instruments.holding import Holding, Measure
from pipeline.instruments.instrument import OnPrice, positive, required
from pipeline.instruments.recognition import MONTHS, Claim, Clues, Draft, Label, Rank
from pipeline.instruments.terms import EXPIRY, MULTIPLIER, UNDERLYING
from pipeline.market.factors import Levels, Values

_NAME = re.compile(
    rf"(?i)\b(fut|futures?|e-?mini)\b.*({'|'.join(MONTHS)}|\b[FGHJKMNQUVXZ]\d)|"
    rf"^/[A-Z0-9]{{1,3}}[FGHJKMNQUVXZ]\d\d?$"
)


@dataclass(frozen=True)
class Future(OnPrice):
    type: ClassVar = "future"
    labels: ClassVar = (Label("futures?, fut, terminkontrakte?, futuros?", Rank.LISTED),)
    terms: ClassVar = (UNDERLYING, MULTIPLIER, EXPIRY)
    measures: ClassVar = ("quantity", "notional", "weight")
    amount_columns: ClassVar = {"notional": "notional", "quantity": "quantity", "value": "notional"}
    is_curved: ClassVar = False
    is_funded: ClassVar = False
    is_settled_daily: ClassVar = True
    may_have_own_prices: ClassVar = True

    multiplier: float

    @classmethod
    def recognise(cls, clues: Clues) -> Claim | None:
        if cls.type in clues.named or clues.unfunded:
            return Claim(cls.type)
        expires = EXPIRY.name in clues.terms
        if expires or any(map(_NAME.search, (clues.symbol, *clues.dated_texts))):
            return Claim(cls.type, is_sure=False, yields=expires)
        return None

    @classmethod
    def complete(cls, row: Draft) -> None:
        if row.source == "value" and row.amount:
            row.warn(
                "{}: the value of a future is taken for its notional. If it is only the gain, add "
                "a column 'notional'."
            )
        lacks_size = row.source == "quantity" and row.amount and "multiplier" not in row.terms
        if lacks_size and not row.imply_multiplier():
            row.problem = "a future's quantity needs its 'multiplier'. Add that, or its 'notional'."

    @classmethod
    def held(cls, holding: Holding, close: Close) -> Self:
        multiplier = holding.terms.multiplier
        if multiplier is None and holding.terms.measure != "quantity":
            multiplier = 1.0
        meaning = "what one contract gains for each point of its price"
        multiplier = positive(required(multiplier, "multiplier", meaning), "multiplier")
        return cls(close.underlying(holding), multiplier)

    def value(self, now: Levels, start: Levels) -> Values:
        return self.multiplier * (now[self.underlying] - start[self.underlying])

    def gross(self, today: Levels) -> float:
        return abs(self.size("notional", today))

    def size(self, measure: Measure, today: Levels) -> float:
        """A weight, too, can only mean the notional."""
        return self.multiplier * float(today[self.underlying])
