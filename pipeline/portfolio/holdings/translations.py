"""The user's own map from a portfolio's identifiers to those of the market data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.base.errors import InputError
from pipeline.base.options import PortfolioOptions, ReadOptions, portfolio_options
from pipeline.reading import words
from pipeline.reading.sources import read_tables
from pipeline.reading.table import quoted

_FROM = ("from", "source", "portfolio", "holding", "old")
_TO = ("to", "target", "data", "column", "new")


def folded(identifier: str) -> str:
    return " ".join(identifier.casefold().split())


def read_map(options: PortfolioOptions) -> dict[str, str]:
    """By `folded` identifier. A line that is not filled in says nothing."""
    if options.map is None or isinstance(options.map, Mapping):
        return {folded(source): target for source, target in (options.map or {}).items() if target}
    found: dict[str, str] = {}
    for table in read_tables(options.map, options.encoding, lambda _: True, may_be_empty=True):
        if table.width < 2:
            raise table.error("a map needs two columns. Head them 'from' and 'to'.")
        header = table.row(0)
        left, right = words.find(header, _FROM), words.find(header, _TO)
        if (left is None or right is None) and sum(map(bool, header)) > 2:
            raise table.error("has more than two columns. Head the two of the map 'from' and 'to'.")
        # Any other header is a line like the rest, which translates nothing.
        named = left is not None and right is not None
        rows = np.arange(named, len(table))
        sources, targets = (
            table.texts(rows, at or 0) for at in ((left, right) if named else (0, 1))
        )
        for row, source, target in zip(rows.tolist(), sources, targets, strict=True):
            if source and target and found.setdefault(folded(source), target) != target:
                raise InputError(
                    f"{table.place(row)}: {quoted(source)} is already mapped to "
                    f"{quoted(found[folded(source)])}. Keep one line."
                )
    return found


def matching_options(options: PortfolioOptions) -> dict[str, Any]:
    """Those that are set, for a run's record. It holds the map itself, whose file may change."""
    given = {"map": read_map(options), "unmatched": options.unmatched}
    return {name: value for name, value in given.items() if value}


def as_recorded(
    settings: ReadOptions, recorded: Mapping[str, Any], *, trade: bool
) -> PortfolioOptions:
    """For another portfolio on a stored day. A trade that cannot be valued is never left out."""
    unmatched = None if trade else recorded.get("unmatched")
    return portfolio_options(settings).model_copy(
        update={"map": recorded.get("map"), "unmatched": unmatched}
    )
