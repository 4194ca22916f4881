"""The result of a backtest or a daily run."""

import logging
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from pipeline.analysis.day import Day
from pipeline.analysis.results import Results
from pipeline.base.days import parse_day
from pipeline.report import write_reports
from pipeline.report.notebook import Selection, overview, overview_html

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_log = logging.getLogger("hkc")


class Run:
    """A view of a run folder. docs/store.md describes each table."""

    def __init__(self, results: Results) -> None:
        self._results, self.manifest = results, results.manifest.as_json()

    @property
    def path(self) -> Path:
        return self._results.store.path

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """One row for each date, book, model and level."""
        return self._table("forecasts")

    @cached_property
    def latest(self) -> pd.DataFrame:
        """The forecasts for the run's own last day."""
        return self._results.latest.copy()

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
        return self._table("restatements")

    def day(
        self, as_of: date | str | None = None, model: str | None = None, book: str | None = None
    ) -> Day:
        """A stored day's model: by default the last day, the headline model and the first book."""
        return self._results.day(parse_day(as_of, "as_of"), model, book)

    def write_report(self, history: bool = False) -> Path:
        """Write `report.html` and `report.xlsx` into the folder, and give the page's path.

        With `history`, a daily folder also gets `backtest.html` and `backtest.xlsx`: the backtest
        report of every forecast that it holds.
        """
        store, run = self._results.store, self._results.manifest.run
        store.stay()
        if (last := store.manifest()) and last.complete and last.run == run:
            return write_reports(self._results, history)
        page = write_reports(self._results, history, f"-{run[:8]}")
        _log.warning("A later run has written to the folder. This one's report is %s.", page)
        return page

    def plot_var(
        self, model: str | None = None, level: float | str | None = None, book: str | None = None
    ) -> "Figure":
        """Returns against VaR and ES, with the hits marked.

        Each `plot_` method gives a plotly figure, by default for the headline model, the first
        level and the first book.
        """
        return Selection(self._results, model, level, book).var()

    def plot_traffic_light(
        self, model: str | None = None, level: float | str | None = None, book: str | None = None
    ) -> "Figure":
        """The hits in each window of 250 days, over the Basel zones."""
        return Selection(self._results, model, level, book).traffic_light()

    def plot_contributions(
        self, model: str | None = None, level: float | str | None = None, book: str | None = None
    ) -> "Figure":
        """Each sector's contribution to the last day's VaR, and its VaR alone."""
        return Selection(self._results, model, level, book).contributions()

    def plot_calibration(self, model: str | None = None, *, book: str | None = None) -> "Figure":
        """The outcomes' PIT against that of a correct model, on the normal scale."""
        return Selection(self._results, model, book=book).calibration()

    def plot_dependence(self, model: str | None = None) -> "Figure":
        """Kendall's tau within and between sectors, over time."""
        return Selection(self._results, model).dependence()

    def plot_dendrogram(self, model: str | None = None) -> "Figure":
        """How the assets cluster in the last window."""
        return Selection(self._results, model).dendrogram()

    def __repr__(self) -> str:
        return f"{self.title}\n{overview(self._results).to_string(index=False)}"

    def _repr_html_(self) -> str:
        return overview_html(self._results)

    @property
    def title(self) -> str:
        return self._results.title

    @property
    def overview(self) -> pd.DataFrame:
        return self._results.overview

    @property
    def failure(self) -> str | None:
        return self._results.failure

    def _table(self, name: str) -> pd.DataFrame:
        return self._results[name].copy()
