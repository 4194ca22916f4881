"""Add the factors of the feeds to DATA's, on one calendar."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from pipeline.base.errors import InputError
from pipeline.base.names import printable
from pipeline.market.checks import check, missing_days
from pipeline.market.cleaning import Cleaned
from pipeline.market.corrections import Correction, accept
from pipeline.market.feeds.cleaning import clean_feed
from pipeline.market.feeds.feed import Feed
from pipeline.market.findings import Finding
from pipeline.market.market import Market
from pipeline.market.origin import Origin
from pipeline.market.prices import require_daily, require_possible
from pipeline.reading.dates import Days
from pipeline.reading.quotes import only_blanks

# What befalls a whole file is one finding, not one for each of its columns.
_OF_WHOLE_FILES = ("gap", "long-gap", "ended", "late-start", "no-data", "closed", "stale")


def without_prices(
    feeds: Sequence[Feed],
    of_days: list[Correction],
    of_feeds: Mapping[str, list[Correction]],
    max_gap: int,
) -> tuple[Market, Days]:
    """No factors yet, on the weekdays on which a feed of the first class has a value."""
    leading = [feed for feed in feeds if feed.kind == feeds[0].kind]
    name = " and ".join(feed.source.name for feed in leading)
    given = [
        c.date for feed in leading for c in of_feeds.get(feed.name, []) if c.action == "replace"
    ]
    dates = np.unique(
        np.concatenate([np.array(given, "datetime64[D]"), *(feed.days for feed in leading)])
    )
    declared = [correction.date for correction in of_days if correction.action == "holiday"]
    dates = dates[np.is_busday(dates) & ~np.isin(dates, declared)]
    if len(dates) < 2:
        reasons = [reason for feed in leading for reason in (feed.unusable or {}).values()]
        raise InputError(
            reasons[0] if reasons else f"{name}: needs values on two weekdays. Give more."
        )
    nothing = np.empty((len(dates) - 1, 0))
    index = pd.DatetimeIndex(dates[1:].astype("datetime64[ns]"), name="date")
    found = tuple(accept([*missing_days(dates)], of_days))
    market = Market(
        name, "prices", index, (), nothing, nothing, nothing.astype(bool), max_gap, found=found
    )
    return market, dates


def joined(
    market: Market, feed: Feed, dates: Days, corrections: list[Correction], until: date | None
) -> Market:
    """`dates` begin one day before the market's first move."""
    if feed.series and not len(feed.days):
        raise only_blanks(feed.source.name, [own.header for own in feed.series])
    require_daily(feed.source.name, feed.days)
    data = clean_feed(feed, dates, corrections, market.max_gap)
    require_possible(feed.source.name, data)
    _require_within_limits(feed, data)
    factors = list(feed.factors(data.dates, data.values))
    names = tuple(factor.key.name for factor in factors)
    for name in sorted({*names} & {*market.assets}):
        raise InputError(
            f"{market.name}: the column {name} has the name of a factor of {feed.source.name}. "
            "Rename it."
        )
    seen = data if until is None else data.until(np.datetime64(until, "D"))
    origin = Origin(
        name=feed.name,
        title=feed.title,
        source=feed.source.name,
        series=data.assets,
        days=feed.days,
        behind={own.key.name: tuple(data.assets[at] for at in feed.behind(own)) for own in factors},
        found=tuple(accept(_findings(feed, seen, market.max_gap), corrections)),
    )
    prices = np.full_like(market.returns, np.nan) if market.prices is None else market.prices
    carried = (data.carried[1:, factor.own].any(axis=1) for factor in factors)
    return replace(
        market,
        factors=market.factors + tuple(factor.key for factor in factors),
        returns=np.column_stack([market.returns, *(own.moves[1:] + 0.0 for own in factors)]),
        prices=np.column_stack([prices, *(own.levels[1:] for own in factors)]),
        carried=np.column_stack([market.carried, *carried]),
        notes=(*market.notes, *(f"{feed.title}: {note}" for note in _notes(feed, dates))),
        unusable={**market.unusable, **(feed.unusable or {})},
        origins=(*market.origins, origin),
    )


def _require_within_limits(feed: Feed, data: Cleaned) -> None:
    for row, column in np.argwhere(feed.limits.excludes(data.values))[:1]:
        series = feed.series[column]
        raise InputError(
            f"{feed.source.name}: {printable(series.header)} on {data.dates[row]} is read as "
            f"{data.values[row, column]:g}, which {feed.limits.outside}. Correct it, or give "
            f"{printable(series.name)} the action 'missing' in a --corrections file."
        )


def _notes(feed: Feed, dates: Days) -> Iterator[str]:
    yield from feed.notes
    if count := int((~np.is_busday(feed.days) & ~np.isin(feed.days, dates)).sum()):
        yield f"Passed over {count} row{'s' * (count > 1)} dated on a weekend."


def _findings(feed: Feed, data: Cleaned, max_gap: int) -> list[Finding]:
    if not len(data.dates):
        return []
    alike: dict[object, list[Finding]] = defaultdict(list)
    for finding in check(data, max_gap, feed.kind):
        # Its series differ in when they begin, but a curve has one calendar.
        span = (
            ()
            if finding.kind == "closed" and feed.kind == "zero rate"
            else (finding.start, finding.end)
        )
        alike[finding.kind, *span].append(finding)
    findings = list(data.findings)
    for group in alike.values():
        first, *others = sorted(group, key=lambda finding: -finding.weight)
        if others and first.kind in _OF_WHOLE_FILES and _spares_none(data, [first, *others]):
            findings.append(replace(first, asset=feed.name, detail=first.detail.split(", then")[0]))
        else:
            findings += [first, *others]
    within = feed.source.repeated[np.isin(feed.source.repeated, data.dates)]
    return findings + [Finding("duplicate", feed.name, day, day, "given twice") for day in within]


def _spares_none(data: Cleaned, alike: list[Finding]) -> bool:
    """Whether they name every series that has a value on their days."""
    days = (data.dates >= alike[0].start) & (data.dates <= alike[0].end)
    alive = np.flatnonzero(~np.isnan(data.values[days]).all(axis=0))
    named = {finding.asset for finding in alike}
    return named >= {data.assets[at] for at in alive}
