"""Report: the entry is stored, then the page, and last the manifest that vouches for it all."""

from pipeline.runs.mode import Mode
from pipeline.stages.job import Job
from pipeline.store.provenance import Manifest


def run(job: Job, mode: Mode) -> None:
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
