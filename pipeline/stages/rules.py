"""Rules: the supervisors' figures, from the forecasts, the stressed VaR and the traffic light."""

from itertools import product

import numpy as np
import pandas as pd

from hkc_core.arrays import Array
from pipeline.backtests import rules, tables
from pipeline.base.names import listing
from pipeline.base.supervision import ES_LEVEL, RULES, VAR_LEVEL
from pipeline.stages import reference
from pipeline.stages.job import Job
from pipeline.stages.publication import Publisher
from pipeline.store.current import current

_SERIES = ["book", "model"]
_REFERENCE = {"as_of": tables.DATE, "book": "string", "model": "string", "var": "float64"}
_WANTED = {"capital": "capital", "absolute": "absolute test", "relative": "relative test"}


def run(job: Job, publisher: Publisher) -> None:
    name = job.provenance.options["rules"]
    forecasts = _table(job, "forecasts")
    forecasts = current(forecasts, job.store.table("restatements"))
    grid = _Grid(job, forecasts)
    parts = [grid.rows(measure) for measure in rules.MEASURES[name](_figures(job, forecasts, grid))]
    table = pd.concat(parts).sort_index(kind="stable").assign(rules=name)
    table = tables.stack([table], tables.RULES)
    before = table.groupby([*_SERIES, "measure"])["value"].shift()
    own = table.assign(before=before)[table["as_of"].isin(job.plan.market.dates[job.plan.rows])]
    publisher.heed(job, own[own["model"] == job.plan.settings.headline[0]])
    # Books and models that this run does not have keep their rows.
    old = _table(job, "rules")
    given_up = ~(old["book"].isin(table["book"]) & old["model"].isin(table["model"]))
    table = tables.stack([old[given_up | (old["rules"] != name)], table], tables.RULES)
    job.store.write_table(
        "rules", table.sort_values("as_of", kind="stable", ignore_index=True), publisher.is_final
    )
    _warn_of_lacks(job, own[own["as_of"] == own["as_of"].max()])


def _warn_of_lacks(job: Job, latest: pd.DataFrame) -> None:
    """Of the figures that the rules are about. A fund needs only one of its two tests."""
    figures = latest[latest["measure"].isin(_WANTED)]
    has_none = figures.groupby(_SERIES)["value"].transform("count") == 0
    for (measure, lacks), rows in figures[has_none].groupby(["measure", "lacks"]):
        books = listing(rows["book"].unique().tolist())
        job.warn(f"The {_WANTED[str(measure)]} lacks {lacks}, for {books}.")


class _Grid:
    """Days x series, on which every figure is laid out. Books against a benchmark are no funds."""

    def __init__(self, job: Job, forecasts: pd.DataFrame) -> None:
        horizon = RULES[job.provenance.options["rules"]].horizon
        daily = forecasts[forecasts["horizon"] == 1].drop_duplicates("as_of")
        self._dates = daily.set_index("as_of")["date"].sort_index()
        desks = job.plan.firm.desks.values()
        books = [desk.book for desk in desks if not desk.relative_of]
        series = pd.DataFrame(list(product(books, job.plan.models)), columns=_SERIES)
        self._cells = pd.DataFrame({"as_of": self._dates.index}).merge(series, "cross")
        self._shape = len(self._dates), len(series)
        self._has_row = self.of(forecasts[forecasts["horizon"] == horizon], "horizon").ravel() > 0

    def of(self, table: pd.DataFrame, column: str) -> Array:
        keys = [name for name in self._cells if name in table]
        own = table.drop_duplicates(keys, keep="last")[[*keys, column]]
        values = self._cells.merge(own, "left", keys)[column]
        return values.to_numpy(float, na_value=np.nan).reshape(self._shape)

    def rows(self, measure: rules.Measure) -> pd.DataFrame:
        names = "value", "result", "days_in_breach", "lacks"
        columns = {name: getattr(measure, name).ravel() for name in names}
        date = self._dates.to_numpy().repeat(self._shape[1])
        table = self._cells.assign(date=date, measure=measure.name, limit=measure.limit, **columns)
        return table[self._has_row]


def _figures(job: Job, forecasts: pd.DataFrame, grid: _Grid) -> rules.Figures:
    def risk(table: pd.DataFrame, level: float, column: str) -> Array:
        horizon = RULES[job.provenance.options["rules"]].horizon
        return grid.of(table[(table["level"] == level) & (table["horizon"] == horizon)], column)

    def published(measure: str) -> Array:
        old = _table(job, "rules")
        return grid.of(old[old["measure"] == measure], "value")

    stressed, light = _table(job, "stressed_var"), _table(job, "traffic_light")
    light = light[light["level"] == VAR_LEVEL].rename(columns={"date": "as_of"})
    days = pd.DataFrame({"as_of": job.plan.market.dates[job.plan.rows], "own": 1.0})
    navs = [
        (desk.book, desk.nav if job.provenance.in_money else 1.0)
        for desk in job.plan.firm.desks.values()
    ]
    nav = grid.of(pd.DataFrame(navs, columns=["book", "nav"]), "nav")
    # Net assets and benchmarks are given for today. Earlier days keep those of their own runs.
    nav = np.where(np.isnan(grid.of(days, "own")) & job.provenance.in_money, published("nav"), nav)
    references = [
        published("reference_var"),
        grid.of(tables.build(reference.var_of(job), _REFERENCE), "var"),
    ]
    first, second = references[::-1] if job.provenance.options.get("restate") else references
    return rules.Figures(
        var=risk(forecasts, VAR_LEVEL, "var"),
        es=risk(forecasts, ES_LEVEL, "es"),
        stressed_var=risk(stressed, VAR_LEVEL, "stressed_var"),
        stressed_es=risk(stressed, ES_LEVEL, "stressed_es"),
        reference_var=np.where(np.isnan(first), second, first),
        nav=nav,
        exceptions=grid.of(light, "exceptions"),
        backtested=grid.of(light.assign(window=light["days"] + light["missing"]), "window"),
        multiplier=grid.of(light, "basel_multiplier"),
    )


def _table(job: Job, name: str) -> pd.DataFrame:
    table = job.store.table(name)
    return tables.build([], tables.OCCASIONAL[name]) if table is None else table
