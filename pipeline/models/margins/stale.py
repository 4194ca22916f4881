"""Days on which a price was not really observed."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.market.runs import STALE_RUN

# A price is thinly traded from this share of zero returns, outside its stale runs.
THIN = 0.2


def stale_days(returns: Array, is_price: Sequence[bool] | None = None) -> NDArray[np.bool_]:
    """Which days of each row lie in a run of at least `STALE_RUN` returns of exactly 0.

    Only a price is ever stale: a rate that is pegged or rounded does stand still.
    """
    zero, spare = returns == 0, returns.shape[1] - STALE_RUN + 1
    if is_price is not None:
        zero &= np.array(is_price)[:, None]
    starts = np.logical_and.reduce([zero[:, k : spare + k] for k in range(STALE_RUN)])
    stale = np.zeros_like(zero)
    for k in range(STALE_RUN):
        stale[:, k : spare + k] |= starts
    return stale
