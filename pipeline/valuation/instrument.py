"""What the rest of the system may ask of an instrument. `catalogue` has the list of them."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

from pipeline.market import Market
from pipeline.market.factors import Levels, Values
from pipeline.market.portfolio import Holding


class Instrument(ABC):
    """One unit of something held. Each is a frozen dataclass, and is stored as its fields."""

    type: ClassVar[str]
    """Its name in a portfolio and in stored runs."""
    is_proportional: ClassVar[bool] = False
    """Whether its value is in proportion to its only factor, so that the value says it all."""

    @classmethod
    @abstractmethod
    def held(cls, holding: Holding, market: Market, row: int) -> Self:
        """What `holding` means at the close of `row`. Raises `InputError` with the remedy."""

    @property
    @abstractmethod
    def factors(self) -> tuple[str, ...]:
        """The names of all that `value` looks up."""

    @abstractmethod
    def value(self, now: Levels, start: Levels) -> Values:
        """On the day of `now`, with whatever it has paid out since `start`."""
