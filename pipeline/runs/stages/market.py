"""Market data: store the returns and positions that the run sees, so any figure can be redone."""

from datetime import date
from functools import partial

import pandas as pd

from pipeline.base.names import listing, printable
from pipeline.market.findings import PENCE_AND_POUNDS, suspects, tally
from pipeline.market.lags import lag_warning, lags_among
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
    first_fit = min(plan.fit_row(plan.rows[0], model.refit) for model in plan.models.values())
    new_year = pd.Timestamp(plan.day(first_fit + 1 - plan.settings.window).year, 1, 1)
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
    _warn_of_suspect_data(job, plan.day(first_fit + 1 - plan.settings.window))
    _warn_of_lags(job)
    table = job.store.stage(POSITIONS)
    notes = (note for as_of, key, _ in tasks for note in table.values(as_of, key, "note"))
    for note in filter(None, dict.fromkeys(notes)):
        job.warn(note)


def stored(job: Job, row: int) -> Result[Book]:
    return job.stored(POSITIONS, row, job.plan.books_key(row))


def _warn_of_suspect_data(job: Job, since: date) -> None:
    found = suspects(job.findings)
    found = found[found["end"] >= pd.Timestamp(since)]
    if counts := tally(found):
        job.warn(f"Suspect data in the windows: {counts}. See the report, or hkc check.")
    if len(flips := found[found["detail"].str.contains(PENCE_AND_POUNDS)]):
        cases = listing(
            [f"{flip.asset} on {flip.start:%Y-%m-%d}" for flip in flips.itertuples()], 3
        )
        job.warn(
            f"A price moves by a factor of 100, like {PENCE_AND_POUNDS}: {cases}. If it is one, "
            "undo it with the action 'scale' in a --corrections file."
        )
    for close in job.plan.market.below_zero:
        if since <= (day := job.plan.day(close.row)) <= job.provenance.data_until:
            job.warn(
                f"{printable(close.asset)} closed at {close.price:g} on {day}. Realised P&L counts "
                "that in full, but it has no log return, so the windows lack it and may understate "
                "the risk. If it is a fault, repair it in a --corrections file."
            )


def _warn_of_lags(job: Job) -> None:
    """Among what the books hold on the last day."""
    market, row = job.plan.market, job.plan.rows[-1]
    held = tuple(sorted({name for book in stored(job, row).rows for name in book.factors}))
    days = slice(row + 1 - job.plan.settings.window, row + 1)
    columns = [*map(market.column, held)]
    lags = lags_among([market.factors[at] for at in columns], market.returns[days, columns])
    if warning := lag_warning(lags):
        job.warn(warning)
