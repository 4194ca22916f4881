"""Tests: the backtests of every series of forecasts, and the causes of its exceptions."""

from datetime import date
from functools import partial

import pandas as pd

from pipeline.analysis import exceptions
from pipeline.analysis.results import Results
from pipeline.analysis.validation import validation_of, with_quantiles, year_before
from pipeline.base.process import on_one_thread
from pipeline.base.tables import PNL_COLUMNS
from pipeline.runs.job import Job
from pipeline.runs.mode import Mode
from pipeline.runs.workers import Workers
from pipeline.store.current import tested_horizon
from pipeline.store.facts import EXCEPTIONS, PNL, TRAFFIC_LIGHT
from pipeline.store.provenance import Provenance

# Two halves of about equal cost, which share nothing.
_HALVES = ("comparison", "pairwise"), ("tests", "summary", "pnl", "attribution")
_OCCASIONAL = "pnl", "attribution"
_FEWEST_DAYS_TO_SHARE = 100


def run(job: Job, mode: Mode) -> None:
    news = job.entry.results().groupby("book")["date"].min()
    since = year_before(job.record, min([job.first_day, *news.dt.date]))
    forecasts = tested_horizon(job.store.views.table("forecasts", since), job.plan.settings)
    whole_rows, rows = mode.tested(forecasts)
    _enter_lights(job, _with_earlier_pnl(job, whole_rows, since), news)
    shares = job.workers.local and len(job.plan.rows) >= _FEWEST_DAYS_TO_SHARE
    workers = job.workers if shares else Workers()
    tested = with_quantiles(job.record, rows)  # Ranking the models needs none.
    calls = [
        partial(_tables, tested if "tests" in own else rows, job.provenance, own) for own in _HALVES
    ]
    job.progress("tests", 0, len(calls))
    for done, tables in enumerate(workers.results(calls, len(calls)), 1):
        for name, table in tables.items():
            (job.store.write_occasional if name in _OCCASIONAL else job.store.write_table)(
                name, table
            )
        job.progress("tests", done, len(calls))


def _enter_lights(job: Job, rows: pd.DataFrame, news: "pd.Series[pd.Timestamp]") -> None:
    """A day's light stands, unless its book has a new outcome or P&L of that day or before."""
    lights = validation_of(rows, job.provenance).traffic_light
    is_later = lights["date"] > next(job.record.days(TRAFFIC_LIGHT), pd.Timestamp.min)
    is_affected = lights["date"] >= news.reindex(lights["book"]).to_numpy()
    job.entry.revise(
        TRAFFIC_LIGHT, lights[is_later | is_affected], "a late or corrected outcome or P&L"
    )


def _with_earlier_pnl(job: Job, rows: pd.DataFrame, since: date | None) -> pd.DataFrame:
    """Days without a P&L count from a book's first one on, which may lie before these rows.

    The first of the rows stands in for it. That is too early to be in any window that is needed.
    """
    if since is None or not rows.columns.isin(PNL_COLUMNS.values()).any():
        return rows
    given = job.record.versions(PNL, columns=["book", "kind", "pnl"]).dropna()
    given, is_first = given[given["as_of"] < pd.Timestamp(since)], rows["as_of"] == f"{since}"
    for kind, books in given.groupby("kind")["book"]:
        column, own = PNL_COLUMNS[str(kind)], is_first & rows["book"].isin(books.unique())
        rows = rows.assign(**{column: rows[column].mask(own, 0.0)})
    return rows


@on_one_thread
def _tables(
    rows: pd.DataFrame, provenance: Provenance, names: tuple[str, ...]
) -> dict[str, pd.DataFrame]:
    validation = validation_of(rows, provenance)
    return {name: getattr(validation, name) for name in names}


def explain_exceptions(job: Job, mode: Mode) -> None:
    run = Results.under_way(
        job.store, job.provenance, job.kept, year_before(job.record, job.first_day)
    )
    tested, since = mode.tested(run.forecasts)[1], job.plan.day(job.plan.rows[0] - 2)
    lines, lost = exceptions.explained(run, tested, job.plan.market, job.findings, since)
    job.entry.revise(EXCEPTIONS, lines, "explained from later data")
    if lost:
        job.warn(f"Not every exception is explained. {lost[-1]}")
