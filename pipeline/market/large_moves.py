"""Moves that may be faults: spikes, splits, changes of unit and jumps."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.market.cleaning import Cleaned
from pipeline.market.factors import CLASSES, FactorClass
from pipeline.market.findings import PENCE_AND_POUNDS, Finding
from pipeline.reading.numbers import Floats

FEWEST_FOR_A_MARKET = 8  # assets, for their median to be the market's move

# A move is judged against the series' recent mean move.
RECENT_DAYS = 60
UNUSUAL = 10  # times the recent mean
EXTREME = 25  # times the recent mean: a jump, whatever its size


class Thresholds(NamedTuple):
    """In log returns, or for rates in differences."""

    smallest: float
    """A move is large from here on, if it is also unusual."""
    jump: float
    """A large move that does not reverse is a finding from here on."""
    always: float
    """A move is large from here on, however wild the series."""


THRESHOLDS: dict[FactorClass, Thresholds] = {
    "price": Thresholds(0.05, 0.25, 0.37),  # the last is just under a 3-for-2 split
    "exchange rate": Thresholds(0.02, 0.08, 0.15),
    "zero rate": Thresholds(0.0025, 0.0075, 0.015),
    "spread": Thresholds(0.0025, 0.0075, 0.03),
    "volatility": Thresholds(0.3, 0.7, 1.0),
}

SPIKE_DAYS = 3
SPIKE_REMAINDER = 0.2  # of the move is left once it has reversed
_RATIOS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000)
SPLITS = ((3, 2), *((ratio, 1) for ratio in _RATIOS), *((1, ratio) for ratio in _RATIOS))
SPLIT_TOLERANCE = 0.04
UNIT_TOLERANCE = 0.25  # nothing else comes near a factor of 100, so the day may be a wild one


def large_moves(data: Cleaned, kind: FactorClass) -> Iterator[Finding]:
    """A price's move is judged net of the market's."""
    limits = THRESHOLDS[kind]
    own = data.returns - _market_move(data.returns)[:, None] if kind == "price" else data.returns
    size = np.minimum(np.abs(own), np.abs(data.returns))  # standing still in a crash is no move
    multiple = size / _recent_mean_move(data.returns, 2 * limits.smallest)
    large = ((size >= limits.smallest) & (multiple >= UNUSUAL)) | (size >= limits.always)
    if kind == "price":  # All of London's prices may turn into pounds on one day.
        large |= _hundredfold(data.returns)
    reversed_until = np.full(len(data.assets), -1)
    for row, column in zip(*np.nonzero(large), strict=True):
        if row <= reversed_until[column]:
            continue
        move, end = data.returns[row, column], row
        path = np.cumsum(data.returns[row : row + SPIKE_DAYS + 1, column])
        back = np.flatnonzero(np.abs(path) <= SPIKE_REMAINDER * abs(move))
        detail = move_label(move, kind)
        if len(back):
            found, end = "spike", row + back[0]
            reversed_until[column] = end
            detail += ", then back"
        elif kind == "price" and (split := _split_like(own[row, column], move)):
            found = "split"
            detail += f", like a {split} split"
        elif size[row, column] >= limits.jump or multiple[row, column] >= EXTREME:
            found = "jump"
        else:
            continue
        if cause := _likely_cause(kind, move, *data.values[[row - 1, row], column]):
            detail += f" or {cause}" if found == "split" else f", like {cause}"
        start, stop = data.dates[[row, end]]
        yield Finding(found, data.assets[column], start, stop, detail, abs(move) / limits.jump)


def move_label(move: float, kind: FactorClass) -> str:
    if CLASSES[kind].in_logs:
        return f"{np.expm1(min(move, 20.0)):+,.1%}"
    return f"{move * 1e4:+z,.0f} bp"


def _likely_cause(kind: FactorClass, move: float, before: float, after: float) -> str:
    if kind == "price":
        return PENCE_AND_POUNDS if _hundredfold(move) else ""
    if before * after > 0 and _hundredfold(math.log(after / before)):
        return "a change of unit by a factor of 100"
    inverted = kind == "exchange rate" and abs(math.log(before * after)) < abs(move) / 10
    return "a quote turned upside down" if inverted else ""


def _hundredfold(moves: Floats | float) -> np.ndarray:
    return np.abs(np.abs(moves) - math.log(100)) <= UNIT_TOLERANCE


def _split_like(own: float, move: float) -> str | None:
    if _hundredfold(move):
        return "100-for-1" if move < 0 else "1-for-100"
    for new, old in SPLITS:
        if abs(own - math.log(old / new)) <= SPLIT_TOLERANCE:
            return f"{new}-for-{old}"
    return None


def _market_move(returns: Floats) -> Floats:
    move = np.zeros(len(returns))
    broad = np.isfinite(returns).sum(axis=1) >= FEWEST_FOR_A_MARKET
    if broad.any():
        move[broad] = np.nanmedian(returns[broad], axis=1)
    return move


def _recent_mean_move(returns: Floats, cap: float) -> Floats:
    """Over the days before each one on which the asset moved; NaN if they are too few."""

    def recent(values: Floats) -> Floats:
        total = np.cumsum(np.pad(values[:-1], ((1, 0), (0, 0))), axis=0)
        total[RECENT_DAYS:] -= total[:-RECENT_DAYS].copy()
        return total

    # Capped, so that one bad tick does not hide the next.
    sizes = np.minimum(np.nan_to_num(np.abs(returns)), cap)
    count = recent(np.sign(sizes))
    return np.maximum(recent(sizes), 1e-12) / np.where(count >= RECENT_DAYS / 6, count, np.nan)
