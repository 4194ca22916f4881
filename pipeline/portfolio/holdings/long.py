"""A list of holdings, one to a line, as rows."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pipeline.base.names import listing
from pipeline.base.options import PortfolioOptions
from pipeline.instruments.holding import Cells, Holding, Terms
from pipeline.portfolio.holdings.amounts import read_amounts
from pipeline.portfolio.holdings.columns import AMOUNTS
from pipeline.portfolio.holdings.contracts import Figures, completed
from pipeline.portfolio.holdings.currencies import (
    choose_value_column,
    quoted_currencies,
    read_currencies,
)
from pipeline.portfolio.holdings.days import read_starts
from pipeline.portfolio.holdings.identities import read_identities
from pipeline.portfolio.holdings.kinds import read_kinds
from pipeline.portfolio.holdings.lots import check_unmarked_summaries, find_lots
from pipeline.portfolio.holdings.row import Identity, Passed, Row, Total
from pipeline.portfolio.holdings.sections import Section
from pipeline.portfolio.holdings.sheet import Sheet, sheet_of
from pipeline.portfolio.holdings.terms import read_terms
from pipeline.portfolio.holdings.totals import find_totals
from pipeline.portfolio.holdings.unused import name_unused
from pipeline.portfolio.portfolio import DEFAULT_BOOK
from pipeline.reading import words
from pipeline.reading.labels import sector_paths
from pipeline.reading.layout import require_aligned
from pipeline.reading.table import Table


class Use(NamedTuple):
    """What a column was taken for; nothing if it is unused."""

    header: str
    role: str


@dataclass
class Reading:
    """What the lists of one source have given so far."""

    rows: list[Row] = field(default_factory=list)
    passed: list[Passed] = field(default_factory=list)
    totals: list[Total] = field(default_factory=list)
    uses: dict[Use, None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_list(
    table: Table,
    section: Section,
    titles: Sequence[str],
    options: PortfolioOptions,
    into: Reading,
    *,
    blank_is_zero: bool,
) -> None:
    sheet = sheet_of(table, section.rows, section.columns, options, into.warnings)
    choose_value_column(sheet)
    amounts = sheet.columns.all_of(*AMOUNTS)
    currencies, identities = (
        quoted_currencies(sheet.only(sheet.filled(amounts[0]))),
        read_identities(sheet),
    )
    used = max(amounts[0], *sheet.uses)
    require_aligned(
        table, sheet.rows, [*sheet.header[:used], "used", *sheet.header[used + 1 :]], amounts[0]
    )
    lots = find_lots(sheet, identities)
    totals, stated = find_totals(sheet, identities, lots, currencies)
    into.totals += stated
    for at in np.flatnonzero(lots | totals).tolist():
        reason = "a total" if totals[at] else "a lot, whose summary is used"
        into.passed.append(Passed(table.place(sheet.rows[at]), identities[at].label, reason))
    kept = np.flatnonzero(~lots & ~totals).tolist()
    if not kept:
        return
    sheet, identities = sheet.only(np.array(kept)), [identities[at] for at in kept]
    if "lot or summary" not in sheet.uses.values():
        check_unmarked_summaries(sheet, identities)
    rows = _rows(sheet, identities, [section.headings[at] for at in kept], titles, blank_is_zero)
    parts = [section.parts[at] for at in kept]
    if len({section.headings[at] for at in kept} - {""}) < len({*parts}):  # Accounts have names.
        _warn_of_second_list(sheet, parts)
    name_unused(sheet, rows)
    into.rows += rows
    into.uses |= {
        Use(title or f"#{at + 1}", sheet.uses.get(at, "")): None
        for at, title in enumerate(sheet.header)
        if title or at in sheet.uses
    }


def _rows(
    sheet: Sheet,
    identities: list[Identity],
    headings: list[str],
    titles: Sequence[str],
    blank_is_zero: bool,
) -> list[Row]:
    table = sheet.table
    books = sheet.texts("book") if sheet.columns.has("book") else [DEFAULT_BOOK] * len(sheet)
    kinds = read_kinds(sheet, identities, headings)
    types = [kind.type for kind in kinds]
    identities = [
        own if own.label or kind != "cash" else own._replace(name="Cash")
        for own, kind in zip(identities, types, strict=True)
    ]
    for what, texts in (("asset", [own.label for own in identities]), ("book", books)):
        if "" in texts:
            raise sheet.error(
                f"the {what} is missing. Fill it in, or remove the row.", texts.index("")
            )
    starts = read_starts(sheet, identities, books)
    amounts = read_amounts(
        sheet, types, headings, [*zip(books, starts, strict=True)], blank_is_zero=blank_is_zero
    )
    # Until the market data has had its say, NOK is a ticker as much as a currency.
    is_cash = [
        kind.type == "cash" and not (kind.yields and 0 < len(own.symbol) <= 5)
        for kind, own in zip(kinds, identities, strict=True)
    ]
    quoted, stated, notionals = read_currencies(sheet, identities, is_cash, titles)
    terms, proxies, sectors = read_terms(sheet, types), sheet.texts("proxy"), _sectors(sheet)
    figures = list(
        map(
            Figures._make,
            zip(*(sheet.figures(role).tolist() for role in Figures._fields), strict=True),
        )
    )
    places = [f"{table.name}, {table.unit} {line}" for line in table.lines[sheet.rows].tolist()]
    remarks: dict[str, list[str]] = defaultdict(list)
    rows, written = [], _as_written(sheet)
    for at, (kind, identity, amount) in enumerate(
        zip(kinds, identities, amounts.of.tolist(), strict=True)
    ):
        measure, role = amounts.measures[at], amounts.roles[at]
        # A quantity of cash is in its own currency, whatever that of the values.
        of_values = (notionals if role == "notional" else stated)[at]
        of_values = "" if of_values == quoted[at] else of_values
        own = Terms(
            measure,
            quoted[at],
            of_values if role in ("value", "notional") and measure != "quantity" else "",
            place=places[at],
        )
        holding = Holding(
            identity.label, amount, proxies[at], kind.type, own, sectors[at], Cells(written, at)
        )
        row = Row(
            books[at],
            starts[at],
            holding,
            identity,
            problem=kind.problem,
            value_currency=stated[at] or quoted[at],
        )
        rows.append(completed(row, kind, terms.get(at, {}), figures[at], role, remarks))
    for remark, names in remarks.items():
        text = remark.removeprefix("!").format(listing([*dict.fromkeys(names)], 12))
        (sheet.warn if remark.startswith("!") else table.note)(text)
    return rows


def _as_written(sheet: Sheet) -> dict[str, list[str]]:
    """Every column but the amounts. One without a header of its own goes by its place, as #3."""
    amounts = sheet.columns.all_of(*AMOUNTS, "benchmark")
    written: dict[str, list[str]] = {}
    for column, title in enumerate(sheet.header):
        if column not in amounts and any(cells := sheet.cells(column)):
            written[title if title and title not in written else f"#{column + 1}"] = cells
    return written


def _sectors(sheet: Sheet) -> list[tuple[str, ...]]:
    # A bare `Level` is as likely to be that of a fair value, or of detail.
    columns = [
        at
        for at in sheet.columns.all_of("sector")
        if words.key(sheet.header[at]) != "level" or "sector" in sheet.columns.chosen
    ]
    sheet.uses.update(dict.fromkeys(columns, "sector"))
    cells = [*zip(*map(sheet.cells, columns), strict=True)] or [()] * len(sheet)
    distinct = [*dict.fromkeys(cells)]
    paths = dict(zip(distinct, sector_paths(distinct), strict=True))
    return [paths[own] for own in cells]


def _warn_of_second_list(sheet: Sheet, parts: Sequence[int]) -> None:
    """A fund's file may go on to list what its own funds hold."""
    if len({*parts}) < 2 or sheet.columns.has("book", "date"):
        return
    weights, sums = np.nan_to_num(sheet.figures("weight")), defaultdict[int, float](float)
    for part, weight in zip(parts, weights.tolist(), strict=True):
        sums[part] += weight
    whole = [
        part
        for part, total in sums.items()
        if any(math.isclose(total, full, rel_tol=0.05) for full in (1, 100))
    ]
    if len(whole) > 1:
        lines = listing([str(sheet.table.lines[part]) for part in whole])
        sheet.warn(
            f"the lists from {sheet.table.unit} {lines} each make up 100%, and are added up as one "
            "book. Remove any that only shows the same holdings again."
        )
