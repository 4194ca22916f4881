"""Look for faults in cleaned data. The checks only report: none of them changes a number."""

import math
from collections.abc import Iterator

import numpy as np

from pipeline.market.cleaning import Cleaned
from pipeline.market.findings import Finding
from pipeline.market.runs import STALE_RUN, runs
from pipeline.reading.numbers import Floats

LONGEST_CLOSURE = 7  # calendar days from one close to the next, as in September 2001
THIN_SHARE = 0.25  # of the assets move on a thin day
FEWEST_FOR_A_MARKET = 8  # assets, for their median to be the market's move

# A move is judged net of the market's, in log returns, against the asset's recent mean move.
RECENT_DAYS = 60
SMALLEST_MOVE = 0.05
UNUSUAL = 10  # times the recent mean
JUMP = 0.25  # if also unusual
EXTREME = 25  # times the recent mean: a jump, whatever its size
ALWAYS_LARGE = 0.37  # just under a 3-for-2 split

SPIKE_DAYS = 3
SPIKE_REMAINDER = 0.2  # of the move is left once it has reversed
_RATIOS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000)
SPLITS = ((3, 2), *((ratio, 1) for ratio in _RATIOS), *((1, ratio) for ratio in _RATIOS))
SPLIT_TOLERANCE = 0.04


def check(data: Cleaned, max_gap: int) -> list[Finding]:
    return [*_gaps(data, max_gap), *_stale_runs(data), *_odd_days(data), *_large_moves(data)]


def _gaps(data: Cleaned, max_gap: int) -> Iterator[Finding]:
    final = len(data.dates) - 1
    for column, first, last in runs(~data.quoted):
        days = last - first + 1
        detail = f"{days} day{'s' * (days > 1)} without a value"
        if first == 0:
            kind = "no-data" if last == final else "late-start"
        elif days <= max_gap:
            kind = "gap"
        else:
            kind = "ended" if last == final else "long-gap"
        yield Finding(kind, data.assets[column], data.dates[first], data.dates[last], detail, days)


def _stale_runs(data: Cleaned) -> Iterator[Finding]:
    """Each from the close that is repeated. A stray tick or two does not end it."""
    spells: list[list[int]] = []
    for column, first, last in runs(data.returns == 0, STALE_RUN):
        if not data.quoted[first : last + 1, column].any():
            continue  # reported as a gap
        if spells and spells[-1][0] == column and first - spells[-1][2] <= SPIKE_DAYS:
            spells[-1][2] = last
        else:
            spells.append([column, first, last])
    for column, first, last in spells:
        days = int((data.returns[first : last + 1, column] == 0).sum())
        detail = f"unchanged on {days} days"
        if last + 1 < len(data.dates) and np.isfinite(data.returns[last + 1, column]):
            detail += f", then {_percent(data.returns[last + 1, column])}"
        start, end = data.dates[[max(first - 1, 0), last]]
        yield Finding("stale", data.assets[column], start, end, detail, days)


def _odd_days(data: Cleaned) -> Iterator[Finding]:
    alive, moved = np.isfinite(data.returns).sum(axis=1), (np.abs(data.returns) > 0).sum(axis=1)
    for row in np.flatnonzero((alive >= FEWEST_FOR_A_MARKET) & (moved < THIN_SHARE * alive)):
        detail = f"only {moved[row]} of {alive[row]} assets moved"
        yield Finding("thin-day", "", data.dates[row], data.dates[row], detail, -moved[row])
    steps = np.diff(data.dates).astype(int)
    for row in np.flatnonzero(steps > LONGEST_CLOSURE):
        detail = f"{steps[row]} calendar days from one close to the next"
        yield Finding("missing-days", "", data.dates[row], data.dates[row + 1], detail, steps[row])


def _large_moves(data: Cleaned) -> Iterator[Finding]:
    own = data.returns - _market_move(data.returns)[:, None]
    size = np.minimum(np.abs(own), np.abs(data.returns))  # standing still in a crash is no move
    multiple = size / _recent_mean_move(data.returns)
    large = ((size >= SMALLEST_MOVE) & (multiple >= UNUSUAL)) | (size >= ALWAYS_LARGE)
    reversed_until = np.full(len(data.assets), -1)
    for row, column in zip(*np.nonzero(large), strict=True):
        if row <= reversed_until[column]:
            continue
        move, end = data.returns[row, column], row
        detail = _percent(move)
        path = np.cumsum(data.returns[row : row + SPIKE_DAYS + 1, column])
        back = np.flatnonzero(np.abs(path) <= SPIKE_REMAINDER * abs(move))
        split = _split_like(own[row, column])
        if len(back):
            kind, end = "spike", row + back[0]
            reversed_until[column] = end
            detail += ", then back"
        elif split:
            kind = "split"
            detail += f", like a {split} split"
        elif size[row, column] >= JUMP or multiple[row, column] >= EXTREME:
            kind = "jump"
        else:
            continue
        start, stop = data.dates[[row, end]]
        yield Finding(kind, data.assets[column], start, stop, detail, abs(move))


def _split_like(move: float) -> str | None:
    for new, old in SPLITS:
        if abs(move - math.log(old / new)) <= SPLIT_TOLERANCE:
            return f"{new}-for-{old}"
    return None


def _market_move(returns: Floats) -> Floats:
    move = np.zeros(len(returns))
    broad = np.isfinite(returns).sum(axis=1) >= FEWEST_FOR_A_MARKET
    if broad.any():
        move[broad] = np.nanmedian(returns[broad], axis=1)
    return move


def _recent_mean_move(returns: Floats) -> Floats:
    """Over the days before each one on which the asset moved; NaN if they are too few."""

    def recent(values: Floats) -> Floats:
        total = np.cumsum(np.pad(values[:-1], ((1, 0), (0, 0))), axis=0)
        total[RECENT_DAYS:] -= total[:-RECENT_DAYS].copy()
        return total

    # Capped, so that one bad tick does not hide the next.
    sizes = np.minimum(np.nan_to_num(np.abs(returns)), 2 * SMALLEST_MOVE)
    count = recent(np.sign(sizes))
    return np.maximum(recent(sizes), 1e-12) / np.where(count >= RECENT_DAYS / 6, count, np.nan)


def _percent(log_return: float) -> str:
    return f"{np.expm1(min(log_return, 20.0)):+,.1%}"
