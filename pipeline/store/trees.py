"""Each day's tree of books on record, with its limits, net assets and currency."""

from collections.abc import Sequence
from datetime import date

import pandas as pd

from pipeline.base import tables
from pipeline.base.desks import Desk
from pipeline.store.facts import BOOKS
from pipeline.store.record import Record


def tree_rows(days: Sequence[date], desks: Sequence[Desk], currency: str | None) -> pd.DataFrame:
    """The same tree on each of these days."""
    columns = {name: str(kind) for name, kind in BOOKS.columns.items() if name != "as_of"}
    tree = tables.build((vars(desk) | {"currency": currency} for desk in desks), columns)
    return pd.DataFrame({"as_of": pd.Series(days, dtype=tables.DATE)}).merge(tree, "cross")


def trees_on(record: Record, days: Sequence[date]) -> dict[date, dict[str, Desk]]:
    """For those of the days that have one."""
    return _trees(record.current(BOOKS, min(days, default=date.max)), days)


def _trees(rows: pd.DataFrame, days: Sequence[date]) -> dict[date, dict[str, Desk]]:
    rows = rows[rows["as_of"].isin(pd.DatetimeIndex([*days]))]
    values = rows[[*Desk.model_fields]].astype(object).where(rows.notna(), None)
    trees: dict[date, dict[str, Desk]] = {}
    for day, own in zip(rows["as_of"].dt.date, values.to_dict("records"), strict=True):
        desk = Desk.model_validate(own)
        trees.setdefault(day, {})[desk.book] = desk
    return trees


def tree_on(record: Record, day: date, with_withdrawn: bool = False) -> list[Desk]:
    rows = record.versions(BOOKS, day) if with_withdrawn else record.current(BOOKS, day)
    return [*_trees(rows, [day]).get(day, {}).values()]


def currency_of(record: Record) -> str | None:
    """That of the folder's figures, if any run has known it. Later days inherit it."""
    known = record.current(BOOKS, next(record.days(BOOKS), None))["currency"].dropna()
    return str(known.iloc[0]) if len(known) else None
