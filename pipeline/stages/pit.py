"""PIT: the uniform values that copulas are fitted to, and a check of each margin.

Windows are large and follow from the stored margins, so only the last is kept unless asked.
"""

from functools import partial
from typing import NamedTuple

import pyarrow as pa
from scipy import special

from hkc_core.arrays import Array
from pipeline.models.margins.diagnostics import diagnose
from pipeline.models.margins.spec import MarginSpec
from pipeline.models.window import FittedWindow
from pipeline.stages import margins
from pipeline.stages.job import Job, Task, one_by_one
from pipeline.store.tables import Layout


class Pit(NamedTuple):
    asset: str
    margins: str
    p_ljung_box: float
    p_ljung_box_squares: float
    p_uniform: float
    pit: Array


PIT = Layout(
    "pit",
    {
        "asset": pa.string(),
        "margins": pa.string(),
        **dict.fromkeys(("p_ljung_box", "p_ljung_box_squares", "p_uniform"), pa.float64()),
        "pit": pa.list_(pa.float64()),
    },
    Pit,
)


def run(job: Job) -> None:
    plan = job.plan

    def arguments(row: int, spec: MarginSpec) -> tuple[FittedWindow]:
        return (margins.stored(job, row, spec),)

    tasks = (
        Task(plan.day(row), margins.key(plan, row, m.margins), partial(arguments, row, m.margins))
        for row in plan.pit_rows
        for m in plan.models.values()
    )
    job.fill(PIT, one_by_one(compute), tasks)


def compute(fitted: FittedWindow) -> list[Pit]:
    return [
        Pit(fit.asset, fit.margins, **diagnose(margin), pit=special.ndtr(margin.scores))
        for fit, margin in zip(fitted.fits, fitted.margins, strict=True)
    ]
