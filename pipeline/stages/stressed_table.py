"""The table of stressed VaR: that stage's results, added to those already published."""

import pandas as pd

from pipeline.backtests import tables
from pipeline.backtests.outcome import counted
from pipeline.base.names import listing
from pipeline.stages.job import Job
from pipeline.stages.status import FAILED, OK
from pipeline.stages.stressed import STRESSED, keys

_IDENTITY = ["as_of", "book", "level", "horizon"]


def publish(job: Job, forecasts: pd.DataFrame, twice: bool) -> None:
    """A published figure stays. A restatement adds its own, which is then `current`."""
    rows = (
        own._asdict() | {"as_of": job.plan.day(row), "key": key, "current": True}
        for row, key in keys(job)
        for own in job.stored(STRESSED, row, key).rows
    )
    dates = forecasts.drop_duplicates(["as_of", "horizon"])[["as_of", "horizon", "date"]]
    fresh = tables.build(rows, tables.STRESSED_VAR).drop(columns="date").merge(dates)
    table = fresh
    if (old := job.store.table("stressed_var")) is not None:
        table = pd.concat([old, fresh], ignore_index=True)
        # A figure takes the place of a failure.
        table = table[table["stressed_var"].notna() | ~table.duplicated(_IDENTITY, keep="last")]
        restates = job.provenance.options.get("restate") is not None
        table = table.drop_duplicates(
            _IDENTITY + ["stressed_var", "stressed_es"] * restates, keep="first"
        )
        table = table.assign(current=~table.duplicated(_IDENTITY, keep="last"))
    table = tables.stack([table.sort_values("as_of", kind="stable")], tables.STRESSED_VAR)
    job.store.write_table("stressed_var", table, twice)
    for status, own in fresh[fresh["status"] != OK].groupby("status"):
        job.warn(
            f"There is no stressed VaR for {listing(own['book'].unique().tolist())} on "
            f"{counted(own['as_of'].nunique(), 'day')} up to {own['as_of'].max().date()}: "
            f"{str(status).removeprefix(f'{FAILED}: ')}."
        )
