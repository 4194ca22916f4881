"""What is left of an instrument after its last day: a line that keeps its name."""

from dataclasses import dataclass
from datetime import date
from typing import ClassVar, Self

from pipeline.instruments.close import Close
from pipeline.instruments.holding import Holding
from pipeline.instruments.instrument import Instrument
from pipeline.market.factors import Levels, Values


@dataclass(frozen=True)
class Expired(Instrument):
    type: ClassVar = "expired"
    is_curved: ClassVar = False

    on: date

    @classmethod
    def held(cls, holding: Holding, close: Close) -> Self:
        return cls(holding.terms.expiry or holding.terms.maturity or date.max)

    @property
    def expired_on(self) -> date:
        return self.on

    def value(self, now: Levels, start: Levels) -> Values:
        return 0.0
