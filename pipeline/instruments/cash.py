"""Money that earns no interest. Its only risk is that of its currency."""

from dataclasses import dataclass
from typing import ClassVar, Self

from pipeline.instruments.close import Close
from pipeline.instruments.holding import Holding
from pipeline.instruments.instrument import Instrument
from pipeline.market.factors import Levels, Values


@dataclass(frozen=True)
class Cash(Instrument):
    type: ClassVar = "cash"
    is_money: ClassVar = True
    is_curved: ClassVar = False

    @classmethod
    def held(cls, holding: Holding, close: Close) -> Self:
        return cls()

    def value(self, now: Levels, start: Levels) -> Values:
        return 1.0
