"""One model and one book on one stored day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from hkc_core import HierarchicalKendallCopula
from hkc_core.arrays import Array
from pipeline.analysis.change import CAUSES, split_change
from pipeline.analysis.stress import Stress, Stressor
from pipeline.analysis.trace import Trace
from pipeline.analysis.what_if import positions_of
from pipeline.errors import InputError
from pipeline.levels import tail_probability
from pipeline.margins.recursion import PARAMETERS
from pipeline.margins.spec import UNFILTERED
from pipeline.risk.contributions import contributions
from pipeline.risk.outcomes import Outcomes, Risk
from pipeline.stages import market, pit
from pipeline.stages.var import OK
from pipeline.store.folder import Store
from pipeline.store.tables import Rows
from pipeline.workers import on_one_thread


@dataclass(frozen=True, eq=False, repr=False)
class Day:
    """From `Run.day`. Nothing here refits a model. Losses are positive, in the unit of the book."""

    as_of: date
    model: str
    book: str
    levels: tuple[float, ...]
    in_money: bool
    _trace: Trace
    _exposure: Array
    _what_if: Rows | None = None

    @property
    def horizon(self) -> int:
        """The trading days that VaR and ES cover. A stress always covers one."""
        return self._trace.settings.horizon

    @cached_property
    @on_one_thread
    def status(self) -> str:
        """As in the table of forecasts: `ok`, or what a reader of these figures should know."""
        trace = self._trace
        result = trace.result if self._what_if is None else trace.result_for(self._what_if)
        return str(result["status"][list(result["book"]).index(self.book)])

    @property
    def positions(self) -> "pd.Series[float]":
        return pd.Series(self._exposure, self._assets, name=self.book)

    @property
    def copula(self) -> HierarchicalKendallCopula:
        dependence = self._trace.simulator.dependence
        if not isinstance(dependence, HierarchicalKendallCopula):
            raise InputError(f"The {self.model} model is not a tree of copulas.")
        return dependence

    @property
    def provenance(self) -> dict[str, Any]:
        """The settings, seed, input hashes and versions of the run that computed this day."""
        return {"run": self._trace.result["run"][0]} | self._trace.record

    def margins(self) -> pd.DataFrame:
        """Each asset's parameters, its next day's mean and volatility, and three p-values."""
        fitted = self._trace.fitted
        table = pd.DataFrame(fitted.rows | pit.compute(fitted))
        table.insert(2, "sector", self._sectors)
        if self._is_unfiltered:  # Nothing was fitted, and the PIT is uniform by construction.
            table[[*PARAMETERS, "mean", "volatility", "p_uniform"]] = np.nan
        return table.drop(columns=["as_of", "key", "run", "pit"])

    def with_portfolio(self, portfolio: Any, book: str | None = None) -> "Day":
        """What if: this day's model with other positions, as a mapping, a table or a file."""
        positions, in_money = positions_of(portfolio, book, self._trace)
        ((name, exposure),) = market.exposures(positions, self._assets).items()
        return replace(self, book=name, in_money=in_money, _exposure=exposure, _what_if=positions)

    @on_one_thread
    def risk(self) -> pd.DataFrame:
        """VaR and ES at each level, with their standard errors."""
        table = pd.DataFrame([self._outcomes.risk(t) for t in self._tails], columns=Risk._fields)
        return table.assign(level=self.levels)[["level", *Risk._fields]]

    @on_one_thread
    def contributions(self) -> pd.DataFrame:
        """Each position's Euler contribution. At each level they sum to the VaR and the ES."""
        found = contributions(self._trace.simulator, self._exposure, self._outcomes, self._tails)
        assets = {"asset": self._assets, "sector": self._sectors, "position": self._exposure}
        table = pd.concat(
            pd.DataFrame({"level": level, **assets, **parts._asdict()})
            for level, parts in zip(self.levels, found, strict=True)
        )
        return table[table["position"] != 0].reset_index(drop=True)

    @on_one_thread
    def sectors(self) -> pd.DataFrame:
        """Each sector's contribution, its risk alone, and the difference: its diversification."""
        groups = self.contributions().groupby(["level", "sector"], sort=False, as_index=False)
        table = groups[["position", "var", "es"]].sum()
        alone = {
            sector: self._trace.simulator.outcomes(self._exposure * (self._sectors == sector))
            for sector in table["sector"].unique()
        }
        pairs = zip(table["sector"], table["level"], strict=True)
        risks = [alone[sector].risk(tail_probability(level)) for sector, level in pairs]
        table["standalone_var"] = [risk.var for risk in risks]
        table["standalone_es"] = [risk.es for risk in risks]
        return table.assign(diversification=table["standalone_var"] - table["var"])

    @on_one_thread
    def change_since(self, earlier: "Day") -> pd.DataFrame:
        """The change in VaR and ES, split into positions, volatility and dependence.

        If assets entered or left, the models cannot be mixed, and `universe` holds all of it.
        """
        self._require_same_terms(earlier)
        days, effects = (earlier, self), np.zeros((len(CAUSES), len(self.levels), 2))
        before, after = (np.array([d._outcomes.risk(t)[:2] for t in self._tails]) for d in days)
        comparable = earlier._assets == self._assets
        if comparable:
            simulators = earlier._trace.simulator, self._trace.simulator
            effects = split_change(simulators, (earlier._exposure, self._exposure), self._tails)
        columns = {
            "before": before,
            **dict(zip(CAUSES, effects, strict=True)),
            "universe": np.zeros_like(before) if comparable else after - before,
            "after": after,
        }
        index = pd.MultiIndex.from_product([self.levels, ["var", "es"]], names=["level", "measure"])
        return pd.DataFrame({k: v.ravel() for k, v in columns.items()}, index).reset_index()

    @on_one_thread
    def stress(self, sectors: str | Sequence[str], quantile: float = 0.01) -> Stress:
        """The next day, given that the V of these sectors is at `quantile`. Low is a bad day."""
        names = [sectors] if isinstance(sectors, str) else list(sectors)
        return self._stressor.stress(names, quantile, self.levels)

    @on_one_thread
    def contagion(self, quantile: float = 0.01) -> pd.DataFrame:
        """Each sector stressed in turn (`stressed`), and what that does to each `sector`."""
        return self._stressor.contagion(quantile)

    @on_one_thread
    def recompute(self) -> pd.DataFrame:
        """The stored book's figures, beside the same refitted from the stored data and settings."""
        if self._what_if is not None:
            raise InputError("These positions were not stored, so there is nothing to redo.")
        stored, again = self._trace.result, self._trace.recompute()
        i = list(stored["book"]).index(self.book)
        figures = {name: stored[name][i] for name in ("level", "var", "es")}
        redone = {f"recomputed_{name}": np.array(again[name][i], float) for name in ("var", "es")}
        return pd.DataFrame(figures | redone)

    def __repr__(self) -> str:
        return f"{self._caption}\n{self.risk().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return self.risk().style.hide().set_caption(escape(self._caption)).to_html()

    @property
    def title(self) -> str:
        period = f", over {self.horizon} days" * (self.horizon > 1)
        return f"{self.model} for {self.book}, as of {self.as_of}{period}"

    @property
    def _caption(self) -> str:
        return self.title if self.status == OK else f"{self.title} ({self.status})"

    @property
    def _is_unfiltered(self) -> bool:
        return self._trace.model.margins == UNFILTERED

    def _require_same_terms(self, other: "Day") -> None:
        if other.in_money != self.in_money:
            raise InputError("One forecast is in money and the other in weights.")
        if other.horizon != self.horizon:
            raise InputError(f"The horizons differ: {other.horizon} and {self.horizon} days.")
        if other._is_unfiltered != self._is_unfiltered:
            raise InputError("The historical model has no margins to exchange with another model.")

    @property
    def _assets(self) -> tuple[str, ...]:
        return self._trace.fitted.window.assets

    @property
    def _tails(self) -> list[float]:
        return [tail_probability(level) for level in self.levels]

    @cached_property
    def _sectors(self) -> np.ndarray:
        """Each asset's outermost group. One that has none is its own."""
        groups = {path[0] for path in self._trace.labels if path}
        names = [
            path[0] if path else asset + " (asset)" * (asset in groups)
            for path, asset in zip(self._trace.labels, self._assets, strict=True)
        ]
        return np.array(names, dtype=object)

    @cached_property
    def _outcomes(self) -> Outcomes:
        return self._trace.simulator.outcomes(self._exposure)

    @cached_property
    def _stressor(self) -> Stressor:
        if not self._trace.model.clusters:
            raise InputError(f"The {self.model} model has no sectors to stress. Use an hkc model.")
        return Stressor(self._trace.simulator, self._sectors, self._exposure)


def load_day(store: Store, rows: pd.DataFrame) -> Day:
    """`rows` are the levels of one model, book and day in the table of forecasts."""
    first = rows.iloc[0]
    if pd.isna(first["var"]):
        raise InputError(f"{first['model']} as of {first['as_of']:%Y-%m-%d} {first['status']}")
    trace = Trace(store, first["as_of"].date(), first["key"])
    exposure = market.exposures(trace.positions, trace.fitted.window.assets)[first["book"]]
    about = first["model"], first["book"], tuple(rows["level"]), trace.record["in_money"]
    return Day(trace.as_of, *about, trace, exposure)
