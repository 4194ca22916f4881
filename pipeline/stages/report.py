"""Report: the page and the workbook, and last of all the manifest that vouches for the folder."""

from pipeline.job import Job
from pipeline.results import Run


def run(job: Job) -> None:
    job.progress("report", 0, 1)
    seeded_until = job.store.manifest()["seeded_until"]
    manifest = job.record | {"run": job.run, "warnings": job.warnings, "seeded_until": seeded_until}
    Run(job.store, manifest).write_report()
    job.store.complete(manifest)
    job.progress("report", 1, 1)
