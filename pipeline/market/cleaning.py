"""From quotes to daily log returns: corrections, holidays and gaps.

Every step looks only backwards, so a row's result never depends on the rows after it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.base.options import Kind
from pipeline.market.corrections import Correction
from pipeline.market.findings import Finding
from pipeline.market.runs import Flags, latest, runs
from pipeline.reading.dates import Days
from pipeline.reading.numbers import Floats
from pipeline.reading.quotes import Quotes

# Vendors leave a stray tick or two in holiday rows. Three assets that move make a trading day.
MOST_STRAY_TICKS = 2
ASSETS_PER_STRAY_TICK = 10
NO_RETURN = -0.9999  # Fama and French write a missing return as -99.99%
RECENT_ROWS = 5  # an asset quoted within these counts towards the size of the market


@dataclass(frozen=True)
class Cleaned:
    """Arrays of trading days x assets. With prices, the first day has no returns."""

    dates: Days
    assets: tuple[str, ...]
    values: Floats  # of the kind that was read, with short gaps filled
    returns: Floats
    quoted: Flags
    carried: Flags
    splits: Floats  # new shares for each old one, on the first quoted day of each corrected split
    findings: list[Finding]


def clean(quotes: Quotes, kind: Kind, corrections: list[Correction], max_gap: int) -> Cleaned:
    values, findings = corrected(quotes, corrections)
    findings += remove_impossible(quotes, values, kind)

    declared = [correction.date for correction in corrections if correction.action == "holiday"]
    movers = _movers(values, kind)
    holidays = _holidays(quotes.dates, values, movers) | np.isin(quotes.dates, declared)
    findings += [
        Finding("holiday", "", day, day, f"{count or 'no'} asset{'s' * int(count > 1)} moved")
        for day, count in zip(quotes.dates[holidays], movers[holidays], strict=True)
    ]
    if kind != "prices":
        _defer_returns(values, holidays, kind)
    dates, values = quotes.dates[~holidays], values[~holidays]

    quoted = ~np.isnan(values)
    filled, carried = carry(values, max_gap)
    if kind == "prices":
        values = filled
        returns = np.full_like(values, np.nan)
        with np.errstate(over="ignore", divide="ignore", under="ignore"):  # the caller refuses it
            returns[1:] = np.log(values[1:] / values[:-1])
    else:
        values[carried] = 0.0
        returns = np.log1p(values) if kind == "simple-returns" else values.copy()

    splits = np.ones_like(values)
    for split in (correction for correction in corrections if correction.action == "split"):
        column = quotes.assets.index(split.asset)
        for row in np.flatnonzero(quoted[:, column] & (dates >= split.date))[:1]:
            splits[row, column] *= split.value
            returns[row, column] += np.log(split.value)
    return Cleaned(dates, quotes.assets, values, returns + 0.0, quoted, carried, splits, findings)


def carry(values: Floats, max_gap: int) -> tuple[Floats, Flags]:
    """With the last value in each of the first `max_gap` days of a gap; and where that is."""
    last = latest(quoted := ~np.isnan(values))
    carried = ~quoted & (last >= 0) & (np.arange(len(values))[:, None] - last <= max_gap)
    return np.where(carried, np.take_along_axis(values, last, axis=0), values), carried


def corrected(quotes: Quotes, corrections: list[Correction]) -> tuple[Floats, list[Finding]]:
    values, findings = quotes.values.copy(), []
    for correction in corrections:
        day, asset, action = correction.date, correction.asset, correction.action
        if action in ("replace", "missing"):
            cell = np.searchsorted(quotes.dates, day), quotes.assets.index(asset)
            new = "missing" if action == "missing" else correction.value
            detail = f"{values[cell]} becomes {new}"
            values[cell] = correction.value
        elif action == "split":
            detail = f"split of {correction.value:g} for 1"
        elif action == "holiday":
            detail = "declared a holiday"
        else:
            continue
        findings.append(Finding("correction", asset, day, day, detail))
    return values, findings


def remove_impossible(quotes: Quotes, values: Floats, kind: Kind) -> list[Finding]:
    """Blank out prices of zero or less, and returns that would lead to one."""
    if kind == "log-returns":
        return []
    impossible = values <= (0 if kind == "prices" else NO_RETURN)
    findings = []
    for column, first, last in runs(impossible):
        value = values[first, column]
        detail = f"price {value:g}" if kind == "prices" else f"return {value:.2%}"
        start, end = quotes.dates[[first, last]]
        findings.append(Finding("non-positive", quotes.assets[column], start, end, detail))
    values[impossible] = np.nan
    return findings


def _movers(values: Floats, kind: Kind) -> NDArray[np.intp]:
    """How many assets have a new price on each day."""
    moved = ~np.isnan(values)
    if kind == "prices":
        moved[1:] &= values[1:] != np.take_along_axis(values, latest(moved)[:-1], axis=0)
    else:
        moved &= values != 0
    return moved.sum(axis=1)


def _holidays(dates: Days, values: Floats, movers: NDArray[np.intp]) -> Flags:
    quoted = ~np.isnan(values)
    last = latest(quoted)
    alive = ((last >= 0) & (np.arange(len(dates))[:, None] - last <= RECENT_ROWS)).sum(axis=1)
    still = movers <= np.minimum(MOST_STRAY_TICKS, alive // ASSETS_PER_STRAY_TICK)
    # A lone asset may well close unchanged on a weekday.
    return ~quoted.any(axis=1) | (still & ((alive > 1) | ~np.is_busday(dates)))


def _defer_returns(values: Floats, holidays: Flags, kind: Kind) -> None:
    """Add a holiday's stray returns to the asset's next one, as a price series would."""
    for row, column in zip(*np.nonzero(holidays[:, None] & (np.abs(values) > 0)), strict=True):
        later = np.flatnonzero(~holidays[row:] & ~np.isnan(values[row:, column]))
        for target in row + later[:1]:
            stray, own = values[row, column], values[target, column]
            values[target, column] += stray if kind == "log-returns" else stray * (1 + own)
