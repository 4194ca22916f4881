"""Market data: store the returns and positions that the run sees, so any figure can be redone."""

from collections.abc import Sequence
from datetime import date
from functools import partial

import pandas as pd
import pyarrow as pa

from hkc_core.arrays import Array
from pipeline.market.findings import suspects, tally
from pipeline.stages.job import Job, Task, one_by_one
from pipeline.store import history
from pipeline.store.tables import Layout, Result
from pipeline.valuation.book import Book, priced_as_json, with_priced


def _book(
    as_of: date,
    book: str,
    assets: Sequence[str],
    held: Array,
    modelled: Array,
    note: str,
    priced: str | None = None,
) -> Book:
    return with_priced(Book(book, as_of, tuple(assets), held, modelled, note), priced)


POSITIONS = Layout(
    "positions",
    {
        "as_of": pa.date32(),
        "book": pa.string(),
        "assets": pa.list_(pa.string()),
        "held": pa.list_(pa.float64()),
        "modelled": pa.list_(pa.float64()),
        "note": pa.string(),
        "priced": pa.string(),
    },
    _book,
    lambda book: book._asdict() | {"book": book.name, "priced": priced_as_json(book)},
)


def run(job: Job) -> None:
    plan = job.plan

    def arguments(row: int) -> tuple[list[Book]]:
        return (plan.books(row),)

    tasks = [Task(plan.day(row), plan.books_key(row), partial(arguments, row)) for row in plan.rows]
    first_fit = min(plan.fit_row(plan.rows[0], model.refit) for model in plan.models.values())
    new_year = pd.Timestamp(plan.day(first_fit + 1 - plan.settings.window).year, 1, 1)
    seen = range(plan.market.dates.searchsorted(new_year), plan.last_row + 1)
    names = history.save_market(job.store.path, plan.market, seen)
    job.store.write_record(job.record, names)
    job.fill(POSITIONS, one_by_one(list), tasks, here=True)
    _warn_of_suspect_data(job, plan.day(first_fit + 1 - plan.settings.window))
    notes = (book.note for row in plan.rows for book in stored(job, row).rows)
    for note in filter(None, dict.fromkeys(notes)):
        job.warn(note)


def stored(job: Job, row: int) -> Result[Book]:
    return job.stored(POSITIONS, row, job.plan.books_key(row))


def _warn_of_suspect_data(job: Job, since: date) -> None:
    found = suspects(job.findings)
    if counts := tally(found[found["end"] >= pd.Timestamp(since)]):
        job.warn(f"Suspect data in the windows: {counts}. See the report, or hkc check.")
