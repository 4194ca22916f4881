"""What a run left in its folder. docs/store.md describes each table."""

import logging
from collections.abc import Callable, Mapping
from datetime import date
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar

import pandas as pd

from pipeline.analysis.basis import Basis, Standing
from pipeline.analysis.day import Day, day_on
from pipeline.analysis.trace import Trace
from pipeline.backtests.tables import OCCASIONAL, build, overview_of
from pipeline.base.errors import InputError
from pipeline.base.levels import level_label
from pipeline.reading.labels import respelled
from pipeline.stages.forecasts import SERIES, runs_by_key
from pipeline.store.current import IDENTITY, beside_originals, current, failure_of, tested_horizon
from pipeline.store.folder import Store
from pipeline.store.provenance import Manifest

_log = logging.getLogger("hkc")


class Results:
    """Those of a backtest, unless the class says otherwise."""

    kind: ClassVar = "backtest"

    def __init__(
        self, store: Store, manifest: Manifest, kept: dict[str, Any] | None = None
    ) -> None:
        self.store, self.manifest = store, manifest
        self._tables: dict[str, pd.DataFrame | None] = {}
        # All books of a day and a model have one, and it keeps the scenarios that they share.
        traces = lru_cache(maxsize=2)(partial(Trace, store))
        self._trace: Callable[..., Trace] = (
            traces if kept is None else kept.setdefault("traces", traces)
        )
        self._last_basis: tuple[object, Basis] | None = None

    @staticmethod
    def of(store: Store, manifest: Manifest, kept: dict[str, Any] | None = None) -> "Results":
        """Results of one store that are given the same `kept` share their restored models."""
        kinds = {kind.kind: kind for kind in (Results, DailyResults)}
        return kinds[manifest.kind](store, manifest, kept)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = self.store.table(name)
        if (table := self._tables[name]) is not None:
            return table
        if name in OCCASIONAL:
            return build([], OCCASIONAL[name])
        if name == "restatements":
            return pd.DataFrame(columns=[*IDENTITY, "restatement", "changed"])
        raise InputError(f"{self.store.path} has no {name}.parquet. Run it again: it will resume.")

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """As published, for the horizon that is tested."""
        return tested_horizon(self["forecasts"], self.manifest.settings)

    @cached_property
    def latest(self) -> pd.DataFrame:
        """Those of the run's own last day."""
        return tested_horizon(self._last_day, self.manifest.settings).reset_index(drop=True)

    @cached_property
    def current(self) -> pd.DataFrame:
        """That day's, for every horizon, with any restated figures in place."""
        return current(self._last_day, self["restatements"])

    @cached_property
    def published(self) -> pd.DataFrame:
        """That day's, for every horizon, with any restated figures beside them."""
        return beside_originals(self._last_day, self["restatements"], self.manifest)

    @cached_property
    def _last_day(self) -> pd.DataFrame:
        days = self["forecasts"]["as_of"]
        as_of = days[days <= pd.Timestamp(self.manifest.data_until)].max()
        return self["forecasts"][days == as_of].reset_index(drop=True)

    @property
    def title(self) -> str:
        dates = self.forecasts["date"]
        dates = dates[dates <= pd.Timestamp(self.manifest.data_until)]
        return f"Backtest from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"

    @property
    def overview(self) -> pd.DataFrame:
        """The run in one table, for a terminal or a notebook."""
        return overview_of(self["summary"])

    @property
    def failure(self) -> str | None:
        """Days that failed are marked and shown. Only a model that failed on all is an error."""
        for model, rows in self.forecasts.groupby("model", sort=False):
            if rows["var"].isna().all():
                return f"On every day, {model} {rows['status'].iloc[-1]}"
        return None

    def day(
        self,
        as_of: date | None,
        model: str | None,
        book: str | None,
        horizon: int | None = None,
        original: bool = False,
    ) -> Day:
        rows = self.rows(as_of, model, book, horizon, original)
        rows = rows.dropna(subset="var") if rows["var"].notna().any() else rows
        parts = [own for _, own in rows.groupby("key", sort=False)]
        day = day_on(bases := [*map(self.basis, parts)], self._as_shown(pd.concat(parts)))
        if len({basis.trace.inputs for basis in bases}) > 1:
            _log.warning(
                "The levels of %s were published from different inputs. Each keeps its own; its "
                "positions, what-if and stress tests are those behind %s.",
                day.title,
                level_label(day.levels[0]),
            )
        return day

    def _as_shown(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows as others read them: from the visible file, even where its copy differs."""
        if (shown := self._shown) is None or rows["restatement"].notna().any():
            return rows.reset_index(drop=True)
        shown = shown[shown["as_of"] == rows["as_of"].iloc[0]].drop_duplicates(IDENTITY)
        return rows.drop(columns=["var", "es"]).merge(shown[[*IDENTITY, "var", "es"]], "left")

    @cached_property
    def _shown(self) -> pd.DataFrame | None:
        return self.store.edited_table("forecasts")

    def rows(
        self,
        as_of: date | None,
        model: str | None,
        book: str | None,
        horizon: int | None = None,
        original: bool = False,
    ) -> pd.DataFrame:
        """The levels of one forecast: by default the last day's headline for the first book."""
        table = self._last_day if as_of is None else self["forecasts"]
        if as_of is not None and (table := table[table["as_of"] == pd.Timestamp(as_of)]).empty:
            first, last = (f"{d:%Y-%m-%d}" for d in self.forecasts["as_of"].agg(["min", "max"]))
            raise InputError(
                f"There is no forecast as of {as_of}. They run from {first} to {last}."
            )
        headline, _ = self.manifest.settings.headline
        horizons = table["horizon"].unique().tolist()
        if (table := table[table["horizon"] == (horizon or self.manifest.settings.horizon)]).empty:
            raise InputError(f"There is no horizon of {horizon} days. Choose from {horizons}.")
        if model is None and (table["model"] == headline).any():
            model = headline
        table = current(table, None if original else self["restatements"])
        for column, name in (("model", model), ("book", book)):
            known = table[column].unique().tolist()
            if name is not None and (name := respelled(str(name), known)) not in known:
                raise InputError(f"There is no {column} {name!r}. Choose from {', '.join(known)}.")
            table = table[table[column] == (name or known[0])]
        return table

    def basis(self, rows: pd.DataFrame) -> Basis:
        """Behind rows of the table of forecasts that have one key and book."""
        first = rows.iloc[0]
        if pd.isna(first["var"]):
            raise InputError(f"{first['model']} as of {first['as_of']:%Y-%m-%d} {first['status']}")
        # The tables of a report ask for the same one in turn, and it keeps its scenarios' gains.
        trace = self.trace_of(first)
        asked = trace, first["book"], *rows["level"]
        if self._last_basis is None or self._last_basis[0] != asked:
            self._last_basis = (
                asked,
                Basis.behind(
                    trace,
                    first["book"],
                    rows["level"].tolist(),
                    partial(self._standing, trace, first["model"]),
                ),
            )
        return self._last_basis[1]

    def trace_of(self, row: "pd.Series[Any] | Mapping[str, Any]") -> Trace:
        run = row["run"] if pd.notna(row.get("run")) else self._run_behind(row["key"])
        return self._trace(row["as_of"].date(), row["key"], int(row["horizon"]), run)

    def _standing(self, trace: Trace, model: str) -> Standing:
        table = self["forecasts"]
        own = (table["model"] == model) & (table["horizon"] == trace.horizon)
        rows = current(
            table[own & (table["as_of"] == pd.Timestamp(trace.as_of))], self["restatements"]
        )
        firsts = (row for _, row in rows.drop_duplicates("book").iterrows())
        books = {row["book"]: self.trace_of(row).books[row["book"]] for row in firsts}
        return Standing(
            books, self.manifest if trace.as_of == self.manifest.data_until else trace.provenance
        )

    def _run_behind(self, key: str) -> str | None:
        return self.manifest.run


class DailyResults(Results):
    """The forecasts are those of all runs so far. The manifest is the last run's."""

    kind: ClassVar = "daily"

    @property
    def title(self) -> str:
        day = self.latest.iloc[0]
        return f"Forecast for {day['date']:%Y-%m-%d}, as of {day['as_of']:%Y-%m-%d}"

    @property
    def overview(self) -> pd.DataFrame:
        zones = self["summary"][[*SERIES, "days", "hits", "zone"]]
        zones = zones.astype({"days": "Int64", "hits": "Int64"})
        table = self.published.merge(zones.assign(horizon=self.manifest.settings.horizon), "left")
        restated, limited = ["restated_var", "restated_es", "current"], ["limit", "limit_use"]
        return table[
            [
                *SERIES,
                *["horizon"] * (table["horizon"].nunique() > 1),
                "var",
                "var_se",
                "es",
                "es_se",
            ]
            + restated * bool(table["restated_var"].notna().any())
            + limited * bool(table["limit"].notna().any())
            + ["days", "hits", "zone", "status"]
        ]

    @property
    def failure(self) -> str | None:
        return failure_of(self._last_day, self.manifest)

    def _run_behind(self, key: str) -> str | None:
        return self._runs.get(key)

    @cached_property
    def _runs(self) -> dict[str, str]:
        return runs_by_key(self["distributions"])
