"""What each position is worth, and how that changes with its underlying, volatility and rates."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from hkc_core.arrays import Array
from pipeline.base.money import unit_of
from pipeline.instruments.instrument import OnPrice
from pipeline.instruments.stock import Stock
from pipeline.market import Market
from pipeline.market.factors import Levels
from pipeline.portfolio.book import Book
from pipeline.portfolio.position import Position

BASIS_POINT = 1e-4


class Sensitivity(NamedTuple):
    """Of a whole position. Amounts are in the base currency."""

    asset: str
    type: str
    currency: str | None
    underlying: str | None
    value: float
    delta: float
    """In units of the underlying: the derivative by its price, in that price's own currency."""
    gamma: float
    delta_amount: float
    """The value of those units: the gain for a relative move of 1, to first order."""
    gamma_amount: float = 0.0
    """The second derivative by that relative move."""
    vega: float = 0.0
    """For a volatility that is higher by 1.00."""
    dv01: float = 0.0
    """The gain when all zero rates fall by a basis point."""
    volatility: float | None = None
    expired: bool = False
    by_tenor: Mapping[str, float] = {}
    """`dv01` for each zero rate alone."""


def sensitivities(book: Book, market: Market) -> Iterator[Sensitivity]:
    """Without a price, a position has no number of units, and its delta is NaN."""
    quoted, base = market.levels(market.row(book.as_of)), market.base_currency
    for asset, held, modelled in zip(book.assets, book.held.tolist(), book.modelled, strict=True):
        if held or not modelled:  # Or else it is only another's proxy.
            units = held / float(quoted[asset])
            yield Sensitivity(asset, Stock.type, base, asset, held, units, 0.0, held)
    for position in book.priced:
        today = Levels(book.as_of, {name: book.levels[name] for name in position.factors})
        instrument, money = position.instrument, float(position.money.in_base(today))
        underlying = instrument.underlying if isinstance(instrument, OnPrice) else None
        spot, *of_one, volatility = instrument.greeks(today)
        delta, gamma, vega = (position.quantity * own + 0.0 for own in of_one)
        rates = [name for name in today.of if market.classes.get(name) == "zero rate"]
        dv01, *by_tenor = _dv01(position, today, rates)
        yield Sensitivity(
            position.asset,
            position.type,
            currency_of(position, base),
            underlying,
            float(position.value(today, today)) + 0.0,
            np.nan if underlying and np.isnan(quoted[underlying]) else delta,
            gamma,
            delta * spot * money,
            gamma * spot**2 * money,
            vega * money,
            dv01,
            volatility,
            position.has_expired,
            dict(zip(rates, by_tenor, strict=True)),
        )


def currency_of(position: Position, base: str | None) -> str | None:
    return unit_of(position.money.code).currency or base


def _dv01(position: Position, today: Levels, rates: list[str]) -> list[float]:
    """For all of them together, then for each."""
    if not rates:
        return [0.0]
    moved = {name: today[name] + row for name, row in zip(rates, _shifts(len(rates)), strict=True)}
    down, up = np.reshape(position.value(Levels(today.day, {**today.of, **moved}), today), (2, -1))
    return ((down - up) / 2 + 0.0).tolist()


@cache
def _shifts(count: int) -> Array:
    """A row for each rate. The columns lower all and then each, and then raise them."""
    up = BASIS_POINT * np.column_stack([np.ones(count), np.eye(count)])
    return np.hstack([-up, up])
