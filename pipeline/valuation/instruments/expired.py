"""What is left of an instrument after its last day: a line that keeps its name."""

from dataclasses import dataclass
from datetime import date
from typing import ClassVar, Self

from pipeline.market.factors import Levels, Values
from pipeline.market.portfolio import Holding
from pipeline.valuation.close import Close
from pipeline.valuation.instrument import Instrument


@dataclass(frozen=True)
class Expired(Instrument):
    type: ClassVar = "expired"
    is_curved: ClassVar = False

    on: date

    @classmethod
    def held(cls, holding: Holding, close: Close) -> Self:
        return cls(holding.terms.expiry or holding.terms.maturity or date.max)

    @property
    def factors(self) -> tuple[str, ...]:
        return ()

    def value(self, now: Levels, start: Levels) -> Values:
        return 0.0
