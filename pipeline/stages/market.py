"""Market data: store the returns and positions that the run sees, so any figure can be redone."""

from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from hkc_core.arrays import Array
from pipeline.job import Job, Task, one_by_one
from pipeline.market.findings import suspects, tally
from pipeline.store import history
from pipeline.store.tables import Layout, Rows

# `modelled` is `held`, with any position that lacks history moved to its proxy.
POSITIONS = Layout(
    "positions",
    {
        "book": pa.string(),
        "assets": pa.list_(pa.string()),
        "held": pa.list_(pa.float64()),
        "modelled": pa.list_(pa.float64()),
        "note": pa.string(),
    },
)


def run(job: Job) -> None:
    plan = job.plan

    def arguments(row: int) -> tuple[Rows]:
        return (plan.positions(row),)

    tasks = [
        Task(plan.day(row), plan.positions_key(row), partial(arguments, row)) for row in plan.rows
    ]
    first_fit = min(plan.fit_row(plan.rows[0], model.refit) for model in plan.models.values())
    new_year = pd.Timestamp(plan.day(first_fit + 1 - plan.settings.window).year, 1, 1)
    seen = range(plan.market.dates.searchsorted(new_year), plan.last_row + 1)
    names = history.save_market(job.store.path, plan.market, seen)
    job.store.write_record(job.run, job.record, names)
    job.fill(POSITIONS, one_by_one(dict), tasks, here=True)
    _warn_of_suspect_data(job, plan.day(first_fit + 1 - plan.settings.window))
    notes = (job.store.stage(POSITIONS).rows(task.as_of, task.key)["note"][0] for task in tasks)
    for note in filter(None, dict.fromkeys(notes)):
        job.warn(note)


def _warn_of_suspect_data(job: Job, since: date) -> None:
    found = suspects(job.findings)
    if counts := tally(found[found["end"] >= pd.Timestamp(since)]):
        job.warn(f"Suspect data in the windows: {counts}. See the report, or hkc check.")


def exposures(positions: Rows, assets: tuple[str, ...]) -> dict[str, Array]:
    """For each book, what is modelled in each of `assets`."""
    result = {}
    for i, book in enumerate(positions["book"]):
        amount_of = dict(zip(positions["assets"][i], positions["modelled"][i], strict=True))
        result[book] = np.array([amount_of.get(asset, 0.0) for asset in assets])
    return result
