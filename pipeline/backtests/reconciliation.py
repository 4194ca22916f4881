"""Catch a P&L with the other sign, another unit or other dates, by our revaluation of its days.

Each check fires only where the two plainly are not the same book's daily gains. A P&L that merely
differs is for the attribution test.
"""

import numpy as np

from hkc_core.arrays import Array
from pipeline.backtests.attribution import spearman

_FEWEST_FOR_SIZE, _FEWEST_FOR_ORDER = 5, 8
# Fees and intraday trades can double a P&L. The nearest wrong unit is a factor of ten.
_UNIT_FACTOR = 7
_UNRELATED, _RELATED = 0.4, 0.7


def fault(theirs: Array, ours: Array, in_money: bool) -> str | None:
    """Words to follow the P&L's name. Both are of consecutive days, with NaN where unknown."""
    return _unit(theirs, ours, in_money) if (found := _order(theirs, ours)) is None else found


def _unit(theirs: Array, ours: Array, in_money: bool) -> str | None:
    moved = np.abs(theirs * ours) > 0
    if np.count_nonzero(moved) < _FEWEST_FOR_SIZE:
        return None
    size, our_size = (np.median(np.abs(values[moved])) for values in (theirs, ours))
    if 1 / _UNIT_FACTOR < size / our_size < _UNIT_FACTOR:
        return None
    if in_money:
        remedy = "Give it in the portfolio's own money, not in thousands or in percent."
    else:
        remedy = (
            "The portfolio is in weights: give the P&L as a fraction of its value or with a % "
            "sign, or give the positions in money."
        )
    return f"is typically {size:.3g} a day, and our revaluation {our_size:.3g}. {remedy}"


def _order(theirs: Array, ours: Array) -> str | None:
    if not _correlation(theirs, ours) < _UNRELATED:
        return None
    readings = {
        "has the other sign: it gains where our revaluation loses. A loss is negative here: "
        "multiply it by -1.": _correlation(-theirs, ours),
        "is dated a day late: it follows our revaluation of the day before. Date each P&L by the "
        "close at which it ends.": _correlation(theirs[1:], ours[:-1]),
        "is dated a day early: it follows our revaluation of the day after. Date each P&L by the "
        "close at which it ends.": _correlation(theirs[:-1], ours[1:]),
        "adds up over the days: its changes follow our revaluation. Give each day's own "
        "P&L.": _correlation(np.diff(theirs), ours[1:]),
    }
    fitting = {words: fit for words, fit in readings.items() if fit > _RELATED}
    return max(fitting, key=fitting.__getitem__, default=None)


def _correlation(x: Array, y: Array) -> float:
    both = ~np.isnan(x + y)
    return spearman(x[both], y[both]) if both.sum() >= _FEWEST_FOR_ORDER else np.nan
