"""Margins: a volatility model for each asset and window."""

from functools import partial

import pyarrow as pa

from pipeline.models.margins.recursion import PARAMETERS
from pipeline.models.margins.spec import MarginSpec
from pipeline.models.model import Model
from pipeline.models.window import FittedWindow, MarginFit, fit_windows
from pipeline.stages.job import Job, Task
from pipeline.stages.plan import Plan
from pipeline.store.files import digest
from pipeline.store.tables import Layout

MARGINS = Layout(
    "margins",
    {
        "asset": pa.string(),
        "margins": pa.string(),
        "method": pa.string(),
        "fallback": pa.bool_(),
        **dict.fromkeys((*PARAMETERS, "mean", "volatility"), pa.float64()),
        "stale_days": pa.int32(),
    },
    MarginFit,
)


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
    return digest(plan.window_key(row), spec)


def stored(job: Job, row: int, spec: MarginSpec) -> FittedWindow:
    found = job.stored(MARGINS, row, key(job.plan, row, spec))
    return FittedWindow(found.key, job.plan.window(row), found.rows)


def in_force(job: Job, row: int, model: Model) -> FittedWindow:
    """The window of `row`, with the margins that the model uses on that day."""
    plan = job.plan
    fitted_row = row if model.needs_daily_margins else plan.fit_row(row, model.refit)
    found = stored(job, fitted_row, model.margins)
    return FittedWindow(found.key, plan.window(row), found.fits, plan.day(fitted_row))
