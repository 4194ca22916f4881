"""Changes from one day to the next that may be mistakes. Each is a warning and an alert."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from pipeline.base.levels import level_label
from pipeline.base.money import amount_label
from pipeline.base.names import listing, printable
from pipeline.portfolio.book import Book
from pipeline.runs.alerts.outbox import Alert
from pipeline.runs.job import Job
from pipeline.store.current import WITHDRAWN, headline_of
from pipeline.store.facts import BOOKS, FORECASTS
from pipeline.store.stages import POSITIONS, VAR

# A slipped digit gives ten, less what the price lost in the day.
_POSITION_TIMES = 8
# Of what the book holds of its kind. Small positions are built up quickly, and matter little.
_LEAST_SHARE = 0.02
_VAR_TIMES = 2
_OLD_AFTER, _USUAL_GAPS = 5, 1.5


def of_changes(job: Job) -> list[Alert]:
    """This run's days, each against the day before, all as they now stand."""
    earlier = (day.date() for day in job.record.days(BOOKS) if day.date() < job.first_day)
    rows = job.record.current(FORECASTS, next(earlier, job.first_day))
    rows = rows[rows["as_of"] <= pd.Timestamp(job.plan.day(job.plan.rows[-1]))]
    days = [day for _, day in rows[rows["status"] != WITHDRAWN].groupby("as_of")]
    alerts = [*_old_holdings(job)]
    for before, after in pairwise(days):
        alerts += [*_vanished(before, after), *_positions(job, before, after)]
        alerts += _doubled(job, before, after)
    for alert in alerts:
        job.warn(alert.message)
    return alerts


def _day(rows: pd.DataFrame) -> date:
    return rows["as_of"].iloc[0].date()


def _vanished(before: pd.DataFrame, after: pd.DataFrame) -> Iterator[Alert]:
    if gone := sorted({*before["book"]} - {*after["book"]}):
        message = (
            f"As of {_day(after)} there is no forecast for {listing(gone, 20)}, as there was on "
            f"{_day(before)}. If a book is missing from the portfolio, add it and run "
            f"with --restate {_day(after)}."
        )
        yield Alert.about(("vanished", _day(after), gone), "change", _day(after), message)


def _positions(job: Job, before: pd.DataFrame, after: pd.DataFrame) -> Iterator[Alert]:
    old = {book.name: _sizes(book) for book in _books(job, before)}
    for book in _books(job, after):
        if book.name not in old or book.name not in job.plan.portfolio.books:
            continue
        sizes, gross = _sizes(book), defaultdict[str, float](float)
        for (kind, _), size in sizes.items():
            gross[kind] += size
        grown = [
            f"{asset} ({size / was:.0f} times)"
            for (kind, asset), size in sizes.items()
            if (was := old[book.name].get((kind, asset)))
            and size >= max(_POSITION_TIMES * was, _LEAST_SHARE * gross[kind])
        ]
        if grown:
            message = (
                f"As of {_day(after)}, {printable(book.name)} holds far more than on "
                f"{_day(before)} of {listing(grown)}. If that is a mistake, correct the portfolio "
                f"and run with --restate {_day(after)}."
            )
            yield Alert.about(("position", book.name, _day(after)), "change", _day(after), message)


def _sizes(book: Book) -> dict[tuple[str, str], float]:
    """By type and name: the value of a stock, and the quantity of anything else but cash."""
    sizes = defaultdict[tuple[str, str], float](float)
    for position, quantity, value in zip(book.positions, book.quantities, book.values, strict=True):
        if position.instrument.factors:
            by_value = position.instrument.is_proportional
            sizes[position.type, position.asset] += value if by_value else quantity
    return {name: abs(size) for name, size in sizes.items()}


def _books(job: Job, rows: pd.DataFrame) -> Iterator[Book]:
    """Each from its own row: after a restatement, they come from several runs."""
    for key, books in rows.drop_duplicates("book").groupby("key")["book"]:
        with suppress(KeyError):  # A lost stage has a warning of its own.
            row, names = job.store.stage(VAR).result(_day(rows), str(key)).rows[0], {*books}
            stored = job.store.stage(POSITIONS).result(_day(rows), row.positions_key)
            yield from (book for book in stored.rows if book.name in names)


def _doubled(job: Job, before: pd.DataFrame, after: pd.DataFrame) -> Iterator[Alert]:
    old, new = (headline_of(rows, job.plan.settings).set_index("book") for rows in (before, after))
    both = new[["var"]].join(old["var"].rename("was"), how="inner")
    model, level = job.plan.settings.headline
    for book, now, was in both[
        (both["was"] > 0) & (both["var"] >= _VAR_TIMES * both["was"])
    ].itertuples():
        first, last = (amount_label(x, job.provenance.in_money) for x in (was, now))
        message = (
            f"As of {_day(after)}, the {level_label(level)} VaR ({model}) of {printable(book)} is "
            f"{now / was:.1f} times that of {_day(before)}: {last}, from {first}."
        )
        yield Alert.about(("doubled", book, _day(after)), "change", _day(after), message)


def _old_holdings(job: Job) -> Iterator[Alert]:
    """Holdings that come once a month are not old after a week."""
    plan, found = job.plan, defaultdict[date, list[str]](list)
    today = plan.day(plan.last_row)
    stated = {**(plan.portfolio.snapshots or {})}
    for book, index in plan.firm.benchmarks.items():
        dated = index.snapshots or {}
        stated[f"the benchmark of {book}"] = dated.get(book) or dated[index.books[0]]
    for book, snapshots in stated.items():
        days = [snapshot.start for snapshot in snapshots if date.min < snapshot.start <= today]
        held = [snapshot.holdings for snapshot in snapshots if snapshot.start <= today]
        if days and held[-1]:
            *gaps, age = np.diff([*map(plan.market.row, days), plan.last_row])
            if age > max(_OLD_AFTER, _USUAL_GAPS * np.median(gaps or [0])):
                found[days[-1]].append(book)
    for day, books in found.items():
        message = (
            f"The holdings of {listing(books)} are those of {day}, {(today - day).days} days "
            "before this forecast. Give newer ones; or, if they never change, remove their date."
        )
        yield Alert.about(("old", day, books), "change", today, message)
