"""Rules: the supervisors' figures, from the forecasts, the stressed VaR and the traffic light."""

from datetime import date
from itertools import islice, product

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.base import tables
from pipeline.base.completeness import INCOMPLETE
from pipeline.base.desks import relative_name
from pipeline.base.names import listing
from pipeline.regulation import RULEBOOKS
from pipeline.regulation.measures import Inputs, Measure
from pipeline.regulation.rulebook import ES_LEVEL, MEAN_DAYS, VAR_LEVEL
from pipeline.runs.job import Job
from pipeline.runs.stages import var
from pipeline.store import facts
from pipeline.store.current import WITHDRAWN, incomplete_books, is_incomplete

_SERIES = ["book", "model"]
_REFERENCE = {"as_of": tables.DATE, "book": "string", "model": "string", "var": "float64"}
_WANTED = {"capital": "capital", "absolute": "absolute test", "relative": "relative test"}


def run(job: Job) -> None:
    """A closed day's results stand unless it is restated. The newest day's follow its facts."""
    name, record = job.provenance.options["rules"], job.record
    before = (day.date() for day in record.days(facts.BOOKS) if day.date() < job.first_day)
    since = min(islice(before, MEAN_DAYS), default=job.first_day)
    forecasts, standing = record.current(facts.FORECASTS, since), record.current(facts.RULES, since)
    grid = _Grid(job, forecasts[forecasts["status"] != WITHDRAWN], since)
    standing = standing[standing["rules"] == name]
    earlier = standing[standing["as_of"] < pd.Timestamp(job.first_day)]
    measures = RULEBOOKS[name].measures(_inputs(job, grid, standing))
    parts = [grid.rows(own, earlier[earlier["measure"] == own.name]) for own in measures]
    table = pd.concat(parts).sort_index(kind="stable").assign(rules=name)
    table = tables.stack([table], tables.RULES)
    days = table["as_of"]
    news = record.news(facts.RULES, table[job.entry.is_open(days) | job.entry.restated(days)])
    is_first = ~record.has(facts.RULES, news) & job.entry.is_open(news["as_of"])
    job.entry.add(facts.RULES, news[is_first])
    later = news[~is_first]
    job.entry.amend(
        facts.RULES, later, job.entry.causes_of(later, "the figures that it follows from")
    )
    _warn_of_lacks(job, table[table["as_of"] == table["as_of"].max()])


def _warn_of_lacks(job: Job, latest: pd.DataFrame) -> None:
    """Of the figures that the rules are about. A fund needs only one of its two tests."""
    figures = latest[latest["measure"].isin(_WANTED)]
    has_none = figures.groupby(_SERIES)["value"].transform("count") == 0
    for (measure, lacks), rows in figures[has_none].groupby(["measure", "lacks"]):
        books = listing(rows["book"].unique().tolist())
        job.warn(f"The {_WANTED[str(measure)]} lacks {lacks}, for {books}.")


class _Grid:
    """Days x series, on which every figure is laid out. Books against a benchmark are no funds."""

    def __init__(self, job: Job, forecasts: pd.DataFrame, since: date) -> None:
        self.forecasts, self.since = forecasts, since
        days = forecasts[forecasts["horizon"] == 1].drop_duplicates("as_of")
        self._dates = days.set_index("as_of")["date"].sort_index()
        trees = (job.plan.firm.on(job.plan.day(row)).desks for row in job.plan.rows)
        books = dict.fromkeys(d.book for tree in trees for d in tree.values() if not d.relative_of)
        series = pd.DataFrame(list(product(books, job.plan.models)), columns=_SERIES)
        self._cells = pd.DataFrame({"as_of": self._dates.index}).merge(series, "cross")
        self._shape = len(self._dates), len(series)
        own = forecasts["as_of"].isin(job.plan.market.dates[job.plan.rows])
        own &= forecasts["horizon"] == RULEBOOKS[job.provenance.options["rules"]].horizon
        self._has_row = self.of(forecasts[own], "horizon").ravel() > 0

    def of(self, table: pd.DataFrame, column: str) -> Array:
        keys = [name for name in self._cells if name in table]
        own = table.drop_duplicates(keys, keep="last")[[*keys, column]]
        values = self._cells.merge(own, "left", keys)[column]
        return values.to_numpy(float, na_value=np.nan).reshape(self._shape)

    def rows(self, measure: Measure, earlier: pd.DataFrame) -> pd.DataFrame:
        """Those of the run's own days. A breach is counted on from the `earlier` ones on record."""
        columns = {name: getattr(measure, name).ravel() for name in ("value", "result", "lacks")}
        counted = self.of(earlier, "days_in_breach")
        values = np.where(np.isnan(counted), measure.value, self.of(earlier, "value"))
        before = np.nan_to_num(counted[0] - 1).clip(min=0)
        was_incomplete = self.of(earlier.assign(was=earlier["result"] == INCOMPLETE), "was") > 0
        has_gaps = np.where(np.isnan(counted), measure.is_incomplete, was_incomplete)
        on_record = measure._replace(value=values, is_incomplete=has_gaps)
        columns["days_in_breach"] = on_record.days_in_breach(before).ravel()
        date = self._dates.to_numpy().repeat(self._shape[1])
        table = self._cells.assign(date=date, measure=measure.name, limit=measure.limit, **columns)
        return table[self._has_row]


def _inputs(job: Job, grid: _Grid, standing: pd.DataFrame) -> Inputs:
    def risk(table: pd.DataFrame, level: float, column: str) -> Array:
        horizon = RULEBOOKS[job.provenance.options["rules"]].horizon
        return grid.of(table[(table["level"] == level) & (table["horizon"] == horizon)], column)

    stressed, light, books = (
        job.record.current(fact, grid.since)
        for fact in (facts.STRESSED_VAR, facts.TRAFFIC_LIGHT, facts.BOOKS)
    )
    light = light[light["level"] == VAR_LEVEL].rename(columns={"date": "as_of"})
    published = standing[(standing["measure"] == "reference_var") & standing["value"].notna()]
    published = published[~job.entry.restated(published["as_of"])].rename(columns={"value": "var"})
    references = pd.concat(
        [
            tables.build(
                var.of_benchmarks(job, RULEBOOKS[job.provenance.options["rules"]]), _REFERENCE
            ),
            published,
        ]
    )
    return Inputs.of(
        var=risk(grid.forecasts, VAR_LEVEL, "var"),
        es=risk(grid.forecasts, ES_LEVEL, "es"),
        stressed_var=risk(stressed, VAR_LEVEL, "stressed_var"),
        stressed_es=risk(stressed, ES_LEVEL, "stressed_es"),
        reference_var=grid.of(references, "var"),
        nav=grid.of(books if job.provenance.in_money else books.assign(nav=1.0), "nav"),
        exceptions=grid.of(light, "exceptions"),
        backtested=grid.of(light.assign(window=light["days"] + light["missing"]), "window"),
        multiplier=grid.of(light, "basel_multiplier"),
    ).with_gaps(*_incomplete(job, grid))


def _incomplete(job: Job, grid: _Grid) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Where a book's forecast is, and where that against its benchmark is."""
    rows, found = grid.forecasts, []
    rows = rows[rows["horizon"] == RULEBOOKS[job.provenance.options["rules"]].horizon]
    rows = rows[is_incomplete(rows["status"])]
    for (as_of, model), flagged in rows.groupby(["as_of", "model"]):
        desks = job.plan.firm.on(flagged["as_of"].iloc[0].date()).desks
        books = incomplete_books(flagged, desks.values())
        found += [
            {"as_of": as_of, "book": book, "model": model}
            | {"own": book in books, "relative": relative_name(book) in books}
            for book in desks
        ]
    table = tables.build(found, _REFERENCE | {"own": "float64", "relative": "float64"})
    return grid.of(table, "own") > 0, grid.of(table, "relative") > 0
