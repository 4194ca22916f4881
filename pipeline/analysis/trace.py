"""From a published figure back to all that it was computed from, using the folder alone."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.dependence.clusters import Labels, find_labels
from pipeline.dependence.models import Model
from pipeline.errors import InputError
from pipeline.plan import Window
from pipeline.risk.simulator import Simulator
from pipeline.settings import Settings
from pipeline.stages import clusters, copulas, margins, market, var
from pipeline.store.folder import Store
from pipeline.store.history import load_market
from pipeline.store.tables import Layout, Rows


@dataclass(frozen=True, eq=False)
class Trace:
    """`key` names a result of the VaR stage: one model on one day, for all books."""

    store: Store
    as_of: date
    key: str

    @cached_property
    def result(self) -> Rows:
        return self._rows(var.VAR, self.as_of, self.key)

    @cached_property
    def record(self) -> dict[str, Any]:
        return self.store.record(self.result["run"][0])

    @cached_property
    def settings(self) -> Settings:
        return Settings.model_construct(**self.record["settings"])  # They were checked when given.

    @property
    def model(self) -> Model:
        return Model.described(self.record["models"][self.result["model"][0]])

    @cached_property
    def positions(self) -> Rows:
        return self._rows(market.POSITIONS, self.as_of, self.result["positions_key"][0])

    @cached_property
    def fitted(self) -> margins.FittedWindow:
        key = self.result["margins_key"][0]
        rows = self._rows(margins.MARGINS, self.as_of, key)
        return margins.FittedWindow(key, self._window(self.as_of, tuple(rows["asset"])), rows)

    @cached_property
    def copula(self) -> Rows | None:
        key = self.result["copula_key"][0]
        return key and self._rows(copulas.COPULAS, self.result["fitted_on"][0].item(), key)

    @cached_property
    def simulator(self) -> Simulator:
        sampling = var.sampling_of(self.settings, self.model)
        return var.simulator_of(self.fitted, self.copula, sampling)

    @cached_property
    def labels(self) -> list[Labels]:
        """The model's own clusters; if it has none, the sectors, or else those in the window."""
        if self.copula and (key := self.copula["clusters_key"][0]):
            groups = self._rows(clusters.CLUSTERS, self.copula["as_of"][0].item(), key)
            return clusters.labels_in(groups)
        return self._given or find_labels(self.fitted.scores, clusters.grouping_of(self.settings))

    def result_for(self, positions: Rows) -> Rows:
        """What the result would have been with other positions. Nothing is refitted."""
        name, sampling = self.result["model"][0], self.simulator.sampling
        return var.compute(name, self.fitted, self.copula, positions, sampling, self.settings.level)

    def recompute(self) -> Rows:
        """The result again, from the stored returns, positions and settings. No fit is reused."""
        name, model, copula = self.result["model"][0], self.model, None
        if self.copula:
            fit_day = self.copula["as_of"][0].item()
            window = self._refitted(self._window(fit_day, self.fitted.window.assets))
            groups = None
            if model.clusters:
                found = clusters.compute(window, self._given, clusters.grouping_of(self.settings))
                groups = found | {"key": [None]}
            copula = self.copula | copulas.compute(name, model, window, groups)
        sampling, fitted = var.sampling_of(self.settings, model), self._refitted(self.fitted.window)
        return var.compute(name, fitted, copula, self.positions, sampling, self.settings.level)

    @property
    def history(self) -> pd.DataFrame:
        """The returns and prices that the run saw."""
        return _history(self.store.path, tuple(self.record["market"]))

    @property
    def _given(self) -> list[Labels] | None:
        return clusters.given_labels(self.record["sectors"], self.fitted.window.assets)

    def _refitted(self, window: Window) -> margins.FittedWindow:
        spec = self.model.margins
        key = f"refitted {margins.key(window, spec)}"
        return margins.FittedWindow(key, window, *margins.compute([(window, spec)]))

    def _window(self, as_of: date, assets: tuple[str, ...]) -> Window:
        returns = self.history["log_return"].loc[: pd.Timestamp(as_of), list(assets)]
        returns = returns.tail(self.settings.window)
        return Window(as_of, assets, np.ascontiguousarray(returns.to_numpy().T))

    def _rows(self, layout: Layout, as_of: date, key: str) -> Rows:
        if not self.store.stage(layout).has(as_of, key):
            raise InputError(
                f"{self.store.path} no longer has the {layout.name} stage behind the forecast as "
                f"of {self.as_of}. Restore it, or run again with the data and settings of that day."
            )
        return self.store.stage(layout).rows(as_of, key)


@lru_cache(maxsize=2)  # The files are named after their content, so this is never out of date.
def _history(folder: Path, names: tuple[str, ...]) -> pd.DataFrame:
    return load_market(folder, list(names))
