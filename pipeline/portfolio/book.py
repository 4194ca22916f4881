"""A book at one day's close: all that is needed to value it in any scenario."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from itertools import compress
from typing import NamedTuple

import numpy as np

from hkc_core.arrays import Array
from pipeline.base.errors import InputError
from pipeline.base.names import printable
from pipeline.market.factors import Levels
from pipeline.portfolio.position import Position


class Book(NamedTuple):
    """What is proportional to a factor is kept as its value. All else is `priced` in full."""

    name: str
    as_of: date
    assets: tuple[str, ...]
    held: Array
    """The value in each of `assets`, as a weight or in money."""
    modelled: Array
    """As held. The first release moved a position with a short history onto its proxy."""
    note: str = ""
    priced: tuple[Position, ...] = ()
    levels: Mapping[str, float] = {}
    """Of the factors that `priced` depend on."""
    proxies: Mapping[str, str] = {}
    """Each asset without a full window, with its proxy or ""."""

    @property
    def factors(self) -> list[str]:
        """The names of all that its real gain depends on."""
        return [*dict.fromkeys([*compress(self.assets, self.held.tolist()), *self.levels])]

    @property
    def modelled_factors(self) -> list[str]:
        """Those that its scenarios must have."""
        return [*dict.fromkeys([*compress(self.assets, self.modelled.tolist()), *self.levels])]

    @property
    def today(self) -> Levels:
        return Levels(self.as_of, self.levels)

    @property
    def has_proxy(self) -> bool:
        return any(self.proxies.values()) or self.held.tolist() != self.modelled.tolist()

    @property
    def expired(self) -> list[str]:
        return [position.asset for position in self.priced if position.has_expired]


def combined(name: str, books: Iterable[tuple[float, Book]]) -> Book:
    """A sum of multiples of one day's books: a total, or a book with a benchmark or a trade."""
    multiples = list(books)
    (as_of,) = {book.as_of for _, book in multiples}
    assets = sorted({asset for _, book in multiples for asset in book.assets})
    columns, linear = {asset: i for i, asset in enumerate(assets)}, np.zeros((2, len(assets)))
    quantities: dict[Position, float] = defaultdict(float)
    levels: dict[str, float] = {}
    for times, book in multiples:
        linear[:, [columns[a] for a in book.assets]] += times * np.array([book.held, book.modelled])
        levels |= book.levels
        for position in book.priced:
            quantities[replace(position, quantity=0.0)] += times * position.quantity
    priced = tuple(replace(position, quantity=own) for position, own in quantities.items())
    note = " ".join(dict.fromkeys(book.note for _, book in multiples if book.note))
    proxies = proxies_in(book for _, book in multiples)
    return Book(name, as_of, tuple(assets), linear[0], linear[1], note, priced, levels, proxies)


def proxies_in(books: Iterable[Book]) -> dict[str, str]:
    return one_proxy_each(pair for book in books for pair in book.proxies.items())


def one_proxy_each(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    proxies: dict[str, str] = {}
    for factor, proxy in pairs:
        proxies[factor] = proxies.get(factor) or proxy
        if proxy and proxies[factor] != proxy:
            raise InputError(
                f"{printable(factor)} has two proxies, {printable(proxies[factor])} and "
                f"{printable(proxy)}. Name the same one in each of its rows."
            )
    return proxies


def priced_as_json(book: Book) -> str | None:
    positions = [position.as_json() for position in book.priced]
    content = {"positions": positions, "levels": book.levels, "proxies": book.proxies}
    return json.dumps(content) if positions or book.proxies else None


def with_priced(book: Book, text: str | None) -> Book:
    """The inverse of `priced_as_json`."""
    if text is None:
        return book
    content = json.loads(text)
    priced = tuple(map(Position.from_json, content["positions"]))
    return book._replace(priced=priced, levels=content["levels"], proxies=content["proxies"])
