"""Report: the page and the workbook, and last of all the manifest that vouches for the folder."""

from pipeline.stages.job import Job
from pipeline.stages.publication import Publisher
from pipeline.store.provenance import Manifest


def run(job: Job, publisher: Publisher) -> None:
    job.progress("report", 0, 1)
    begun = job.store.manifest()
    assert begun is not None
    lasting = begun.model_dump(include={"seeded_until", "model_changes"})
    manifest = Manifest.of(
        job.provenance, run=job.provenance.name, warnings=job.warnings, **lasting
    )
    publisher.report(job, manifest)
    job.store.complete(manifest)
    job.progress("report", 1, 1)
