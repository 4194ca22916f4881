"""A future is settled every day. It is worth nothing at the close, and then gains as its price."""

from dataclasses import dataclass
from typing import ClassVar, Self

from pipeline.instruments.close import Close
from pipeline.instruments.holding import Holding, Measure
from pipeline.instruments.instrument import OnPrice, positive, required
from pipeline.market.factors import Levels, Values


@dataclass(frozen=True)
class Future(OnPrice):
    type: ClassVar = "future"
    is_curved: ClassVar = False
    measures: ClassVar = ("quantity", "notional", "weight")

    multiplier: float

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
