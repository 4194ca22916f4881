"""Publication: the run's figures enter the record, with the outcomes that are now known."""

import pandas as pd

from pipeline.analysis import last_day
from pipeline.analysis.results import Results
from pipeline.runs.mode import Mode
from pipeline.runs.stages import forecasts, outcomes, stressed
from pipeline.stages.job import Job
from pipeline.stages.status import OK, flags_in
from pipeline.store.provenance import Manifest


def run(job: Job, mode: Mode) -> None:
    last = job.store.manifest()
    if last is None or not last.run:  # No finished run says what the forecasts are.
        last = Manifest.of(job.provenance, seeded_until=None)
    job.store.begin(mode.begun(job, last), job.provenance)
    forecasts.enter(job, mode)
    outcomes.enter(job)
    if job.provenance.options["stress_period"]:
        stressed.enter(job)
    job.store.write_table("findings", job.findings)
    table = job.store.views.table("forecasts", job.first_day)
    _warn_of_flags(job, table[table["as_of"].isin(job.plan.market.dates[job.plan.rows])])
    run = Results.under_way(job)
    for name, own in last_day.explained(run, job.plan.market, job.warn).items():
        job.store.write_table(name, own)


def _warn_of_flags(job: Job, forecasts: pd.DataFrame) -> None:
    flagged = forecasts[forecasts["status"] != OK]
    flags = flagged.assign(flag=flagged["status"].map(flags_in)).explode("flag", ignore_index=True)
    for kind, rows in flags.groupby(flags["flag"].astype(str).str.replace(":.*", "", regex=True)):
        last, days = rows.iloc[-1], rows["as_of"].nunique()
        job.warn(
            f"Forecasts are marked '{kind}' on {days} day{'s' * (days > 1)}. The last is "
            f"{last['model']} as of {last['as_of']:%Y-%m-%d}: {last['flag']}"
        )
