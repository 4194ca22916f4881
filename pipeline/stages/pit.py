"""PIT: the uniform values that copulas are fitted to, and a check of each margin.

Windows are large and follow from the stored margins, so only the last is kept unless asked.
"""

from functools import partial

import pyarrow as pa
from scipy import special

from pipeline.job import Job, Task, one_by_one
from pipeline.margins.diagnostics import diagnose
from pipeline.margins.spec import MarginSpec
from pipeline.stages import margins
from pipeline.store.tables import Layout, Rows

PIT = Layout(
    "pit",
    {
        "asset": pa.string(),
        "margins": pa.string(),
        **dict.fromkeys(("p_ljung_box", "p_ljung_box_squares", "p_uniform"), pa.float64()),
        "pit": pa.list_(pa.float64()),
    },
)


def run(job: Job) -> None:
    plan = job.plan

    def arguments(row: int, spec: MarginSpec) -> tuple[margins.FittedWindow]:
        return (margins.stored(job, row, spec),)

    tasks = (
        Task(
            plan.day(row),
            margins.key(plan.window(row), m.margins),
            partial(arguments, row, m.margins),
        )
        for row in (plan.rows if plan.settings.keep_pit else plan.rows[-1:])
        for m in plan.models.values()
    )
    job.fill(PIT, one_by_one(compute), tasks)


def compute(fitted: margins.FittedWindow) -> Rows:
    checks = [diagnose(margin) for margin in fitted.margins]
    return {
        "asset": fitted.window.assets,
        "margins": fitted.rows["margins"],
        **{name: [check[name] for check in checks] for name in checks[0]},
        "pit": list(special.ndtr(fitted.scores)),
    }
