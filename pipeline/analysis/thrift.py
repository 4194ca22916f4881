"""How many scenarios an explanation gets.

A report simulates a book some twenty times: under each stress, for each sector alone, and for the
split of its change. That is cheap for stocks, but not for hundreds of options.
"""

from dataclasses import replace

import numpy as np

from hkc_core.arrays import Array
from pipeline.engine.simulator import Simulator
from pipeline.portfolio.book import Book

_MOST_PRICED, _SHARE, _FEWEST_SCENARIOS = 250, 8, 4096


def explaining(simulator: Simulator, *books: Book) -> Simulator:
    """The same one, unless a book is dear to value. `precision` holds either way."""
    is_dear = any(len(book.priced) > _MOST_PRICED for book in books)
    return with_fewer(simulator) if is_dear else simulator


def with_fewer(simulator: Simulator) -> Simulator:
    sampling = simulator.sampling
    if (fewer := max(sampling.scenarios // _SHARE, _FEWEST_SCENARIOS)) >= sampling.scenarios:
        return simulator
    return replace(simulator, sampling=replace(sampling, scenarios=fewer))


def made_up(parts: Array, rest: Array) -> Array:
    """On fewer scenarios the rows miss the published whole by `rest`. They share it by size."""
    sizes = np.abs(parts)
    return parts + rest * sizes / np.where(sizes.any(axis=0), sizes.sum(axis=0), 1)
