"""Outcomes: the realised P&L of each forecast's positions, and its place in the distribution."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np
import pandas as pd

from hkc_core.arrays import Array
from pipeline.analysis.validation import year_before
from pipeline.base.names import listing
from pipeline.engine.distribution import probability_of
from pipeline.engine.valuation import RealisedPath
from pipeline.portfolio.book import Book
from pipeline.runs.job import Job
from pipeline.store.current import WITHDRAWN
from pipeline.store.facts import DISTRIBUTIONS, FORECASTS, OUTCOMES
from pipeline.store.stages import POSITIONS


def enter(job: Job) -> None:
    """Those of the last year that are missing, and are now known."""
    record, needed = job.record, [*OUTCOMES.identity, "date", "horizon", "scenarios", "status"]
    rows = record.versions(FORECASTS, year_before(record, job.first_day), needed)
    rows = rows[rows["status"] != WITHDRAWN].drop_duplicates(OUTCOMES.identity, keep="last")
    rows = rows[record.beside(OUTCOMES, rows)["realized"].isna()]
    if len(rows):
        found = outcomes_of(job, rows, record.current(DISTRIBUTIONS, rows["as_of"].min()))
        both = found.merge(rows.rename(columns={"date": "expected"}), "left", OUTCOMES.identity)
        is_news = both["realized"].notna() | (both["date"] != both["expected"])
        job.entry.revise(OUTCOMES, both[is_news], "the prices have come")


def outcomes_of(job: Job, forecasts: pd.DataFrame, distributions: pd.DataFrame) -> pd.DataFrame:
    """For those of the forecasts whose periods have ended within the run's data."""
    dates, behind = job.plan.market.dates, [*DISTRIBUTIONS.identity, "quantiles", "positions_key"]
    rows = dates.get_indexer(pd.DatetimeIndex(forecasts["as_of"]))
    ends = rows + forecasts["horizon"].to_numpy()
    due = forecasts.assign(row=rows, end=ends)[(rows >= 0) & (ends <= job.plan.last_row)]
    due = due.merge(distributions[behind])
    pnl = cache(partial(realised_pnl, job))  # Models share the positions behind them.
    periods = zip(
        *(due[name].tolist() for name in ("book", "row", "horizon", "positions_key")), strict=True
    )
    realized = np.array([pnl(*period).get(book, np.nan) for book, *period in periods])
    return due.filter(OUTCOMES.identity).assign(
        date=dates.as_unit("us")[due["end"]], realized=realized, pit=_pit(due, realized)
    )


def realised_pnl(job: Job, row: int, horizon: int, positions_key: str) -> dict[str, float]:
    """By book, for those that have one."""
    plan, end = job.plan, row + horizon
    path, pnl, unknown = RealisedPath(plan.market, row, end), {}, set[str]()
    for book in _books(job, row, positions_key):
        if lacking := path.lacking(book):
            unknown.update(lacking)
        else:  # An exact sum has the same bits in any order.
            pnl[book.name] = math.fsum(path.pnl(book).tolist())
    # An outcome that was due before this run's first day has had its warning.
    if unknown and end >= plan.rows[0]:
        job.warn(
            f"A realised return stays empty, and is left out of the tests: "
            f"{listing(sorted(unknown))} had no return while held."
        )
    return pnl


def _books(job: Job, row: int, key: str) -> Sequence[Book]:
    plan = job.plan
    with suppress(KeyError):
        return job.stored(POSITIONS, row, key).rows
    if plan.books_key(row) == key:
        return plan.books(row)
    job.warn(
        f"The positions behind the forecast as of {plan.day(row)} are lost, so its realised return "
        "stays empty. Restore stages/positions, or run once with the portfolio of that day."
    )
    return ()


def _pit(forecasts: pd.DataFrame, realized: Array) -> Array:
    """A return beyond all D scenarios gets 0.5 / (D + 1): they cannot show how far out it lies."""
    known = forecasts["quantiles"].notna().to_numpy() & ~np.isnan(realized)
    result = np.full(len(realized), np.nan)
    if known.any():
        least = 0.5 / (forecasts["scenarios"][known].to_numpy(float) + 1)
        found = probability_of(np.stack(list(forecasts["quantiles"][known])), realized[known])
        result[known] = found.clip(least, 1 - least)
    return result
