"""One model and one book on one stored day."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from html import escape
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from hkc_core import HierarchicalKendallCopula
from pipeline.analysis.basis import Basis
from pipeline.analysis.change import change_between
from pipeline.analysis.stress import Stress, Stressor
from pipeline.analysis.verification import Verification
from pipeline.base.errors import InputError, require
from pipeline.base.process import on_one_thread
from pipeline.models.margins.recursion import PARAMETERS
from pipeline.models.margins.spec import UNFILTERED
from pipeline.stages import pit
from pipeline.stages.status import OK, status_of

_log = logging.getLogger("hkc")


@dataclass(frozen=True, eq=False, repr=False)
class Day:
    """From `Run.day`. Nothing here refits a model. Losses are positive, in the unit of the book."""

    as_of: date
    model: str
    book: str
    levels: tuple[float, ...]
    in_money: bool
    _bases: tuple[Basis, ...]
    _published: pd.DataFrame | None

    @cached_property
    def _basis(self) -> Basis:
        """Of the first level. Levels that a later run added to the day may have their own."""
        first, *later = self._bases
        return replace(first, levels=self.levels) if later else first

    def _basis_at(self, level: float) -> Basis:
        return next((basis for basis in self._bases if level in basis.levels), self._basis)

    def _by_level(self, table_of: Callable[[Basis], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(map(table_of, self._bases), ignore_index=True)

    @property
    def horizon(self) -> int:
        return self._basis.trace.record.settings.horizon

    @cached_property
    @on_one_thread
    def status(self) -> str:
        if self._published is not None:
            return status_of(self._published["status"])
        return self._basis.status

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._basis.warnings

    @property
    def positions(self) -> "pd.Series[float]":
        valuation = self._basis.valuation
        values = pd.Series(valuation.values, valuation.names, name=self.book, copy=True)
        values.attrs["measure"] = "value" if self.in_money else "weight"
        return values

    @property
    def copula(self) -> HierarchicalKendallCopula:
        forecaster = self._basis.forecaster
        if not forecaster.dependence or not (tree := forecaster.model.tree(forecaster.dependence)):
            raise InputError(f"The {self.model} model is not a tree of copulas.")
        return tree

    @property
    def provenance(self) -> dict[str, Any]:
        return {"run": self._basis.trace.run} | self._basis.trace.record.as_json()

    def margins(self) -> pd.DataFrame:
        forecaster = self._basis.forecaster
        checks = pd.DataFrame(pit.compute(forecaster.fitted)).filter(regex="^p_")
        table = pd.DataFrame(forecaster.fitted.fits).astype({"stale_days": np.int32}).join(checks)
        table.insert(1, "sector", self._basis.factor_sectors)
        if forecaster.model.margins == UNFILTERED:  # The PIT is then uniform by construction.
            table[[*PARAMETERS, "mean", "volatility", "p_uniform"]] = np.nan
        return table

    def with_portfolio(self, portfolio: Any, book: str | None = None) -> "Day":
        day = day_on([self._basis.with_portfolio(portfolio, book)])
        for message in day.warnings:
            _log.warning("%s", message)
        return day

    @on_one_thread
    def risk(self) -> pd.DataFrame:
        return self._by_level(Basis.risk)

    @on_one_thread
    def contributions(self) -> pd.DataFrame:
        return self._by_level(Basis.contributions)

    @on_one_thread
    def sectors(self) -> pd.DataFrame:
        return self._by_level(Basis.by_sector)

    @on_one_thread
    def change_since(self, earlier: "Day") -> pd.DataFrame:
        require("earlier", earlier, Day, "a Day, from Run.day")
        ends = groupby(self.levels, lambda at: [Day._basis_at(day, at) for day in (earlier, self)])
        tables = (change_between(old, new, [*levels]) for (old, new), levels in ends)
        return pd.concat(tables, ignore_index=True)

    @on_one_thread
    def stress(self, sectors: str | Sequence[str], quantile: float = 0.01) -> Stress:
        require("sectors", sectors, Iterable, "a name or several")
        names = [sectors] if isinstance(sectors, str) else [*map(str, sectors)]
        return Stressor(self._basis).stress(names, quantile)

    @on_one_thread
    def contagion(self, quantile: float = 0.01) -> pd.DataFrame:
        return Stressor(self._basis).contagion(quantile)

    @on_one_thread
    def recompute(self) -> pd.DataFrame:
        if self._published is None:
            raise InputError("These positions were not stored, so there is nothing to redo.")
        return self._published[["level", "var", "es"]].join(self._by_level(Basis.recomputed))

    def verify(self) -> Verification:
        return Verification(self.recompute())

    @property
    def title(self) -> str:
        period = f", over {self.horizon} days" * (self.horizon > 1)
        return f"{self.model} for {self.book}, as of {self.as_of}{period}"

    def __repr__(self) -> str:
        return f"{self._caption}\n{self.risk().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return self.risk().style.hide().set_caption(escape(self._caption)).to_html()

    @property
    def _caption(self) -> str:
        return self.title if self.status == OK else f"{self.title} ({self.status})"


def day_on(bases: Sequence[Basis], published: pd.DataFrame | None = None) -> Day:
    """`published` has a row of the table of forecasts for each level of `bases`."""
    first, levels = bases[0], tuple(level for basis in bases for level in basis.levels)
    about = first.trace.as_of, first.forecaster.name, first.book.name, levels
    return Day(*about, first.in_money, tuple(bases), published)
