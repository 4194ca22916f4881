"""Days on which a price was not really observed."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel
from pipeline.market.runs import STALE_RUN

# A price is thinly traded from this share of zero returns, outside its stale runs.
THIN = 0.2


def stale_days(returns: Array, is_price: Sequence[bool] | None = None) -> NDArray[np.bool_]:
    """Which days of each row lie in a run of at least `STALE_RUN` returns of exactly 0.

    Only a price is ever stale: a rate that is pegged or rounded does stand still.
    """
    is_price = [True] * len(returns) if is_price is None else is_price
    return _in_runs(np.ascontiguousarray(returns == 0), np.array(is_price, bool), STALE_RUN)


@kernel
def _in_runs(zero: NDArray[np.bool_], counted: NDArray[np.bool_], least: int) -> NDArray[np.bool_]:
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
