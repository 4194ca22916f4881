"""A share, a fund, or anything else that is worth its price."""

from dataclasses import dataclass
from typing import ClassVar, Self

from pipeline.market import Market
from pipeline.market.factors import Levels, Values
from pipeline.market.portfolio import Holding
from pipeline.valuation.instrument import Instrument


@dataclass(frozen=True)
class Stock(Instrument):
    type: ClassVar = "stock"
    is_proportional: ClassVar = True

    price: str

    @classmethod
    def held(cls, holding: Holding, market: Market, row: int) -> Self:
        return cls(market.assets[market.column(holding.asset)])

    @property
    def factors(self) -> tuple[str, ...]:
        return (self.price,)

    def value(self, now: Levels, start: Levels) -> Values:
        return now[self.price]
