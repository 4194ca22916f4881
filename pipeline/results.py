"""The result of a backtest or a daily run."""

from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pipeline.analysis.day import Day, load_day
from pipeline.days import parse_day
from pipeline.errors import InputError
from pipeline.forecasts import IDENTITY
from pipeline.report import write_reports
from pipeline.report.notebook import Selection, overview, overview_html
from pipeline.store.folder import Store

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Run:
    """A view of a run folder. docs/store.md describes each table."""

    def __init__(self, store: Store, manifest: dict[str, Any]) -> None:
        self._store, self.manifest = store, manifest

    @property
    def path(self) -> Path:
        return self._store.path

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """One row for each date, book, model and level."""
        return self._table("forecasts")

    @property
    def latest(self) -> pd.DataFrame:
        """The forecasts for the run's own last day."""
        table = self.forecasts
        as_of = table["as_of"][table["as_of"] <= self.manifest["data_until"]].max()
        return table[table["as_of"] == as_of].reset_index(drop=True)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Exceedances, traffic light, losses and a verdict for each book, model and level."""
        return self._table("summary")

    @cached_property
    def tests(self) -> pd.DataFrame:
        return self._table("tests")

    @cached_property
    def traffic_light(self) -> pd.DataFrame:
        return self._table("traffic_light")

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """The models ranked by loss, with the model confidence set."""
        return self._table("comparison")

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        """The Diebold-Mariano test of each model against each other."""
        return self._table("pairwise")

    @cached_property
    def contributions(self) -> pd.DataFrame:
        return self._table("contributions")

    @cached_property
    def findings(self) -> pd.DataFrame:
        """What the checks found in the market data, and what was done about it."""
        return self._table("findings")

    @cached_property
    def restatements(self) -> pd.DataFrame:
        """New figures for published forecasts, with the originals and what changed."""
        table = self._store.table("restatements")
        return (
            pd.DataFrame(columns=[*IDENTITY, "restatement", "changed"]) if table is None else table
        )

    def day(
        self, as_of: date | str | None = None, model: str | None = None, book: str | None = None
    ) -> Day:
        """A stored day's model: by default the last day, the headline model and the first book."""
        day = parse_day(as_of, "as_of")
        table = self.latest if day is None else self.forecasts
        if day is not None and (table := table[table["as_of"] == pd.Timestamp(day)]).empty:
            first, last = (f"{d:%Y-%m-%d}" for d in self.forecasts["as_of"].agg(["min", "max"]))
            raise InputError(f"There is no forecast as of {day}. They run from {first} to {last}.")
        if model is None and (table["model"] == self.manifest["settings"]["model"][0]).any():
            model = self.manifest["settings"]["model"][0]
        for column, name in (("model", model), ("book", book)):
            known = table[column].unique().tolist()
            if name is not None and name not in known:
                raise InputError(f"There is no {column} {name!r}. Choose from {', '.join(known)}.")
            table = table[table[column] == (name or known[0])]
        return load_day(self._store, table)

    def write_report(self, history: bool = False) -> Path:
        """Write `report.html` and `report.xlsx` into the folder, and give the page's path.

        With `history`, a daily folder also gets `backtest.html` and `backtest.xlsx`: the backtest
        report of every forecast that it holds.
        """
        return write_reports(self, history)

    def plot_var(
        self, model: str | None = None, level: float | str | None = None, book: str | None = None
    ) -> "Figure":
        """Returns against VaR and ES, with the hits marked.

        Each `plot_` method gives a plotly figure, by default for the headline model, the first
        level and the first book.
        """
        return Selection(self, model, level, book).var()

    def plot_traffic_light(
        self, model: str | None = None, level: float | str | None = None, book: str | None = None
    ) -> "Figure":
        """The hits in each window of 250 days, over the Basel zones."""
        return Selection(self, model, level, book).traffic_light()

    def plot_contributions(
        self, model: str | None = None, level: float | str | None = None, book: str | None = None
    ) -> "Figure":
        """Each sector's contribution to the last day's VaR, and its VaR alone."""
        return Selection(self, model, level, book).contributions()

    def plot_calibration(self, model: str | None = None, *, book: str | None = None) -> "Figure":
        """The outcomes' PIT against that of a correct model, on the normal scale."""
        return Selection(self, model, book=book).calibration()

    def plot_dependence(self, model: str | None = None) -> "Figure":
        """Kendall's tau within and between sectors, over time."""
        return Selection(self, model).dependence()

    def plot_dendrogram(self, model: str | None = None) -> "Figure":
        """How the assets cluster in the last window."""
        return Selection(self, model).dendrogram()

    def __repr__(self) -> str:
        return f"{self.title}\n{overview(self).to_string(index=False)}"

    def _repr_html_(self) -> str:
        return overview_html(self)

    @property
    def title(self) -> str:
        if self.manifest["kind"] == "daily":
            day = self.latest.iloc[0]
            return f"Forecast for {day['date']:%Y-%m-%d}, as of {day['as_of']:%Y-%m-%d}"
        dates = self.forecasts["date"]
        return f"Backtest from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"

    def _table(self, name: str) -> pd.DataFrame:
        if (table := self._store.table(name)) is None:
            raise InputError(f"{self.path} has no {name}.parquet. Run it again: it will resume.")
        return table
