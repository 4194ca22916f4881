"""A portfolio as its owner states it: books of holdings, each from a date on."""

import hashlib
import json
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Literal, NamedTuple

from pipeline.base.errors import InputError
from pipeline.market.market import Market
from pipeline.market.universe import still_quoted, when_possible

Measure = Literal["weight", "value", "quantity"]
DEFAULT_BOOK = "portfolio"


class Holding(NamedTuple):
    """`type` names an instrument, and `terms` are what else that needs to know."""

    asset: str
    amount: float
    proxy: str = ""
    type: str = "stock"
    terms: Mapping[str, Any] = {}


class Snapshot(NamedTuple):
    """All that one book holds from the close of `start` until its next snapshot."""

    start: date
    holdings: tuple[Holding, ...]


@dataclass(frozen=True, eq=False)
class Portfolio:
    """One or more books."""

    name: str = "Equal weights"
    measure: Measure = "weight"
    snapshots: Mapping[str, tuple[Snapshot, ...]] | None = None
    """Each book's, by rising date. None means equal weights over the day's universe."""
    notes: tuple[str, ...] = ()
    """How the source was read."""
    warnings: tuple[str, ...] = ()
    """What may be a mistake."""

    @property
    def books(self) -> tuple[str, ...]:
        return (DEFAULT_BOOK,) if self.snapshots is None else tuple(self.snapshots)

    @property
    def in_money(self) -> bool:
        return self.measure != "weight"

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the holdings, however they were saved."""
        content = [
            (book, start, sorted(map(_stated, holdings), key=lambda holding: holding[0]))
            for book, snapshots in (self.snapshots or {}).items()
            for start, holdings in snapshots
        ]
        return hashlib.sha256(json.dumps([self.measure, content], default=str).encode()).hexdigest()

    def holdings(self, book: str, market: Market, row: int, window: int) -> tuple[Holding, ...]:
        """What `book` holds at the close of `row`."""
        day = market.dates[row].date()
        if self.snapshots is None:
            if not len(universe := market.universe(row, window)):
                raise InputError(
                    f"{market.name}: no asset has {window} usable returns up to {day}. "
                    f"{when_possible(market, row, window, None)} "
                    "Give a longer history, a shorter --window or fewer --days."
                )
            members = still_quoted(market, row, universe)
            return tuple(Holding(market.assets[i], 1 / len(members)) for i in members)
        snapshots = self.snapshots[book]
        if not (count := bisect_right(snapshots, day, key=lambda snapshot: snapshot.start)):
            raise InputError(
                f"{self.name}: the book {book!r} has no holdings on or before {day}. It could run "
                f"from the close of {snapshots[0].start}. Ask for fewer --days, or add earlier "
                "holdings; an amount of 0 stands for an empty book."
            )
        return snapshots[count - 1].holdings


def _stated(holding: Holding) -> tuple[Any, ...]:
    """Without the defaults, so that a portfolio of stocks has the hash that it always had."""
    return holding[:3] if holding == Holding(*holding[:3]) else holding
