"""Tests: the backtests of every series of forecasts."""

from functools import partial

import pandas as pd

from pipeline.backtests import Validation, validate
from pipeline.backtests.tables import OCCASIONAL
from pipeline.base.process import on_one_thread
from pipeline.stages.forecasts import Forecasts
from pipeline.stages.job import Job
from pipeline.stages.publication import Publisher
from pipeline.stages.workers import Workers
from pipeline.store.current import tested_horizon
from pipeline.store.provenance import Provenance

# Two halves of about equal cost, which share nothing.
_HALVES = ("comparison", "pairwise"), ("tests", "summary", "pnl", "attribution")
_FEWEST_DAYS_TO_SHARE = 100


def run(job: Job, publisher: Publisher) -> None:
    forecasts = Forecasts.load(job.store)
    assert forecasts is not None
    whole_rows, rows = publisher.tested(tested_horizon(forecasts.table, job.plan.settings))
    job.store.write_table("traffic_light", validation_of(whole_rows, job.provenance).traffic_light)
    shares = job.workers.local and len(job.plan.rows) >= _FEWEST_DAYS_TO_SHARE
    workers = job.workers if shares else Workers()
    tested = forecasts.with_quantiles(rows)  # Ranking the models needs none.
    calls = [
        partial(_tables, tested if "tests" in own else rows, job.provenance, own) for own in _HALVES
    ]
    job.progress("tests", 0, len(calls))
    for done, tables in enumerate(workers.results(calls, len(calls)), 1):
        for name, table in tables.items():
            (job.store.write_occasional if name in OCCASIONAL else job.store.write_table)(
                name, table
            )
        job.progress("tests", done, len(calls))


def validation_of(rows: pd.DataFrame, provenance: Provenance) -> Validation:
    """Of a run's own forecasts for days that have ended, so that none of them is awaited."""
    return validate(
        rows,
        seed=provenance.settings.seed,
        check_plausibility=False,
        calendar=provenance.options.get("calendar"),
        holidays=provenance.holidays,
        as_of=rows["date"].max() if len(rows) else None,
    )


@on_one_thread
def _tables(
    rows: pd.DataFrame, provenance: Provenance, names: tuple[str, ...]
) -> dict[str, pd.DataFrame]:
    validation = validation_of(rows, provenance)
    return {name: getattr(validation, name) for name in names}
