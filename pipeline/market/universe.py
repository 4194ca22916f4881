"""Which assets a day's model covers, and why another is not among them."""

import numpy as np

from pipeline.market.day_runs import stale_days
from pipeline.market.market import Market
from pipeline.reading.table import Indices


def own_days(market: Market, row: int, window: int, factor: str) -> int:
    """On how many days of the window a factor needs no proxy."""
    if factor not in market.assets:
        return 0
    moves = market.returns[None, max(row + 1 - window, 0) : row + 1, market.column(factor)]
    return int(np.count_nonzero(~(np.isnan(moves) | stale_days(moves))))


def last_quote(market: Market, row: int, column: int) -> int | None:
    """The last row up to `row` with a price that is not carried, if there is one."""
    if market.prices is None:
        return None
    is_quoted = ~(np.isnan(market.prices[: row + 1, column]) | market.carried[: row + 1, column])
    return int(np.flatnonzero(is_quoted)[-1]) if is_quoted.any() else None


def still_quoted(market: Market, row: int, universe: Indices) -> Indices:
    """Less the assets that cannot be carried another day, whose next return would be unknown."""
    recent = market.carried[max(0, row + 1 - max(1, market.max_gap)) : row + 1, universe]
    quoted = universe[~recent.all(axis=0)]
    return quoted if len(quoted) else universe


def shortfall(market: Market, row: int, window: int, column: int) -> str:
    alive = np.isfinite(market.returns[: row + 1, column])
    move = "return" if market.factors[column].in_logs else "move"
    if not alive.any():
        return f"has no {move}s yet"
    if not alive[-1]:
        quoted = np.flatnonzero(alive & ~market.carried[: row + 1, column])
        return f"has no {move} since {market.dates[quoted[-1] if len(quoted) else 0].date()}"
    count = len(alive) if alive.all() else int(alive[::-1].argmin())
    if count < window:
        return f"has only {count} of the {window} {move}s in a row that it needs"
    return f"is stale on more than half of the last {window} days"


def when_possible(market: Market, row: int, window: int, columns: list[int] | None) -> str:
    """The next day on which one of `columns`, or any asset at all, is in the universe."""
    for later in range(row + 1, len(market.dates)):
        universe = (market.universe if columns is None else market.usable)(later, window)
        if len(universe) if columns is None else np.isin(columns, universe).any():
            return f"It could run from the close of {market.dates[later].date()}."
    return f"That lasts to the end of the data, {market.dates[-1].date()}."
