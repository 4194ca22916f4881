"""The table of forecasts: the VaR stage's results, set against what then happened."""

from collections.abc import Callable
from datetime import date
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from hkc_core.arrays import Array
from pipeline.distribution import probability_of
from pipeline.job import Job
from pipeline.market.names import listing
from pipeline.market.portfolio import realized_gains
from pipeline.plan import Plan
from pipeline.stages import var
from pipeline.stages.market import POSITIONS
from pipeline.store.folder import Store
from pipeline.store.tables import Rows

SERIES = ["book", "model", "level"]
IDENTITY = ["as_of", *SERIES]
DAY = "datetime64[us]"

COLUMNS = {
    "date": DAY,
    "as_of": DAY,
    "book": "string",
    "model": "string",
    **dict.fromkeys(("level", "var", "es", "var_se", "es_se", "realized"), "float64"),
    "hit": "boolean",
    "status": "string",
    "horizon": "int64",
    **dict.fromkeys(("var_sqrt_time", "volatility", "pit"), "float64"),
    "scenarios": "Int64",
    "fitted_on": DAY,
    "key": "string",
}


class Forecasts(NamedTuple):
    """`distributions` has a row for each `key` and `book`: its quantiles and its positions."""

    table: pd.DataFrame
    distributions: pd.DataFrame

    def save(self, store: Store, twice: bool) -> None:
        store.write_table("distributions", self.distributions, twice)
        store.write_table("forecasts", self.table, twice)

    @staticmethod
    def load(store: Store) -> "Forecasts | None":
        table, distributions = store.table("forecasts"), store.table("distributions")
        return None if table is None or distributions is None else Forecasts(table, distributions)

    @property
    def closed_days(self) -> "pd.Series[pd.Timestamp]":
        """Every `as_of` but the newest. What such a day lacks, it lacks for good."""
        days = self.table["as_of"].drop_duplicates()
        return days[days < days.max()]

    def with_quantiles(self, rows: pd.DataFrame) -> pd.DataFrame:
        columns = self.distributions.drop(columns=["as_of", "model"])
        return rows.merge(columns, "left", ["key", "book"])


def ended(table: pd.DataFrame, periods: int | None = None) -> pd.DataFrame:
    """The rows of the last `periods` that have ended and do not overlap; by default, of all."""
    table = table[table["date"] <= table["date"][table["realized"].notna()].max()]
    spans = table.drop_duplicates("as_of")
    kept, end = [], pd.Timestamp.min
    for as_of, day in zip(spans["as_of"], spans["date"], strict=True):
        if as_of >= end:
            kept.append(as_of)
            end = day
    return table[table["as_of"].isin(kept[-(periods or 0) :])]


def gather(job: Job, date_after: Callable[[int], date]) -> Forecasts:
    """The job's own forecasts, as yet without outcomes. `date_after` maps a row to their date."""
    plan, stage = job.plan, job.store.stage(var.VAR)
    cells = [(row, name) for row in plan.rows for name in plan.models]
    found = [stage.rows(plan.day(row), var.key(plan, row, name)) for row, name in cells]
    columns = {name: np.concatenate([rows[name] for rows in found]) for name in found[0]}
    carried = {row: _carried(plan, row) for row in plan.rows}
    flags = (flag for row, _ in cells for flag in carried[row])
    columns["status"] = np.array([*map(_flagged, columns["status"], flags)], object)
    dates = np.repeat([date_after(row) for row, _ in cells], len(plan.portfolio.books))
    per_level = {name: np.concatenate(columns.pop(name)) for name in var.PER_LEVEL}
    results = pd.DataFrame(columns | {"date": dates})
    table = results.loc[results.index.repeat(len(plan.settings.level))].assign(
        **per_level, horizon=plan.settings.horizon, realized=np.nan, hit=None, pit=np.nan
    )
    distributions = results[["as_of", "book", "model", "quantiles", "key", "positions_key"]]
    return Forecasts(
        table[list(COLUMNS)].astype(COLUMNS).reset_index(drop=True),
        distributions.astype({name: COLUMNS[name] for name in ("as_of", "book", "model", "key")}),
    )


def _carried(plan: Plan, row: int) -> list[str]:
    """For each book, a flag that names what it holds at an earlier day's price."""
    market = plan.market
    if not market.carried[row].any():
        return [""] * len(plan.portfolio.books)
    held = plan.portfolio.positions(market, row, plan.settings.window).held
    books = (sorted(compress(market.assets, market.carried[row] & (book != 0))) for book in held)
    return [var.flag_for("carried", assets) if assets else "" for assets in books]


def _flagged(status: str, flag: str) -> str:
    if not flag or status.startswith(var.FAILED):
        return status
    return flag if status == var.OK else f"{status}; {flag}"


def with_outcomes(job: Job, forecasts: Forecasts) -> Forecasts:
    """Fill in each realised return that is missing and is now known, with its hit and its PIT."""
    table, market = forecasts.table.copy(), job.plan.market
    rows = market.dates.get_indexer(pd.DatetimeIndex(table["as_of"]))
    ends = rows + table["horizon"].to_numpy()
    due = table["realized"].isna().to_numpy() & (rows >= 0) & (ends <= job.plan.last_row)
    open_ = forecasts.with_quantiles(table[due].assign(row=rows[due]))
    # Levels share an outcome, and models share the positions behind it.
    groups = open_.groupby(["key", "book"], sort=False).ngroup().to_numpy()
    each = open_.drop_duplicates(["key", "book"])
    by_book = {
        key: _realized(job, row, key)
        for row, key in dict.fromkeys(zip(each["row"], each["positions_key"], strict=True))
    }
    realized = np.array(
        [
            by_book[k].get(b, np.nan)
            for k, b in zip(each["positions_key"], each["book"], strict=True)
        ]
    )
    table.loc[due, "date"] = market.dates[ends[due]]
    table.loc[due, "realized"] = realized[groups]
    table.loc[due, "pit"] = _pit(each, realized)[groups]
    judged = table["realized"].notna() & table["var"].notna()
    table["hit"] = (table["realized"] < -table["var"]).astype("boolean").where(judged)
    return forecasts._replace(table=table)


def _realized(job: Job, row: int, positions_key: str) -> dict[str, float]:
    plan, positions = job.plan, _positions(job, row, positions_key)
    if positions is None:
        return {}
    columns = plan.returns.columns.get_indexer(positions["assets"][0])
    period = plan.market.returns[row + 1 : row + 1 + plan.settings.horizon].sum(axis=0)
    returns = np.where(columns >= 0, period[columns], np.nan)
    unknown = np.isnan(returns) & np.any(np.stack(list(positions["held"])) != 0, axis=0)
    # An outcome that was due before this run's first day has had its warning.
    if unknown.any() and row + plan.settings.horizon >= plan.rows[0]:
        job.warn(
            f"A realised return stays empty, and is left out of the tests: "
            f"{listing([*compress(positions['assets'][0], unknown)])} had no return while held."
        )
    return dict(zip(positions["book"], realized_gains(positions["held"], returns), strict=True))


def _positions(job: Job, row: int, key: str) -> Rows | None:
    plan, stage = job.plan, job.store.stage(POSITIONS)
    if stage.has(plan.day(row), key):
        return stage.rows(plan.day(row), key)
    if plan.positions_key(row) == key:
        return plan.positions(row)
    job.warn(
        f"The positions behind the forecast as of {plan.day(row)} are lost, so its realised return "
        "stays empty. Restore stages/positions, or run once with the portfolio of that day."
    )
    return None


def _pit(forecasts: pd.DataFrame, realized: Array) -> Array:
    """A return beyond all D scenarios gets 0.5 / (D + 1): they cannot show how far out it lies."""
    known = forecasts["quantiles"].notna().to_numpy() & ~np.isnan(realized)
    result = np.full(len(realized), np.nan)
    if known.any():
        least = 0.5 / (forecasts["scenarios"][known].to_numpy(float) + 1)
        found = probability_of(np.stack(list(forecasts["quantiles"][known])), realized[known])
        result[known] = found.clip(least, 1 - least)
    return result
