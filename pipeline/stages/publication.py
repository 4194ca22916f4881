"""Publication: the forecasts with their outcomes, the last day's contributions, and data faults."""

from typing import Protocol

import pandas as pd

from pipeline.stages import stressed_table
from pipeline.stages.forecasts import Forecasts
from pipeline.stages.job import Job
from pipeline.stages.status import OK, flags_in
from pipeline.store.current import current, tested_horizon
from pipeline.store.provenance import Manifest


class Publisher(Protocol):
    """What the last stages leave to the kind of run."""

    @property
    def is_final(self) -> bool:
        """Whether later runs keep what this one publishes, so that it is worth a second copy."""

    def begun(self, job: Job, last: Manifest) -> Manifest:
        """What the folder must remember in case this run is cut short."""

    def publish(self, job: Job) -> Forecasts:
        """Write the table of forecasts."""

    def explain(self, job: Job, last_day: pd.DataFrame) -> None:
        """Write the tables about these rows of the forecasts."""

    def tested(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows of the forecasts for the traffic light, and those for the other tests."""

    def explain_exceptions(self, job: Job) -> None:
        """Write the table of what caused each hit."""

    def heed(self, job: Job, measures: pd.DataFrame) -> None:
        """Act on the run's own rows of the table of rules, each with its value `before`."""

    def report(self, job: Job, manifest: Manifest) -> None:
        """Write the page and the workbook."""


def run(job: Job, publisher: Publisher) -> None:
    # From here until the report is written, the tables do not agree with each other.
    last = job.store.manifest()
    if last is None or not last.run:  # No finished run says what the forecasts are.
        last = Manifest.of(job.provenance, seeded_until=None)
    job.store.write_manifest(publisher.begun(job, last).changed(complete=False))
    forecasts = publisher.publish(job).table
    if job.provenance.options["stress_period"]:
        stressed_table.publish(job, forecasts, publisher.is_final)
    job.store.write_table("findings", job.findings)
    own = forecasts[forecasts["as_of"].isin(job.plan.market.dates[job.plan.rows])]
    _warn_of_flags(job, own)
    last_day = tested_horizon(own[own["as_of"] == own["as_of"].max()], job.plan.settings)
    publisher.explain(job, current(last_day, job.store.table("restatements")))


def _warn_of_flags(job: Job, forecasts: pd.DataFrame) -> None:
    flagged = forecasts[forecasts["status"] != OK]
    flags = flagged.assign(flag=flagged["status"].map(flags_in)).explode("flag", ignore_index=True)
    for kind, rows in flags.groupby(flags["flag"].astype(str).str.replace(":.*", "", regex=True)):
        last, days = rows.iloc[-1], rows["as_of"].nunique()
        job.warn(
            f"Forecasts are marked '{kind}' on {days} day{'s' * (days > 1)}. The last is "
            f"{last['model']} as of {last['as_of']:%Y-%m-%d}: {last['flag']}"
        )
