"""Runs of days in arrays of days x assets."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.bool_]

# From this many equal prices in a row, they are a fault of the data, not a calm market.
STALE_RUN = 5


def latest(flags: Flags) -> NDArray[np.int32]:
    """For each cell, the last row up to its own whose flag is set; -1 if there is none."""
    rows = np.arange(len(flags), dtype=np.int32)[:, None]
    return np.maximum.accumulate(np.where(flags, rows, np.int32(-1)), axis=0)


def runs(flags: Flags, shortest: int = 1) -> Iterator[tuple[int, int, int]]:
    """Column, first row and last row of each run of set flags."""
    edges = np.diff(np.pad(flags.T, ((0, 0), (1, 1))).view(np.int8), axis=1)
    columns, starts = np.nonzero(edges == 1)
    stops = np.nonzero(edges == -1)[1]
    long = stops - starts >= shortest
    return zip(
        columns[long].tolist(), starts[long].tolist(), (stops[long] - 1).tolist(), strict=True
    )
