"""Publication: the run's figures enter the record, with the outcomes that are now known."""

import pandas as pd

from pipeline.analysis import last_day
from pipeline.analysis.results import Results
from pipeline.base import tables
from pipeline.base.completeness import UNMATCHED
from pipeline.base.names import counted, listing
from pipeline.engine.status import FAILED, OK, flags_in
from pipeline.runs.job import Job
from pipeline.runs.mode import Mode
from pipeline.runs.stages import forecasts, outcomes
from pipeline.runs.stages.stressed import keys
from pipeline.store.facts import STRESSED_VAR
from pipeline.store.provenance import Manifest
from pipeline.store.stages import STRESSED

# The portfolio and the books warn of these, and say more.
_TOLD_ELSEWHERE = UNMATCHED, "short history", "proxy", "proxied"


def run(job: Job, mode: Mode) -> None:
    last = job.store.manifest()
    if last is None or not last.run:  # No finished run says what the forecasts are.
        last = Manifest.of(job.provenance, seeded_until=None)
    job.store.begin(mode.begun(job, last), job.provenance)
    forecasts.enter(job, mode)
    outcomes.enter(job)
    if job.provenance.options["stress_period"]:
        _enter_stressed_var(job)
    job.store.write_table("findings", job.findings)
    table = job.store.views.table("forecasts", job.first_day)
    _warn_of_flags(job, table[table["as_of"].isin(job.plan.market.dates[job.plan.rows])])
    run = Results.under_way(job.store, job.provenance, job.kept)
    for name, own in last_day.explained(run, job.plan.market, job.warn).items():
        job.store.write_table(name, own)


def _warn_of_flags(job: Job, forecasts: pd.DataFrame) -> None:
    flagged = forecasts[forecasts["status"] != OK]
    flags = flagged.assign(flag=flagged["status"].map(flags_in)).explode("flag", ignore_index=True)
    kinds = flags["flag"].astype(str).str.replace(":.*", "", regex=True)
    for kind, rows in flags.groupby(kinds.where(~kinds.isin(_TOLD_ELSEWHERE))):
        last, days = rows.iloc[-1], counted(rows["as_of"].nunique(), "day")
        books = rows["book"].unique().tolist()
        whose = f" of {listing(books)}" if forecasts["book"].nunique() > 1 else ""
        job.warn(
            f"Forecasts{whose} are marked '{kind}' on {days}. The last is {last['model']} as of "
            f"{last['as_of']:%Y-%m-%d}: {last['flag']}"
        )


def _enter_stressed_var(job: Job) -> None:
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


def finish(job: Job, mode: Mode) -> None:
    """Store the entry, then the report, and last the manifest that vouches for it all."""
    job.progress("report", 0, 1)
    mode.raise_alerts(job)
    name, warnings = job.provenance.name, tuple(job.warnings)
    entry = job.record.close_run(name, job.first_day, warnings)
    job.store.commit()
    begun = job.store.manifest()
    assert begun is not None
    lasting = begun.model_dump(include={"seeded_until", "model_changes"})
    manifest = Manifest.of(job.provenance, run=name, entry=entry, warnings=warnings, **lasting)
    mode.report(job, manifest)
    job.store.complete(manifest)
    job.progress("report", 1, 1)
