"""Tests: the backtests of every series of forecasts."""

from pipeline.backtests import Validation, validate
from pipeline.forecasts import Forecasts, ended
from pipeline.job import Job
from pipeline.store.folder import Store

# A daily run tests the supervisors' year, so its cost does not grow with the history.
_DAILY_PERIODS = 250
_TABLES = ("tests", "summary", "comparison", "pairwise")


def run(job: Job) -> None:
    forecasts, seed = _stored(job.store), job.plan.settings.seed
    periods = _DAILY_PERIODS if job.record["kind"] == "daily" else None
    whole = validate(ended(forecasts.table), check_plausibility=False)
    job.store.write_table("traffic_light", whole.traffic_light)
    tested = _validation(forecasts, seed, periods)
    for done, name in enumerate(_TABLES):
        job.progress("tests", done, len(_TABLES))
        job.store.write_table(name, getattr(tested, name))
    job.progress("tests", len(_TABLES), len(_TABLES))


def validation_of(store: Store, seed: int, periods: int | None = None) -> Validation:
    """Of the last `periods` that have ended and do not overlap; by default, of all."""
    return _validation(_stored(store), seed, periods)


def _validation(forecasts: Forecasts, seed: int, periods: int | None) -> Validation:
    rows = forecasts.with_quantiles(ended(forecasts.table, periods))
    return validate(rows, seed=seed, check_plausibility=False)


def _stored(store: Store) -> Forecasts:
    forecasts = Forecasts.load(store)
    assert forecasts is not None
    return forecasts
