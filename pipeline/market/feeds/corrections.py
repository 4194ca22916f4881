"""Which rows of the corrections file are about a feed, and about which of its series."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.base.names import asset_index, listing
from pipeline.market.corrections import Correction, distinct, require_complete
from pipeline.market.factors import CLASSES
from pipeline.market.feeds.feed import Feed, Series
from pipeline.reading.table import quoted

_PREFIXES = ("fx", "zero", "par", "spread", "vol")


def sort_out(
    corrections: list[Correction], feeds: Sequence[Feed], assets: tuple[str, ...]
) -> tuple[list[Correction], dict[str, list[Correction]]]:
    """Those for DATA, whose `assets` have the first claim to a name; and each feed's."""
    meanings: dict[str, dict[str, tuple[Feed, Series | None]]] = defaultdict(dict)
    for feed in feeds:
        meanings[feed.name.casefold()][feed.name] = feed, None
        for own in feed.series:
            for name in (own.name, own.label, own.header):
                meanings[name.casefold()][own.name] = feed, own
    others, claimed = [], defaultdict(list)
    for row in corrections:
        found = meanings.get(row.asset.casefold(), {})
        if not row.asset or asset_index(assets).find(row.asset) is not None:
            others.append(row)
        elif len(found) > 1:
            raise row.error(f"{quoted(row.asset)} may mean {listing([*found])}. Name one of these.")
        elif found:
            ((feed, series),) = found.values()
            claimed[feed.name].append(_checked(row, feed, series))
        elif row.asset.partition(":")[0].casefold() in _PREFIXES and (
            ":" in row.asset or row.asset.islower()
        ):
            _refuse_if_given(row, feeds)
        elif assets:
            others.append(row)
        else:
            names = tuple(name for feed in feeds for name in feed.quotes.assets)
            raise row.error(f"there is no series {quoted(row.asset)}, but {listing(names)}.")
    return others, {name: distinct(rows) for name, rows in claimed.items()}


def _refuse_if_given(row: Correction, feeds: Sequence[Feed]) -> None:
    """One file may serve runs that are given different feeds."""
    for feed in feeds:
        if row.asset.casefold().startswith(f"{feed.name.casefold()}:"):
            names = feed.quotes.assets
            hint = asset_index(names).hint(row.asset)
            raise row.error(f"there is no series {quoted(row.asset)}, but {listing(names)}.{hint}")


def _checked(row: Correction, feed: Feed, series: Series | None) -> Correction:
    require_complete(row)
    if series is None:
        if row.action != "accept":
            raise row.error(f"only 'accept' applies to all of {feed.name}. Name one series.")
        return replace(row, asset=feed.name)
    if row.action == "split":
        raise row.error(f"{series.name} cannot split. If its unit changes, use 'scale'.")
    if row.action == "replace":
        if not row.value > (0 if CLASSES[feed.kind].in_logs else -np.inf):
            raise row.error(f"'replace' needs a value that {series.name} can have, as in its file.")
        row = replace(row, value=row.value * (1 if row.has_percent_sign else series.scale))
    return replace(row, asset=series.name)
