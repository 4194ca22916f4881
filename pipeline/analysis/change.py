"""Why risk moved between two days."""

from itertools import permutations, product

import numpy as np
import pandas as pd

from hkc_core.arrays import Array
from pipeline.analysis.basis import Basis, with_remainder
from pipeline.base.errors import InputError
from pipeline.base.levels import tail_probability
from pipeline.engine.measures import PnlDistribution
from pipeline.models.margins.spec import UNFILTERED

CAUSES = ("positions", "volatility", "dependence")


def change_between(old: Basis, new: Basis, levels: list[float]) -> pd.DataFrame:
    _require_same_terms(old, new)
    tails = [tail_probability(level) for level in levels]
    before, after = (_risks(day.distribution, tails) for day in (old, new))
    comparable = old.valuation.factors == new.valuation.factors
    effects = _split((old, new), tails) if comparable else np.zeros((len(CAUSES), *before.shape))
    columns = {
        "before": before,
        **dict(zip(CAUSES, effects, strict=True)),
        "universe": np.zeros_like(before) if comparable else after - before,
        "after": after,
    }
    index = pd.MultiIndex.from_product([levels, ["var", "es"]], names=["level", "measure"])
    return pd.DataFrame({k: v.ravel() for k, v in columns.items()}, index).reset_index()


def _require_same_terms(old: Basis, new: Basis) -> None:
    if old.in_money != new.in_money:
        raise InputError("One forecast is in money and the other in weights.")
    then, now = old.engine, new.engine
    if then.horizon != now.horizon:
        raise InputError(f"The horizons differ: {then.horizon} and {now.horizon} days.")
    if (then.fit.model.margins == UNFILTERED) != (now.fit.model.margins == UNFILTERED):
        name = (then if then.fit.model.margins == UNFILTERED else now).fit.name
        raise InputError(f"The {name} model has no margins to exchange with another model.")


def _risks(distribution: PnlDistribution, tails: list[float]) -> Array:
    return np.array([distribution.risk(tail)[:2] for tail in tails])


def _split(days: tuple[Basis, Basis], tails: list[float]) -> Array:
    """The change in (VaR, ES) at each tail that each of `CAUSES` explains, from old to new.

    The causes interact, so each gets its mean effect over the six orders in which they could have
    been changed (its Shapley value). The parts sum to the whole change.
    """
    risk = {}
    before, after = (_risks(day.distribution, tails) for day in days)
    for scaled, joined in product((0, 1), repeat=2):
        engine = days[scaled].engine
        if joined != scaled:
            engine = engine.with_dependence_of(days[joined].engine)
        engine = engine.for_explaining(*(day.book for day in days))
        for positions, day in enumerate(days):
            pnl = day.pnl if engine is day.engine else engine.pnl(day.valuation)
            risk[positions, scaled, joined] = _risks(pnl.distribution, tails)
    orders = list(permutations(range(len(CAUSES))))
    effects = np.zeros((len(CAUSES), len(tails), 2))
    for order in orders:
        state = [0, 0, 0]
        for cause in order:
            effects[cause] -= risk[state[0], state[1], state[2]]
            state[cause] = 1
            effects[cause] += risk[state[0], state[1], state[2]]
    return with_remainder(effects / len(orders), after - before - (risk[1, 1, 1] - risk[0, 0, 0]))
