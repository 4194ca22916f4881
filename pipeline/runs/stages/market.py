"""Market data: store the returns and positions that the run sees, so any figure can be redone."""

from functools import partial

import pandas as pd

from pipeline.portfolio.book import Book
from pipeline.runs.job import Job, Task, one_by_one
from pipeline.store import market_files
from pipeline.store.stages import LOTS, POSITIONS, lots_key
from pipeline.store.tables import Result


def run(job: Job) -> None:
    plan = job.plan

    def arguments(row: int) -> tuple[list[Book]]:
        return (plan.books(row),)

    tasks = [Task(plan.day(row), plan.books_key(row), partial(arguments, row)) for row in plan.rows]
    new_year = pd.Timestamp(plan.first_day_seen.year, 1, 1)
    seen = range(plan.market.dates.searchsorted(new_year), plan.last_row + 1)
    names = market_files.save_market(job.store.path, plan.market, seen)
    earlier = market_files.save_market(job.store.path, plan.market, range(seen.start), by_year=True)
    job.store.write_provenance(job.provenance, names, earlier)
    job.fill(POSITIONS, one_by_one(list), tasks, here=True)
    with_columns = (
        Task(plan.day(row), key, partial(tuple, [row]))
        for row in plan.rows
        if (key := lots_key(plan.books_key(row), job.provenance))
    )
    job.fill(LOTS, one_by_one(plan.lots), with_columns, here=True)


def stored(job: Job, row: int) -> Result[Book]:
    return job.stored(POSITIONS, row, job.plan.books_key(row))
