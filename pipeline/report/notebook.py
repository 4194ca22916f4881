"""A run in a notebook: the report's charts as plotly figures, and its first table."""

from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from pipeline.analysis.results import Results
from pipeline.base.errors import InputError, require
from pipeline.base.levels import level_label, parse_level
from pipeline.report import charts, fits, plotting, window
from pipeline.report.charts import dendrogram
from pipeline.report.document import Column, columns, values_of
from pipeline.report.evidence import Evidence
from pipeline.report.formats import MISSING, mark
from pipeline.report.plotting import Spec

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


_TITLE_HEIGHT = 70


class Selection:
    """One book, model and level of a run. What is not named is as the report opens."""

    def __init__(
        self,
        run: Results,
        model: str | None = None,
        level: float | str | None = None,
        book: str | None = None,
    ) -> None:
        self._run, self._evidence = run, Evidence(run)
        for name, text in (("model", model), ("book", book)):
            require(name, text, str | None, "a name")
        wanted = {
            "book": book,
            "model": model,
            "level": None if level is None else parse_level(level),
        }
        rows = self._evidence.forecasts
        for name, value in wanted.items():
            known = [x for x in self._evidence.choices[name] if (rows[name] == x).any()]
            if value is not None and value not in known:
                listed = ", ".join(map(str, known))
                raise InputError(f"There is no {name} {value!r}. Choose from {listed}.")
            rows = rows[rows[name] == (known[0] if value is None else value)]
        self._rows = rows
        self._book, self._model, self._level = rows.iloc[0][list(wanted)]
        self._name = f"{self._book}, {self._model}, {level_label(self._level)}"

    def var(self) -> "Figure":
        spec = charts.returns_and_var(self._rows, self._evidence.unit)
        return _figure(spec, f"Returns against VaR: {self._name}")

    def traffic_light(self) -> "Figure":
        return _figure(charts.rolling_hits(self._rows), f"Rolling traffic light: {self._name}")

    def calibration(self) -> "Figure":
        spec = charts.pit_quantiles(self._rows)
        return _figure(spec, f"PIT quantiles: {self._book}, {self._model}")

    def dependence(self) -> "Figure":
        found = fits.read_fits(self._run.store, self._rows, bool(self._run.manifest.sectors))
        spec = charts.dependence(found.dependence) if len(found.dependence) else None
        title = f"Dependence: {self._model}"
        if found.step > 1:
            title += f", one day in {found.step}"
        return _figure(spec, title, "The folder has no tree of copulas for this model.")

    def dendrogram(self) -> "Figure":
        basis = window.last_day(self._run, self._model)
        spec = dendrogram(window.tree_of(basis))
        return _figure(spec, f"Clusters up to {basis.trace.as_of}", "One asset forms no clusters.")

    def contributions(self) -> "Figure":
        day = self._run.day(None, self._model, self._book)
        sectors = day.sectors()
        sectors = sectors[sectors["level"] == self._level]
        sectors = sectors.sort_values("var", key=abs, ascending=False, kind="stable")
        spec = charts.sector_contributions(sectors, self._evidence.unit) if len(sectors) else None
        title = f"VaR by sector as of {day.as_of}: {self._name}"
        return _figure(spec, title, "The book holds nothing at this level on that day.")


def _figure(
    spec: Spec | None, title: str, lack: str = "No forecast has an outcome yet."
) -> "Figure":
    if spec is None:
        raise InputError(f"{title}. There is nothing to draw. {lack}")
    from plotly.graph_objects import Figure

    layout = spec["layout"]
    heading = {"text": plotting.literal(title), "font": {"size": 15, "color": plotting.INK}}
    layout["title"] = heading | {
        "x": 0,
        "xref": "paper",
        "y": 1,
        "pad": {"t": 14},
        "yanchor": "top",
    }
    layout["margin"]["t"] += _TITLE_HEIGHT
    layout["height"] += _TITLE_HEIGHT
    return Figure(spec["data"], layout | {"template": "none"})


def overview(run: Results) -> pd.DataFrame:
    """The day's figures or the backtest's verdicts, as text."""
    evidence, table = Evidence(run), run.overview

    def cells(column: Column) -> list[str]:
        write = evidence.unit.writer(column.kind)
        return [
            MISSING if x is None else mark(x).words if column.kind == "mark" else write(x)
            for x in values_of(table[column.name])
        ]

    return pd.DataFrame({column.header: cells(column) for column in columns(*table)})


def overview_html(run: Results) -> str:
    warnings = "".join(f"<li>{escape(text)}</li>" for text in run.manifest.warnings)
    with pd.option_context("display.max_colwidth", None):
        table = overview(run).to_html(index=False, border=0)
    heading = f"<p><b>{escape(run.title)}</b></p>"
    return f"{heading}{table}<p>Warnings:</p><ul>{warnings}</ul>" if warnings else heading + table
