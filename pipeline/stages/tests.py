"""Tests: the backtests of every series of forecasts."""

from functools import partial

import pandas as pd

from pipeline.backtests import validate
from pipeline.base.process import on_one_thread
from pipeline.stages.forecasts import Forecasts
from pipeline.stages.job import Job
from pipeline.stages.publication import Publisher
from pipeline.stages.workers import Workers

# Two halves of about equal cost, which share nothing.
_HALVES = ("comparison", "pairwise"), ("tests", "summary")
_FEWEST_DAYS_TO_SHARE = 100


def run(job: Job, publisher: Publisher) -> None:
    forecasts, seed = Forecasts.load(job.store), job.plan.settings.seed
    assert forecasts is not None
    whole_rows, rows = publisher.tested(forecasts.table)
    whole = validate(whole_rows, check_plausibility=False)
    job.store.write_table("traffic_light", whole.traffic_light)
    shares = job.workers.local and len(job.plan.rows) >= _FEWEST_DAYS_TO_SHARE
    workers = job.workers if shares else Workers()
    tested = forecasts.with_quantiles(rows)
    calls = [partial(_tables, tested, seed, names) for names in _HALVES]
    job.progress("tests", 0, len(calls))
    for done, tables in enumerate(workers.results(calls, len(calls)), 1):
        for name, table in tables.items():
            job.store.write_table(name, table)
        job.progress("tests", done, len(calls))


@on_one_thread
def _tables(rows: pd.DataFrame, seed: int, names: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    validation = validate(rows, seed=seed, check_plausibility=False)
    return {name: getattr(validation, name) for name in names}
