"""P&L: the firm's own gains, checked against our revaluation and set beside each forecast."""

import numpy as np
import pandas as pd

from pipeline.backtests import reconciliation, tables
from pipeline.backtests.days import LONGEST_WAIT
from pipeline.backtests.outcome import counted
from pipeline.backtests.pnl import COLUMNS
from pipeline.base.desks import Desk
from pipeline.base.errors import InputError
from pipeline.base.names import listing, printable
from pipeline.base.supervision import SupervisoryOptions
from pipeline.reading.labels import respelled
from pipeline.reading.pnl import read_pnl
from pipeline.reading.sources import source_name
from pipeline.stages.forecasts import Forecasts, realized_gains
from pipeline.stages.job import Job
from pipeline.valuation.firm import Firm, shares_in

_KEYS = ["date", "book"]
# A file of one day is judged together with the days that earlier files gave.
_FEWEST_DAYS_CHECKED = 10


def read(
    options: SupervisoryOptions, firm: Firm, currency: str | None
) -> tuple[pd.DataFrame | None, list[str]]:
    """By date and book, and in each book's unit, with its warnings."""
    if options.pnl is None:
        return None, []
    given, name = read_pnl(options.pnl, options), source_name(options.pnl)
    desks, in_money = firm.desks, firm.portfolio.in_money
    _require_currency(name, given.attrs["currencies"], currency)
    books = [book for book, desk in desks.items() if not desk.relative_of]
    if (given["book"] == "").any():
        if len([book for book in books if all(own.parent != book for own in desks.values())]) > 1:
            raise InputError(f"{name}: add a column 'book', to tell apart {listing(books)}.")
        given = given.assign(book=given["book"].replace("", books[0]))
    spelled = {book: respelled(book, [*desks]) for book in given["book"].unique()}
    table = given.assign(book=given["book"].map(spelled)).rename(columns=COLUMNS)
    kinds = [column for column in COLUMNS.values() if column in table]
    found = {
        str(book): _in_unit(rows.set_index("date")[kinds], desks[str(book)], in_money)
        for book, rows in table[table["book"].isin([*desks])].groupby("book")
    }
    strays = sorted({*spelled.values()} - desks.keys())
    if not found:
        raise InputError(
            f"{name}: its books are {listing(strays)}, and the run's are {listing(books)}. Name "
            "them alike."
        )
    for book in books:  # Children come before their parents.
        children = {desk.book for desk in desks.values() if desk.parent == book}
        if book not in found and children and children <= found.keys():
            first, *others = (found[c] * x for c, x in shares_in(desks, book, in_money).items())
            found[book] = sum(others, first)
    warnings = [f"--pnl has {listing(strays)}, which this run does not."] * bool(strays)
    if without := [book for book in books if book not in found]:
        warnings.append(f"--pnl has nothing for {listing(without)}.")
    stacked = pd.concat(found, names=["book", "date"]).reset_index()
    return stacked.astype({"book": "string", "date": tables.DATE}), warnings


def _require_currency(name: str, named: list[str], base: str | None) -> None:
    # The sign $ reads as USD, but may be any dollar.
    if base and named and base not in named and not (named == ["USD"] and base.endswith("D")):
        raise InputError(
            f"{name}: the P&L is in {listing(named)}, and the VaR in {base}. Convert the P&L, or "
            "change --base-currency."
        )


def _in_unit(pnl: pd.DataFrame, desk: Desk, in_money: bool) -> pd.DataFrame:
    """No book gains or loses its whole value on a typical day, so such a P&L is money."""
    sizes = np.abs(pnl.to_numpy())
    is_money = np.count_nonzero(sizes > 1) > np.count_nonzero(sizes > 0) / 2
    return pnl / desk.nav if is_money and not in_money and desk.nav else pnl


def run(job: Job) -> None:
    """Refuse a P&L that cannot be these books', before anything is fitted or published."""
    assert job.pnl is not None
    days = _with_pnl(_revaluations(job), job.pnl)
    kinds = {kind: column for kind, column in COLUMNS.items() if column in job.pnl}
    if days[list(kinds.values())].isna().all(axis=None) and days["date"].nunique() > LONGEST_WAIT:
        own, ours = (
            f"{t['date'].min().date()} to {t['date'].max().date()}" for t in (job.pnl, days)
        )
        raise InputError(f"--pnl runs from {own}, and has none of the days tested, {ours}.")
    for book, rows in days.sort_values("date").groupby("book", sort=False):
        recent = np.arange(len(rows)) >= len(rows) - _FEWEST_DAYS_CHECKED
        rows = rows[recent | (rows["date"] >= job.pnl["date"].min())]
        for kind, column in kinds.items():
            theirs, ours = (rows[name].to_numpy(float) for name in (column, "realized"))
            if fault := reconciliation.fault(theirs, ours, job.provenance.in_money):
                raise InputError(f"--pnl: the {kind} P&L of {printable(str(book))} {fault}")


def _revaluations(job: Job) -> pd.DataFrame:
    """Of the run's own days and, in a daily folder, of those published, with their P&L so far."""
    plan = job.plan
    rows = (
        {"date": plan.day(row + 1), "book": book, "realized": gain}
        for row in plan.rows
        if row < plan.last_row
        for book, gain in realized_gains(job, row, 1, plan.books_key(row)).items()
    )
    own = tables.build(rows, {"date": tables.DATE, "book": "string", "realized": "float64"})
    if job.provenance.kind == "backtest" or (old := job.store.table("forecasts")) is None:
        return own
    kept = [name for name in (*own, *COLUMNS.values()) if name in old]
    return pd.concat([old.loc[old["horizon"] == 1, kept], own]).drop_duplicates(_KEYS)


def added(job: Job, forecasts: Forecasts) -> Forecasts:
    """A day keeps its P&L when the file no longer has it, and takes a corrected one."""
    before = forecasts.table
    if job.pnl is None:
        if before.columns.isin([*COLUMNS.values()]).any():
            job.warn("Earlier runs had --pnl. Without it, each new day counts as an exception.")
        return forecasts
    # A forecast's date is only settled once its day has ended.
    is_due = (before["horizon"] == 1) & (before["date"] <= pd.Timestamp(job.provenance.data_until))
    due = _with_pnl(before[is_due], job.pnl)
    kinds = {kind: column for kind, column in COLUMNS.items() if column in job.pnl}
    for kind, column in kinds.items():
        was = before.reindex(due.index, columns=[column])[column]
        if len(changed := due["date"][was.notna() & (was != due[column])]):
            job.warn(f"The {kind} P&L was corrected for {_days(changed)}. The new one is tested.")
    moved = job.pnl[job.pnl[list(kinds.values())].fillna(0).any(axis=1)]["date"]
    inside = moved[moved.between(due["date"].min(), due["date"].max())]
    if len(strays := inside[~inside.isin(due["date"])]):
        job.warn(f"The P&L of {_days(strays)} is not tested: no forecast is for such a day.")
    return forecasts._replace(table=before.assign(**{c: due[c] for c in kinds.values()}))


def _with_pnl(table: pd.DataFrame, pnl: pd.DataFrame) -> pd.DataFrame:
    new = table[_KEYS].merge(pnl, "left", _KEYS).drop(columns=_KEYS).set_axis(table.index)
    old = table.reindex(columns=new.columns)
    return table.assign(**{str(c): np.where(new[c].isna(), old[c], new[c]) for c in new})


def _days(dates: "pd.Series[pd.Timestamp]") -> str:
    days = sorted({f"{day:%Y-%m-%d}" for day in dates})
    return days[0] if len(days) == 1 else f"{counted(len(days), 'day')} ({listing(days, 3)})"
