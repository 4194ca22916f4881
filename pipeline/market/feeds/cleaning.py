"""A feed on the market's calendar: corrections, weekend rows and gaps."""

from dataclasses import replace

import numpy as np

from pipeline.market.cleaning import Cleaned, carry, corrected, remove_impossible
from pipeline.market.closures import known_closures
from pipeline.market.corrections import Correction
from pipeline.market.day_runs import latest
from pipeline.market.factors import CLASSES, moves_between
from pipeline.market.feeds.feed import Feed
from pipeline.reading.dates import Days
from pipeline.reading.quotes import Quotes


def clean_feed(feed: Feed, dates: Days, corrections: list[Correction], max_gap: int) -> Cleaned:
    """A day has the last quote since the day before it, so no move is lost between calendars."""
    quotes = _on_weekdays(_with_rows(feed.quotes, corrections), dates)
    values, findings = corrected(quotes, corrections)
    if CLASSES[feed.kind].in_logs:
        findings += remove_impossible(quotes, values, "prices")
    # Row 0 stands for all days before the first.
    values = np.pad(values, ((1, 0), (0, 0)), constant_values=np.nan)
    days = np.r_[dates[0] - 4, dates]
    last = latest(~np.isnan(values))[np.searchsorted(quotes.dates, days, side="right")]
    quoted = last[1:] > last[:-1]
    values = np.where(quoted, np.take_along_axis(values, last[1:], axis=0), np.nan)
    closed = known_closures(dates, ~quoted) | ~np.is_busday(dates)[:, None]
    values, carried = carry(values, closed, max_gap)
    moves = np.full_like(values, np.nan)
    with np.errstate(over="ignore", divide="ignore", under="ignore"):  # the caller refuses it
        moves[1:] = moves_between(values, feed.kind)
    findings = [found for found in findings if found.end >= dates[0] and found.start <= dates[-1]]
    splits = np.ones_like(values)
    return Cleaned(dates, quotes.assets, values, moves, quoted, carried, splits, findings)


def _with_rows(quotes: Quotes, corrections: list[Correction]) -> Quotes:
    """A correction may give a value for a day that the file lacks."""
    dates = np.union1d(quotes.dates, np.array([own.date for own in corrections], "datetime64[D]"))
    values = np.full((len(dates), len(quotes.assets)), np.nan)
    values[np.searchsorted(dates, quotes.dates)] = quotes.values
    return replace(quotes, dates=dates, values=values)


def _on_weekdays(quotes: Quotes, calendar: Days) -> Quotes:
    """A weekend's row repeats Friday's or is a stray, unless the market trades on that day."""
    used = np.is_busday(quotes.dates) | np.isin(quotes.dates, calendar)
    return replace(quotes, values=np.where(used[:, None], quotes.values, np.nan))
