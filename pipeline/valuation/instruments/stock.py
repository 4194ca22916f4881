"""A share, a fund, or anything else that is worth its price."""

from dataclasses import dataclass
from typing import ClassVar, Self

from pipeline.market.factors import Levels, Values
from pipeline.market.portfolio import Holding
from pipeline.valuation.close import Close
from pipeline.valuation.instrument import OnPrice


@dataclass(frozen=True)
class Stock(OnPrice):
    type: ClassVar = "stock"
    is_curved: ClassVar = False
    is_proportional: ClassVar = True

    @classmethod
    def held(cls, holding: Holding, close: Close) -> Self:
        return cls(close.underlying(holding))

    def value(self, now: Levels, start: Levels) -> Values:
        return now[self.underlying]
