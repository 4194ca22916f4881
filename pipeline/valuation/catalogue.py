"""The instruments by type."""

from pipeline.valuation.instrument import Instrument
from pipeline.valuation.instruments.bond import Bond
from pipeline.valuation.instruments.cash import Cash
from pipeline.valuation.instruments.forward import Forward
from pipeline.valuation.instruments.future import Future
from pipeline.valuation.instruments.option import Call, Put
from pipeline.valuation.instruments.stock import Stock
from pipeline.valuation.instruments.swap import Swap

_KINDS: tuple[type[Instrument], ...] = (Stock, Cash, Future, Forward, Bond, Swap, Call, Put)
INSTRUMENTS = {kind.type: kind for kind in _KINDS}
