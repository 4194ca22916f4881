"""Exceptions: what caused each loss beyond its VaR."""

from pipeline.analysis import exceptions
from pipeline.analysis.results import Results
from pipeline.analysis.validation import year_before
from pipeline.runs.mode import Mode
from pipeline.stages.job import Job
from pipeline.store.facts import EXCEPTIONS


def run(job: Job, mode: Mode) -> None:
    run = Results.under_way(job, year_before(job.record, job.first_day))
    tested, since = mode.tested(run.forecasts)[1], job.plan.day(job.plan.rows[0] - 2)
    lines, lost = exceptions.explained(run, tested, job.plan.market, job.findings, since)
    job.entry.revise(EXCEPTIONS, lines, "explained from later data")
    if lost:
        job.warn(f"Not every exception is explained. {lost[-1]}")
