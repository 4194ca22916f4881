"""Runs of days in arrays of days x assets, and the stale prices among them."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel

Flags = NDArray[np.bool_]

# From this many equal prices in a row, they are a fault of the data, not a calm market.
STALE_RUN = 5

# A price is thinly traded from this share of zero returns, outside its stale runs.
THIN = 0.2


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


def stale_days(returns: Array, is_price: Sequence[bool] | None = None) -> Flags:
    """Which days of each row lie in a run of at least `STALE_RUN` returns of exactly 0.

    Only a price is ever stale: a rate that is pegged or rounded does stand still.
    """
    is_price = [True] * len(returns) if is_price is None else is_price
    return _in_runs(np.ascontiguousarray(returns == 0), np.array(is_price, bool), STALE_RUN)


@kernel
def _in_runs(zero: Flags, counted: Flags, least: int) -> Flags:
    found = np.zeros(zero.shape, np.bool_)
    for row in range(len(zero)):
        if not counted[row]:
            continue
        # Every run that is long enough includes one of these days.
        for day in range(least - 1, zero.shape[1], least):
            if zero[row, day] and not found[row, day]:
                first, stop = day, day + 1
                while first and zero[row, first - 1]:
                    first -= 1
                while stop < zero.shape[1] and zero[row, stop]:
                    stop += 1
                found[row, first:stop] = stop - first >= least
    return found
