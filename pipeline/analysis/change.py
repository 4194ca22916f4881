"""Why risk moved between two days."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pandas as pd

from hkc_core.arrays import Array
from pipeline.analysis.basis import Basis
from pipeline.analysis.thrift import explaining, made_up
from pipeline.base.errors import InputError
from pipeline.base.levels import tail_probability
from pipeline.measures.outcomes import Outcomes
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
    then, now = old.forecaster, new.forecaster
    if then.sampling.horizon != now.sampling.horizon:
        raise InputError(
            f"The horizons differ: {then.sampling.horizon} and {now.sampling.horizon} days."
        )
    if (then.model.margins == UNFILTERED) != (now.model.margins == UNFILTERED):
        name = (then if then.model.margins == UNFILTERED else now).name
        raise InputError(f"The {name} model has no margins to exchange with another model.")


def _risks(outcomes: Outcomes, tails: list[float]) -> Array:
    return np.array([outcomes.risk(tail)[:2] for tail in tails])


def _split(days: tuple[Basis, Basis], tails: list[float]) -> Array:
    """The change in (VaR, ES) at each tail that each of `CAUSES` explains, from old to new.

    The causes interact, so each gets its mean effect over the six orders in which they could have
    been changed (its Shapley value). The parts sum to the whole change.
    """
    risk = {}
    for margins, dependence in product((0, 1), repeat=2):
        scaled, joined = (days[i].forecaster.simulator for i in (margins, dependence))
        mixed = replace(scaled, source=joined.source.with_margins(scaled.source.margins))
        mixed = explaining(mixed, *(day.book for day in days))
        for positions in (0, 1):
            outcomes = mixed.outcomes(days[positions].valuation)
            risk[positions, margins, dependence] = _risks(outcomes, tails)
    orders = list(permutations(range(len(CAUSES))))
    effects = np.zeros((len(CAUSES), len(tails), 2))
    for order in orders:
        state = [0, 0, 0]
        for cause in order:
            effects[cause] -= risk[state[0], state[1], state[2]]
            state[cause] = 1
            effects[cause] += risk[state[0], state[1], state[2]]
    before, after = (_risks(day.outcomes, tails) for day in days)
    return made_up(effects / len(orders), after - before - (risk[1, 1, 1] - risk[0, 0, 0]))
