"""A share, a fund, or anything else that is worth its price."""

from dataclasses import dataclass
from typing import ClassVar, Self

from pipeline.instruments.close import Close
from pipeline.instruments.holding import Holding
from pipeline.instruments.instrument import OnPrice
from pipeline.market.factors import Levels, Values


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
