"""The instruments by type."""

from pipeline.valuation.instrument import Instrument
from pipeline.valuation.stock import Stock

INSTRUMENTS: dict[str, type[Instrument]] = {kind.type: kind for kind in (Stock,)}
