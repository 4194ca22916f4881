"""The last window of returns: each margin's diagnostics, and how the assets cluster."""

from typing import NamedTuple

import pandas as pd

from hkc_core.arrays import Array
from hkc_core.clustering import linkage_matrix
from hkc_core.uniforms import Uniforms
from pipeline.analysis.basis import Basis
from pipeline.analysis.day import Day
from pipeline.analysis.results import Results
from pipeline.base.errors import InputError

P_VALUES = ["p_ljung_box", "p_ljung_box_squares", "p_uniform"]


class Tree(NamedTuple):
    """`mergers` is a linkage matrix in scipy's format."""

    mergers: Array
    assets: list[str]
    sectors: list[str]


def last_day(run: Results, model: str) -> Basis:
    """The last day on which the model gave a forecast."""
    table = run.forecasts
    table = table[(table["model"] == model) & table["var"].notna()]
    if table.empty:
        raise InputError(f"The {model} model gave no forecast on any day.")
    last = table[table["as_of"] == table["as_of"].max()].iloc[0]
    return run.basis(run.rows(last["as_of"], model, last["book"]))


def margins_of(day: Day) -> pd.DataFrame:
    """The assets whose margins fit worst come first."""
    table = day.margins().assign(model=day.model, as_of=pd.Timestamp(day.as_of))
    smallest = table[P_VALUES].min(axis=1)
    failed = (table[P_VALUES] <= 0.05).any(axis=1)
    table["result"] = pd.Series("rejects", table.index, "string").where(failed)
    return table.iloc[smallest.argsort(kind="stable").to_numpy()]


def tree_of(basis: Basis) -> Tree:
    fitted = basis.engine.fit.fitted
    u = Uniforms.from_normal_scores(fitted.scores)
    mergers = linkage_matrix(u, basis.trace.provenance.settings.linkage)
    return Tree(mergers, list(fitted.window.assets), list(basis.factor_sectors))
