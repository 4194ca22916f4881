"""What is held at a day's close, and how the model sees it."""

import hashlib
import json
import math
from bisect import bisect_right
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np

from pipeline.errors import InputError
from pipeline.market.market import Market
from pipeline.market.names import asset_index, printable
from pipeline.market.reading.numbers import Floats
from pipeline.market.reading.table import Indices
from pipeline.market.runs import Flags

Measure = Literal["weight", "value", "quantity"]
DEFAULT_BOOK = "portfolio"


@dataclass(frozen=True, eq=False)
class Positions:
    """Books x all of the market's assets, as weights or in money."""

    held: Floats
    modelled: Floats
    """As held, but with each position outside the universe moved onto its proxy."""
    notes: tuple[str, ...] = ()


def realized_gains(held: Floats, log_returns: Floats) -> Floats:
    """sum(held * simple return) for each book. It is NaN if a held asset has no return."""
    simple = np.expm1(log_returns)
    # An exact sum has the same bits whatever else the market holds, and in any order.
    return np.array([math.fsum((book * simple)[book != 0]) for book in held])


@dataclass(frozen=True)
class Snapshot:
    """All that one book holds from the close of `start` until its next snapshot."""

    start: date
    assets: tuple[str, ...]
    amounts: tuple[float, ...]
    proxies: tuple[str, ...]  # empty where there is none


@dataclass(frozen=True, eq=False)
class Portfolio:
    """One or more books of linear positions in one currency."""

    name: str = "Equal weights"
    measure: Measure = "weight"
    holdings: dict[str, tuple[Snapshot, ...]] | None = None
    """Each book's snapshots by rising date. None means equal weights over the day's universe."""
    notes: tuple[str, ...] = ()
    """How the source was read."""
    warnings: tuple[str, ...] = ()
    """What may be a mistake."""

    @property
    def books(self) -> tuple[str, ...]:
        return (DEFAULT_BOOK,) if self.holdings is None else tuple(self.holdings)

    @property
    def in_money(self) -> bool:
        return self.measure != "weight"

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the holdings, however they were saved."""
        content = [
            (
                book,
                str(held.start),
                sorted(zip(held.assets, held.amounts, held.proxies, strict=True)),
            )
            for book, snapshots in (self.holdings or {}).items()
            for held in snapshots
        ]
        return hashlib.sha256(json.dumps([self.measure, content]).encode()).hexdigest()

    def positions(self, market: Market, row: int, window: int) -> Positions:
        """The positions behind the forecast made at the close of `row`."""
        universe = market.universe(row, window)
        held = np.zeros((len(self.books), len(market.assets)))
        if self.holdings is None:
            if not len(universe):
                raise InputError(
                    f"{market.name}: no asset has {window} usable returns up to "
                    f"{market.dates[row].date()}. {_when_possible(market, row, window, None)} "
                    "Give a longer history, a shorter --window or fewer --days."
                )
            members = _still_quoted(market, row, universe)
            held[0, members] = 1 / len(members)
            return Positions(held, held.copy())

        usable = np.zeros(len(market.assets), bool)
        usable[universe] = True
        modelled, notes = held.copy(), []
        day = market.dates[row].date()
        for at, book in enumerate(self.holdings):
            snapshot = self._snapshot(book, day)
            columns = self._columns(market, snapshot.assets)
            amounts = self._amounts(market, row, snapshot, columns)
            targets = columns.copy()
            for line in np.flatnonzero(~usable[columns]):
                proxy = snapshot.proxies[line]
                targets[line] = self._proxy(market, row, window, usable, columns[line], proxy)
                asset, proxy = market.assets[columns[line]], market.assets[targets[line]]
                notes.append(f"{asset} has too little history and is modelled by {proxy}.")
            np.add.at(held[at], columns, amounts)
            np.add.at(modelled[at], targets, amounts)
        return Positions(held, modelled, tuple(dict.fromkeys(notes)))

    def _snapshot(self, book: str, day: date) -> Snapshot:
        snapshots = (self.holdings or {})[book]
        count = bisect_right(snapshots, day, key=lambda snapshot: snapshot.start)
        if not count:
            raise InputError(
                f"{self.name}: the book {book!r} has no holdings on or before {day}. It could run "
                f"from the close of {snapshots[0].start}. Ask for fewer --days, or add earlier "
                "holdings; an amount of 0 stands for an empty book."
            )
        return snapshots[count - 1]

    def _columns(self, market: Market, names: tuple[str, ...]) -> Indices:
        index = asset_index(market.assets)
        columns = [*map(index.find, names)]
        if None in columns:
            name = names[columns.index(None)]
            raise InputError(
                f"{self.name}: {name!r} is not an asset of {market.name}.{index.hint(name)} "
                "Correct the name or add its history. Cash bears no risk: leave it out."
            )
        return np.array(columns, np.intp)

    def _amounts(self, market: Market, row: int, snapshot: Snapshot, columns: Indices) -> Floats:
        amounts = np.array(snapshot.amounts, float)
        if self.measure != "quantity":
            return amounts
        if market.prices is None:
            raise InputError(
                f"{self.name}: quantities need prices, but {market.name} holds returns. "
                "Give the positions as values or weights."
            )
        values = amounts * market.prices[row, columns]
        if np.isnan(values).any():
            raise InputError(
                f"{self.name}: {printable(snapshot.assets[np.isnan(values).argmax()])} has no "
                f"price on {market.dates[row].date()}, so its quantity has no value. Add the "
                "price, date the holdings, or give values."
            )
        return values

    def _proxy(
        self, market: Market, row: int, window: int, usable: Flags, column: int, proxy: str
    ) -> int:
        problem = (
            f"{self.name}: {printable(market.assets[column])} is held on "
            f"{market.dates[row].date()} but {_shortfall(market, row, window, column)}"
        )
        candidates, remedy = [column], "Name a stand-in for it in a 'proxy' column"
        if proxy:
            target = int(self._columns(market, (proxy,))[0])
            if usable[target]:
                return target
            problem += (
                f", and its proxy {printable(proxy)} {_shortfall(market, row, window, target)}"
            )
            candidates, remedy = [column, target], "Name another proxy"
        raise InputError(
            f"{problem}. {_when_possible(market, row, window, candidates)} {remedy}, "
            "or change --window, --days or --max-gap."
        )


def _still_quoted(market: Market, row: int, universe: Indices) -> Indices:
    """Less the assets that cannot be carried another day, whose next return would be unknown."""
    recent = market.carried[max(0, row + 1 - max(1, market.max_gap)) : row + 1, universe]
    quoted = universe[~recent.all(axis=0)]
    return quoted if len(quoted) else universe


def _shortfall(market: Market, row: int, window: int, column: int) -> str:
    alive = np.isfinite(market.returns[: row + 1, column])
    if not alive.any():
        return "has no returns yet"
    if not alive[-1]:
        quoted = np.flatnonzero(alive & ~market.carried[: row + 1, column])
        return f"has no return since {market.dates[quoted[-1] if len(quoted) else 0].date()}"
    count = len(alive) if alive.all() else int(alive[::-1].argmin())
    if count < window:
        return f"has only {count} of the {window} returns in a row that it needs"
    return f"is stale on more than half of the last {window} days"


def _when_possible(market: Market, row: int, window: int, columns: list[int] | None) -> str:
    """The next day on which one of `columns`, or any asset at all, is in the universe."""
    for later in range(row + 1, len(market.dates)):
        universe = market.universe(later, window)
        if len(universe) if columns is None else np.isin(columns, universe).any():
            return f"It could run from the close of {market.dates[later].date()}."
    return f"That lasts to the end of the data, {market.dates[-1].date()}."
