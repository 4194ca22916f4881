"""The stages in order. Prefect, `--direct` and the Python functions all run this one chain."""

from collections.abc import Callable
from functools import partial

from pipeline.base.process import one_thread
from pipeline.runs import data_warnings
from pipeline.runs.job import Job
from pipeline.runs.mode import Mode
from pipeline.runs.stages import (
    books,
    copulas,
    margins,
    market,
    marks,
    pnl,
    publication,
    rules,
    stressed,
    tests,
    var,
)

# Calls a stage, given its name: directly, or as a Prefect task.
Runner = Callable[[str, Callable[[], None]], None]


def run_directly(name: str, stage: Callable[[], None]) -> None:
    stage()


def run_chain(start: Callable[[], Job], mode: Mode, runner: Runner) -> bool:
    """Whether it had anything to add, mend or change.

    `start` reads the inputs, as part of the first stage. The stages add to the record in memory,
    and the last one stores all of that in one step.
    """
    job: Job

    def market_data() -> None:
        nonlocal job
        market.run(job := start())
        data_warnings.warn(job)
        books.enter(job)
        marks.enter(job)

    with one_thread():
        runner("market data", market_data)
        if job.pnl is not None:
            runner("P&L", partial(pnl.run, job))
        runner("margins", partial(margins.run, job))
        runner("PIT", partial(margins.run_pit, job))
        runner("clusters", partial(copulas.run_clusters, job))
        runner("copulas", partial(copulas.run, job))
        runner("VaR", partial(var.run, job))
        if job.provenance.options["stress_period"]:
            runner("stressed VaR", partial(stressed.run, job))
        last = job.store.manifest()
        was_sound = last is not None and last.kind == mode.kind and job.store.is_complete(last.run)
        if last and was_sound and last.run == job.provenance.name:
            return False
        runner("publication", partial(publication.run, job, mode))
        runner("tests", partial(tests.run, job, mode))
        runner("exceptions", partial(tests.explain_exceptions, job, mode))
        if job.provenance.options["rules"]:
            runner("rules", partial(rules.run, job))
        has_news = job.record.has_news
        runner("report", partial(publication.finish, job, mode))
        return has_news or not (last and was_sound and last.asks_as(job.provenance))
