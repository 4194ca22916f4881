"""Tests: the backtests of every series of forecasts."""

import pandas as pd

from pipeline.backtests import Validation, validate
from pipeline.forecasts import Forecasts, ended
from pipeline.job import Job
from pipeline.store.folder import Store

# A daily run tests the supervisors' year, so its cost does not grow with the history.
_DAILY_PERIODS = 250
_TABLES = ("tests", "summary", "comparison", "pairwise")


def run(job: Job) -> None:
    forecasts, seed = _stored(job.store), job.plan.settings.seed
    # All of a backtest's periods have ended, so even its last outcome can count as missing.
    whole_rows = rows = forecasts.table
    if job.record["kind"] == "daily":
        whole_rows, rows = ended(rows), ended(rows, _DAILY_PERIODS)
    whole = validate(whole_rows, check_plausibility=False)
    job.store.write_table("traffic_light", whole.traffic_light)
    tested = _validation(forecasts, rows, seed)
    for done, name in enumerate(_TABLES):
        job.progress("tests", done, len(_TABLES))
        job.store.write_table(name, getattr(tested, name))
    job.progress("tests", len(_TABLES), len(_TABLES))


def validation_of(store: Store, seed: int) -> Validation:
    """Of all the periods that have ended and do not overlap."""
    forecasts = _stored(store)
    return _validation(forecasts, ended(forecasts.table), seed)


def _validation(forecasts: Forecasts, rows: pd.DataFrame, seed: int) -> Validation:
    return validate(forecasts.with_quantiles(rows), seed=seed, check_plausibility=False)


def _stored(store: Store) -> Forecasts:
    forecasts = Forecasts.load(store)
    assert forecasts is not None
    return forecasts
