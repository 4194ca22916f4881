"""Why risk moved between two days."""

from dataclasses import replace
from functools import lru_cache
from itertools import permutations

import numpy as np
import pandas as pd

from hkc_core.arrays import Array
from pipeline.analysis.basis import Basis
from pipeline.analysis.thrift import explaining, made_up
from pipeline.base.errors import InputError
from pipeline.base.levels import tail_probability
from pipeline.engine.outcomes import Outcomes
from pipeline.engine.simulator import Simulator
from pipeline.models.margins.spec import UNFILTERED

CAUSES = ("positions", "volatility", "dependence")


def change_between(old: Basis, new: Basis, levels: list[float]) -> pd.DataFrame:
    _require_same_terms(old, new)
    tails = [tail_probability(level) for level in levels]
    before, after = (_risks(day.outcomes, tails) for day in (old, new))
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
    if then.sampling.horizon != now.sampling.horizon:
        raise InputError(
            f"The horizons differ: {then.sampling.horizon} and {now.sampling.horizon} days."
        )
    if (then.model.margins == UNFILTERED) != (now.model.margins == UNFILTERED):
        name = (then if then.model.margins == UNFILTERED else now).name
        raise InputError(f"The {name} model has no margins to exchange with another model.")


def _risks(outcomes: Outcomes, tails: list[float]) -> Array:
    return np.array([outcomes.risk(tail)[:2] for tail in tails])


@lru_cache(maxsize=1)  # A report asks for each book in turn.
def _mixed(old: Simulator, new: Simulator) -> dict[tuple[int, int], Simulator]:
    """By the day whose margins it has, and the day whose dependence."""

    def mixed(scaled: Simulator, joined: Simulator) -> Simulator:
        return replace(scaled, source=joined.source.with_margins(scaled.source.margins))

    return {(0, 0): old, (0, 1): mixed(old, new), (1, 0): mixed(new, old), (1, 1): new}


def _split(days: tuple[Basis, Basis], tails: list[float]) -> Array:
    """The change in (VaR, ES) at each tail that each of `CAUSES` explains, from old to new.

    The causes interact, so each gets its mean effect over the six orders in which they could have
    been changed (its Shapley value). The parts sum to the whole change.
    """
    risk = {}
    before, after = (_risks(day.outcomes, tails) for day in days)
    for origins, whole in _mixed(*(day.engine.simulator for day in days)).items():
        mixed = explaining(whole, *(day.book for day in days))
        for positions, day in enumerate(days):
            is_own = mixed is day.engine.simulator
            outcomes = day.outcomes if is_own else mixed.outcomes(day.valuation)
            risk[positions, *origins] = _risks(outcomes, tails)
    orders = list(permutations(range(len(CAUSES))))
    effects = np.zeros((len(CAUSES), len(tails), 2))
    for order in orders:
        state = [0, 0, 0]
        for cause in order:
            effects[cause] -= risk[state[0], state[1], state[2]]
            state[cause] = 1
            effects[cause] += risk[state[0], state[1], state[2]]
    return made_up(effects / len(orders), after - before - (risk[1, 1, 1] - risk[0, 0, 0]))
