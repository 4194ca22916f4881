"""Margins and PIT: each factor's volatility model, and the uniform values that it gives.

PIT windows are large and follow from the stored margins, so only the last is kept unless asked.
"""

from functools import partial

from pipeline.models.margins.spec import MarginSpec
from pipeline.models.model import Model
from pipeline.models.window import FittedWindow, fit_windows, pit_of
from pipeline.runs.job import Job, Task, one_by_one
from pipeline.runs.plan import Plan
from pipeline.store.files import digest
from pipeline.store.stages import MARGINS, PIT


def run(job: Job) -> None:
    plan = job.plan
    wanted = dict.fromkeys(
        (needed, model.margins)
        for model in plan.models.values()
        for needed in (
            *plan.pit_rows,
            *plan.fit_rows(model.refit),
            *(plan.rows if model.needs_daily_margins else ()),
        )
    )
    tasks = (
        Task(plan.day(row), key(plan, row, spec), partial(tuple, (plan.window(row), spec)))
        for row, spec in wanted
    )
    job.fill(MARGINS, fit_windows, tasks)


def key(plan: Plan, row: int, spec: MarginSpec) -> str:
    if (row, spec) not in plan.keys:
        plan.keys[row, spec] = digest(plan.window_key(row), spec)
    return plan.keys[row, spec]


def stored(job: Job, row: int, spec: MarginSpec) -> FittedWindow:
    found = job.stored(MARGINS, row, key(job.plan, row, spec))
    return FittedWindow(found.key, job.plan.window(row), found.rows)


def in_force(job: Job, row: int, model: Model) -> FittedWindow:
    """The window of `row`, with the margins that the model uses on that day."""
    plan = job.plan
    fitted_row = row if model.needs_daily_margins else plan.fit_row(row, model.refit)
    found = stored(job, fitted_row, model.margins)
    return FittedWindow(found.key, plan.window(row), found.fits, plan.day(fitted_row))


def run_pit(job: Job) -> None:
    plan = job.plan

    def arguments(row: int, spec: MarginSpec) -> tuple[FittedWindow]:
        return (stored(job, row, spec),)

    tasks = (
        Task(plan.day(row), key(plan, row, m.margins), partial(arguments, row, m.margins))
        for row in plan.pit_rows
        for m in plan.models.values()
    )
    job.fill(PIT, one_by_one(pit_of), tasks)
