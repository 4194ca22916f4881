"""A book at one day's close: all that is needed to value it in any scenario."""

import json
from collections.abc import Mapping
from datetime import date
from functools import cache
from typing import NamedTuple

from pydantic import TypeAdapter

from hkc_core.arrays import Array
from pipeline.valuation.catalogue import INSTRUMENTS
from pipeline.valuation.instrument import Instrument


class Position(NamedTuple):
    asset: str
    instrument: Instrument
    quantity: float


class Book(NamedTuple):
    """What is proportional to a factor is kept as its value. All else is `priced` in full."""

    name: str
    as_of: date
    assets: tuple[str, ...]
    held: Array
    """The value in each of `assets`, as a weight or in money."""
    modelled: Array
    """As held, but with each position outside the universe moved onto its proxy."""
    note: str = ""
    priced: tuple[Position, ...] = ()
    levels: Mapping[str, float] = {}
    """Of the factors that `priced` depend on."""

    @property
    def factors(self) -> list[str]:
        """The names of all that its real gain depends on."""
        held = (asset for asset, value in zip(self.assets, self.held, strict=True) if value)
        return [*dict.fromkeys([*held, *self.levels])]


def priced_as_json(book: Book) -> str | None:
    positions = [
        [asset, quantity, instrument.type, vars(instrument)]
        for asset, instrument, quantity in book.priced
    ]
    content = {"positions": positions, "levels": book.levels}
    return json.dumps(content, default=date.isoformat) if positions else None


def with_priced(book: Book, text: str | None) -> Book:
    """The inverse of `priced_as_json`."""
    if text is None:
        return book
    content = json.loads(text)
    positions = (
        Position(asset, _reader(kind).validate_python(fields), quantity)
        for asset, quantity, kind, fields in content["positions"]
    )
    return book._replace(priced=tuple(positions), levels=content["levels"])


@cache
def _reader(kind: str) -> TypeAdapter[Instrument]:
    return TypeAdapter(INSTRUMENTS[kind])
