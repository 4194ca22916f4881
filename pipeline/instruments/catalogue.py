"""The instruments by type."""

from pipeline.instruments.bond import Bond
from pipeline.instruments.cash import Cash
from pipeline.instruments.forward import Forward
from pipeline.instruments.future import Future
from pipeline.instruments.instrument import Instrument
from pipeline.instruments.option import Call, Put
from pipeline.instruments.stock import Stock
from pipeline.instruments.swap import Swap

_KINDS: tuple[type[Instrument], ...] = (Stock, Cash, Future, Forward, Bond, Swap, Call, Put)
INSTRUMENTS = {kind.type: kind for kind in _KINDS}
