"""Tests: the backtests of every series of forecasts."""

import pandas as pd

from pipeline.backtests import Validation, validate
from pipeline.forecasts import Forecasts
from pipeline.job import Job
from pipeline.store.folder import Store

# A daily run tests the supervisors' year, so its cost does not grow with the history.
_DAILY_PERIODS = 250


def run(job: Job) -> None:
    record = job.record
    tested = whole = validation_of(job.store, record["settings"]["seed"])
    if record["kind"] == "daily":
        tested = validation_of(job.store, record["settings"]["seed"], _DAILY_PERIODS)
    job.store.write_table("traffic_light", whole.traffic_light)
    tables = ("tests", "summary", "comparison", "pairwise")
    for done, name in enumerate(tables):
        job.progress("tests", done, len(tables))
        job.store.write_table(name, getattr(tested, name))
    job.progress("tests", len(tables), len(tables))


def validation_of(store: Store, seed: int, periods: int | None = None) -> Validation:
    """Of the last `periods` that have ended and do not overlap; by default, of all."""
    forecasts = Forecasts.load(store)
    assert forecasts is not None
    table = forecasts.table
    ended = table[table["date"] <= table["date"][table["realized"].notna()].max()]
    kept = _without_overlap(ended.drop_duplicates("as_of"))[-(periods or 0) :]
    rows = forecasts.with_quantiles(ended[ended["as_of"].isin(kept)])
    return validate(rows, seed=seed, check_plausibility=False)


def _without_overlap(periods: pd.DataFrame) -> list[pd.Timestamp]:
    kept, end = [], pd.Timestamp.min
    for as_of, date in zip(periods["as_of"], periods["date"], strict=True):
        if as_of >= end:
            kept.append(as_of)
            end = date
    return kept
