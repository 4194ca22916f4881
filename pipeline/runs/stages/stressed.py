"""The stressed VaR stage's results enter the record."""

from pipeline.backtests.outcome import counted
from pipeline.base import tables
from pipeline.base.names import listing
from pipeline.stages.job import Job
from pipeline.stages.status import FAILED, OK
from pipeline.stages.stressed import STRESSED, keys
from pipeline.store.facts import STRESSED_VAR


def enter(job: Job) -> None:
    rows = (
        own._asdict() | {"as_of": job.plan.day(row), "key": key}
        for row, key in keys(job)
        for own in job.stored(STRESSED, row, key).rows
    )
    forecasts = job.store.views.table("forecasts", job.first_day)
    dates = forecasts.drop_duplicates(["as_of", "horizon"])[["as_of", "horizon", "date"]]
    fresh = tables.build(rows, tables.STRESSED_VAR).drop(columns="date").merge(dates)
    restated = fresh[job.entry.publish(STRESSED_VAR, fresh, ["stressed_var", "stressed_es"])]
    job.entry.amend(
        STRESSED_VAR, restated, job.entry.causes_of(restated, "the period or its history")
    )
    for status, own in fresh[fresh["status"] != OK].groupby("status"):
        job.warn(
            f"There is no stressed VaR for {listing(own['book'].unique().tolist())} on "
            f"{counted(own['as_of'].nunique(), 'day')} up to {own['as_of'].max().date()}: "
            f"{str(status).removeprefix(f'{FAILED}: ')}."
        )
