"""The table of forecasts: the VaR stage's results, set against what then happened."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from hkc_core.arrays import Array
from pipeline.backtests import tables
from pipeline.base.names import listing
from pipeline.market.factors import RiskFactor
from pipeline.measures.distribution import probability_of
from pipeline.stages import market, var
from pipeline.stages.data_status import data_failure, data_statuses
from pipeline.stages.job import Job
from pipeline.stages.status import status_of, unmatched
from pipeline.store.folder import Store
from pipeline.valuation.book import Book
from pipeline.valuation.gains import line_gains

SERIES = tables.SERIES
DAY = tables.DATE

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
    """`distributions` has a row for each `key` and `book`: its quantiles, positions and run."""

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
        columns = self.distributions[["key", "book", "quantiles", "positions_key"]]
        return rows.merge(columns, "left", ["key", "book"])


def runs_by_key(distributions: pd.DataFrame) -> dict[str, str]:
    """The last run that gave each figure. Folders of the first release do not say.

    A key leaves out what its figure does not depend on, such as the level of the prices or the
    sectors of a model without any. So the run that first computed it may have seen others.
    """
    known = distributions.reindex(columns=["key", "run"]).dropna()
    return dict(zip(known["key"], known["run"], strict=True))


def ended(table: pd.DataFrame, periods: int | None = None) -> pd.DataFrame:
    """The rows of the last `periods` that have ended and do not overlap; by default, of all."""
    is_due = table["date"] <= table["as_of"].max()
    table = table[is_due | (table["date"] <= table["date"][table["realized"].notna()].max())]
    spans = table.drop_duplicates("as_of")
    kept, end = [], pd.Timestamp.min
    for as_of, day in zip(spans["as_of"], spans["date"], strict=True):
        if as_of >= end:
            kept.append(as_of)
            end = day
    return table[table["as_of"].isin(kept[-(periods or 0) :])]


def gather(job: Job, date_after: Callable[[int], date]) -> Forecasts:
    """The job's own forecasts, as yet without outcomes. `date_after` maps any row to its date."""
    plan, figures, labels = job.plan, [], []
    portfolios = plan.portfolio, *plan.firm.benchmarks.values()
    any_unmatched = any(own.has_unmatched for own in portfolios)
    status = cache(status_of)
    for row in plan.rows:
        books, as_of = market.stored(job, row).rows, plan.day(row)
        of_data, flags = data_statuses(books, plan.market, row, plan.settings.window), {}
        for book, flag in zip(books, of_data, strict=True):
            left_out = unmatched(plan.firm.unmatched(book.name, as_of)) if any_unmatched else ""
            flags[book.name] = flag, left_out
        failures = {book.name: data_failure(book, plan.market, row) for book in books}
        for horizon, name in product(plan.horizons, plan.models):
            end = date_after(row + horizon)
            found = job.stored(var.VAR, row, var.key(plan, row, name, horizon))
            for own in found.rows:
                own = own.withheld(failures[own.book]) if failures[own.book] else own
                more = () if own.quantiles is None else flags[own.book]
                figures.append(own)
                labels.append((as_of, end, horizon, status((own.status, *more)), found.key))
    results = pd.DataFrame(figures).drop(columns="status")
    results = results.join(
        pd.DataFrame(labels, None, ["as_of", "date", "horizon", "status", "key"])
    )
    results = results.astype(dict.fromkeys(("as_of", "date", "fitted_on"), DAY))
    per_level = {name: np.concatenate(results.pop(name).tolist()) for name in var.PER_LEVEL}
    table = results.loc[results.index.repeat(len(plan.settings.level))].assign(
        **per_level, realized=np.nan, hit=None, pit=np.nan
    )
    distributions = results[["as_of", "book", "model", "quantiles", "key", "positions_key"]]
    kinds = {name: COLUMNS[name] for name in ("as_of", "book", "model", "key")} | {"run": "string"}
    return Forecasts(
        table[list(COLUMNS)].astype(COLUMNS).reset_index(drop=True),
        distributions.assign(run=job.provenance.name).astype(kinds),
    )


def with_outcomes(job: Job, forecasts: Forecasts) -> Forecasts:
    """Fill in each realised return that is missing and is now known, with its hit and its PIT."""
    table, dates = forecasts.table.copy(), job.plan.market.dates
    rows = dates.get_indexer(pd.DatetimeIndex(table["as_of"]))
    ends = rows + table["horizon"].to_numpy()
    due = table["realized"].isna().to_numpy() & (rows >= 0) & (ends <= job.plan.last_row)
    open_ = forecasts.with_quantiles(table[due].assign(row=rows[due]))
    # Levels share an outcome, and models share the positions behind it.
    groups = open_.groupby(["key", "book"], sort=False).ngroup().to_numpy()
    each = open_.drop_duplicates(["key", "book"])
    gains = cache(partial(realized_gains, job))
    periods = zip(
        *(each[name].tolist() for name in ("book", "row", "horizon", "positions_key")), strict=True
    )
    realized = np.array([gains(*period).get(book, np.nan) for book, *period in periods])
    table.loc[due, "date"] = dates[ends[due]]
    table.loc[due, "realized"] = realized[groups]
    table.loc[due, "pit"] = _pit(each, realized)[groups]
    judged = table["realized"].notna() & table["var"].notna()
    table["hit"] = (table["realized"] < -table["var"]).astype("boolean").where(judged)
    return forecasts._replace(table=table)


def realized_gains(job: Job, row: int, horizon: int, positions_key: str) -> dict[str, float]:
    plan, end = job.plan, row + horizon
    period = plan.market.changes(row, end).tolist()
    known = dict(
        zip(plan.market.assets, zip(plan.market.factors, period, strict=True), strict=True)
    )
    gains, unknown = {}, set[str]()

    @cache
    def moves(assets: tuple[str, ...]) -> Array:
        return np.array([known[name][1] if name in known else np.nan for name in assets])

    for book in _books(job, row, positions_key):
        # An exact sum has the same bits whatever else the market holds, and in any order.
        gains[book.name] = math.fsum((book.held * moves(book.assets))[book.held != 0].tolist())
        if not book.priced and not math.isnan(gains[book.name]):
            continue
        changes = dict(known.get(name) or (RiskFactor(name), np.nan) for name in book.factors)
        lacking = {factor.name for factor, change in changes.items() if np.isnan(change)}
        lines = [np.nan] if lacking else line_gains(book, changes, plan.day(end))[1]
        gains[book.name] = math.fsum(lines)
        unknown |= lacking
    # An outcome that was due before this run's first day has had its warning.
    if unknown and end >= plan.rows[0]:
        job.warn(
            f"A realised return stays empty, and is left out of the tests: "
            f"{listing(sorted(unknown))} had no return while held."
        )
    return gains


def _books(job: Job, row: int, key: str) -> Sequence[Book]:
    plan = job.plan
    with suppress(KeyError):
        return job.stored(market.POSITIONS, row, key).rows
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
