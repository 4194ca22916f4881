"""Tests: the backtests of every series of forecasts."""

from functools import partial

import pandas as pd

from pipeline.backtests import Validation, validate
from pipeline.forecasts import Forecasts, ended
from pipeline.job import Job
from pipeline.store.folder import Store
from pipeline.workers import Workers, on_one_thread

# A daily run tests the supervisors' year, so its cost does not grow with the history.
_DAILY_PERIODS = 250
# Two halves of about equal cost, which share nothing.
_HALVES = ("comparison", "pairwise"), ("tests", "summary")
_FEWEST_DAYS_TO_SHARE = 100


def run(job: Job) -> None:
    forecasts, seed = _stored(job.store), job.plan.settings.seed
    # All of a backtest's periods have ended, so even its last outcome can count as missing.
    whole_rows = rows = forecasts.table
    if job.record["kind"] == "daily":
        whole_rows, rows = ended(rows), ended(rows, _DAILY_PERIODS)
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


def validation_of(store: Store, seed: int) -> Validation:
    """Of all the periods that have ended and do not overlap."""
    forecasts = _stored(store)
    rows = forecasts.with_quantiles(ended(forecasts.table))
    return validate(rows, seed=seed, check_plausibility=False)


@on_one_thread
def _tables(rows: pd.DataFrame, seed: int, names: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    validation = validate(rows, seed=seed, check_plausibility=False)
    return {name: getattr(validation, name) for name in names}


def _stored(store: Store) -> Forecasts:
    forecasts = Forecasts.load(store)
    assert forecasts is not None
    return forecasts
