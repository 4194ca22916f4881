"""The stages in order. Prefect, `--direct` and the Python functions all run this one chain."""

from collections.abc import Callable
from functools import partial

from pipeline.base.process import one_thread
from pipeline.stages import (
    clusters,
    copulas,
    margins,
    market,
    pit,
    pnl,
    publication,
    report,
    rules,
    stressed,
    tests,
    var,
)
from pipeline.stages.job import Job
from pipeline.stages.publication import Publisher

# Calls a stage, given its name: directly, or as a Prefect task.
Runner = Callable[[str, Callable[[], None]], None]


def run_directly(name: str, stage: Callable[[], None]) -> None:
    stage()


def run_chain(start: Callable[[], Job], publisher: Publisher, runner: Runner) -> None:
    """`start` reads the inputs, as part of the first stage."""
    job: Job

    def market_data() -> None:
        nonlocal job
        market.run(job := start())

    with one_thread():
        runner("market data", market_data)
        if job.pnl is not None:
            runner("P&L", partial(pnl.run, job))
        runner("margins", partial(margins.run, job))
        runner("PIT", partial(pit.run, job))
        runner("clusters", partial(clusters.run, job))
        runner("copulas", partial(copulas.run, job))
        runner("VaR", partial(var.run, job))
        if job.provenance.options["stress_period"]:
            runner("stressed VaR", partial(stressed.run, job))
        if job.store.is_complete(job.provenance.name):
            return
        runner("publication", partial(publication.run, job, publisher))
        runner("tests", partial(tests.run, job, publisher))
        runner("exceptions", partial(publisher.explain_exceptions, job))
        if job.provenance.options["rules"]:
            runner("rules", partial(rules.run, job, publisher))
        runner("report", partial(report.run, job, publisher))
