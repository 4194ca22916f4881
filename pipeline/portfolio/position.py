"""An amount of an instrument, under the name that its portfolio gives it."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

from pydantic import TypeAdapter

from pipeline.instruments.catalogue import INSTRUMENTS
from pipeline.instruments.close import BASE, Money
from pipeline.instruments.expired import Expired
from pipeline.instruments.instrument import Instrument
from pipeline.market.factors import Levels, Values


@dataclass(frozen=True)
class Position:
    asset: str
    type: str
    """As in the portfolio, even once the instrument has expired."""
    instrument: Instrument
    quantity: float
    money: Money = BASE
    sector: str = ""
    """If the portfolio names one."""

    @property
    def factors(self) -> tuple[str, ...]:
        rate = self.money.exchange_rate
        return self.instrument.factors + ((rate,) if rate else ())

    @property
    def has_expired(self) -> bool:
        return isinstance(self.instrument, Expired)

    def value(self, now: Levels, start: Levels) -> Values:
        """In the book's currency."""
        return self.quantity * self.instrument.value(now, start) * self.money.in_base(now)

    def as_json(self) -> dict[str, Any]:
        kind = type(self.instrument)
        terms = _adapter(kind).dump_python(self.instrument, mode="json")
        return vars(self) | {"instrument": [kind.type, terms], "money": vars(self.money)}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        name, terms = fields["instrument"]
        kind = Expired if name == Expired.type else INSTRUMENTS[name]
        instrument = _adapter(kind).validate_python(terms)
        return replace(cls(**fields), instrument=instrument, money=Money(**fields["money"]))


@cache
def _adapter(kind: type[Instrument]) -> TypeAdapter[Instrument]:
    return TypeAdapter(kind)
