"""What one set of moves does to a book: a replay of the past, or a shock."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pipeline.analysis.basis import Basis
from pipeline.analysis.replay import History, Moved, propagated
from pipeline.analysis.shocks import moves_of
from pipeline.base.errors import InputError
from pipeline.base.periods import crises_in, span_of

# A position that does not move is still valued twice, by two routes.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Scenario:
    """What one set of moves does to a book: the result of `Day.replay` and `Day.shock`.

    Attributes
    ----------
    name : str
        The period, the crisis or the shocks.
    gain : float
        In the unit of the book. A loss is negative.
    estimated : float
        The share of the book whose moves were estimated from those of other factors.
    positions : pandas.DataFrame
        The ``gain`` of each ``asset``, worst first.
    moves : pandas.DataFrame
        The ``change`` of each ``factor``, and whether it is ``estimated``.

    Examples
    --------
    >>> import pandas as pd
    >>> import pipeline
    >>> book = pd.Series({"SIM_BANK1": 6e5, "SIM_UTIL1": 4e5}, name="value")
    >>> given = dict(portfolio=book, model="historical", level=0.99)
    >>> day = pipeline.forecast("data/simulated_prices.csv", **given).day()
    >>> day.shock("SIM_UTIL1=-10%").positions[["asset", "gain"]].round()
           asset     gain
    0  SIM_UTIL1 -40000.0
    1  SIM_BANK1      0.0
    """

    name: str
    gain: float
    estimated: float
    positions: pd.DataFrame
    moves: pd.DataFrame


def replayed(basis: Basis, period: str | date) -> Scenario:
    provenance = basis.trace.provenance
    span = span_of(period, crises_in(provenance.options.get("crisis")))
    history = History(basis.trace.market_between(span.start, span.end), [basis])
    try:
        return _scenario(basis, span.name, history.over(history.rows(span)))
    except InputError as error:
        first = min(name[:4] for name in (*provenance.history, *provenance.market))
        raise InputError(
            f"{error} The folder has the data from {first} to {basis.trace.as_of}. For more, give "
            "the run a longer history."
        ) from None


def shocked(basis: Basis, shocks: Sequence[str], propagate: bool) -> Scenario:
    trace, window = basis.trace, basis.engine.fit.fitted.window
    sectors = dict(zip(window.assets, basis.factor_sectors, strict=True))
    sectors |= {asset: path[0] for asset, path in (trace.provenance.sectors or {}).items() if path}
    prices = {asset: sectors[asset] for asset in trace.market.securities if asset in sectors}
    given = {f.name: move for f, move in moves_of(shocks, trace.market, prices).items()}
    if propagate:
        if any(np.expm1(move) == -1 for move in given.values()):
            raise InputError(
                "A fall of 100% has no log return to propagate. Leave out --propagate."
            )
        market, row = trace.market, trace.market.row(trace.as_of)
        usable = {market.assets[i] for i in market.usable(row, trace.provenance.settings.window)}
        if not (known := given.keys() & {*usable, *window.assets}):
            raise InputError("What is shocked has no full window of history to propagate it by.")
        basis = Basis(trace.covering(known), basis.book, basis.in_money, basis.levels)
    assets = basis.engine.fit.fitted.window.assets
    moves = np.array([[given.get(name, np.nan)] for name in assets])
    is_estimated = np.isnan(moves) & propagate
    if propagate:
        moves = propagated(basis.engine, moves, np.ones(len(assets), bool))
    name = ", ".join(shocks) + (" (propagated)" if propagate else "")
    return _scenario(basis, name, Moved.by(basis, moves, is_estimated))


def _scenario(basis: Basis, name: str, moved: Moved) -> Scenario:
    book, changes = basis.book, np.nan_to_num(moved.changes)
    pnl = basis.valuation.instant.position_pnl(changes)
    pnl[np.abs(pnl) < _ROUNDING * np.abs(pnl).max(initial=0)] = 0.0
    lines = {"asset": book.assets, "sector": basis.sectors(book), "position": book.values}
    positions = pd.DataFrame(lines | {"gain": pnl})[book.is_held]
    factors = [factor.name for factor in basis.engine.factors]
    moves = pd.DataFrame({"factor": factors, "change": changes[:, 0]})
    moves = moves.assign(estimated=moved.is_estimated[:, 0])[~np.isnan(moved.changes[:, 0])]
    return Scenario(
        name,
        float(pnl.sum()),
        float(moved.estimated_share(basis)[0]),
        positions.sort_values("gain", kind="stable", ignore_index=True),
        moves.reset_index(drop=True),
    )
