"""What a firm says about its books besides their positions: the tree, limits and benchmarks."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pipeline.base.desks import TOTAL, Desk, relative_name
from pipeline.base.errors import InputError
from pipeline.base.names import listing
from pipeline.base.options import ReadOptions
from pipeline.base.ranges import CAPITAL
from pipeline.portfolio.holdings.totals import agrees
from pipeline.reading import words
from pipeline.reading.labels import Spellings
from pipeline.reading.layout import below_header, find_header, listed_rows, require_aligned
from pipeline.reading.numbers import hundredths, matches, parse_numbers, require_within
from pipeline.reading.sources import Source, read_tables
from pipeline.reading.table import Indices, Table, quoted

_COLUMNS = {
    "book": words.BOOK,
    "parent": ("parent", "parentbook", "partof", "reportsto"),
    "limit": ("limit", "varlimit"),
    "nav": ("nav", "netassets", "netassetvalue", "aum"),
    "benchmark": ("benchmark", "referenceportfolio"),
}
_AMOUNTS = ("limit", "nav")
_DEEPEST = 100  # levels of a tree, from its top to a book with positions
_NO_PARENT = re.compile(r"(?i)[-\u2013\u2014?]+|#[a-z].*|n[./]a\.?|null|nan|none")  # NA is a region


class Stated(NamedTuple):
    desks: list[Desk]
    notes: list[str]
    """How the source was read."""


def read_desks(
    source: Source, options: ReadOptions, books: Sequence[str], in_money: bool | None
) -> Stated:
    """Names are spelled as in `books`, and else as they first are.

    Without a portfolio, it is not known whether the books are `in_money`.
    """
    desks: dict[str, Desk] = {}
    spelled, notes = Spellings(), []
    for name in (*books, TOTAL, *map(relative_name, (*books, TOTAL))):
        spelled(name)
    for table in read_tables(source, options.encoding, lambda table: _header(table) is not None):
        rows = list(_rows(table, options, spelled, in_money))
        for row, typed, desk in rows:
            if desk.book == TOTAL != typed:
                _refuse_footer(table, row, typed, desk, [other for *_, other in rows])
            if desks.setdefault(desk.book, desk) != desk:
                raise table.error(f"{quoted(desk.book)} is listed twice. Keep one row.", row)
        notes += table.notes
    return Stated(list(desks.values()), list(dict.fromkeys(notes)))


def _header(table: Table) -> int | None:
    """A title may be a word for a book, but it stands alone."""

    def names_books(row: list[str]) -> bool:
        return words.find(row, _COLUMNS["book"]) is not None

    top = find_header(table, lambda row: names_books(row) and sum(map(bool, row)) > 1)
    return find_header(table, names_books) if top is None else top


def _rows(
    table: Table, options: ReadOptions, spelled: Spellings, in_money: bool | None
) -> Iterator[tuple[int, str, Desk]]:
    """Each with its number, and its book as it was typed."""
    if (top := _header(table)) is None:
        raise table.error(f"found no header. Head the columns {', '.join(_COLUMNS)}.")
    header = table.row(top)
    found = {role: words.find(header, names) for role, names in _COLUMNS.items()}
    columns = {role: column for role, column in found.items() if column is not None}
    if len(columns) == 1:
        raise table.error(f"says nothing about its books. Add any of {', '.join([*found][1:])}.")
    unused = [text for at, text in enumerate(header) if text and at not in columns.values()]
    if like := [text for text in unused if any(role in words.key(text) for role in _COLUMNS)]:
        raise table.error(
            f"cannot tell what {listing(like)} means. The columns are {', '.join(_COLUMNS)}.", top
        )
    if unused:
        table.note(f"Passed over columns: {listing(unused)}.")
    rows = listed_rows(table, top)
    require_aligned(table, rows, header, columns["book"])
    cells: dict[str, Sequence[str | float | None]] = {}
    for role, at in columns.items():
        if role in _AMOUNTS:
            # A row of units may stand below the header.
            title = " ".join(table.row(row)[at] for row in range(top, below_header(table, top)))
            money = in_money if role == "limit" else True
            cells[role] = _amounts(table, rows, at, role, title, options, money)
        elif role == "benchmark":
            cells[role] = table.texts(rows, at)
        else:
            cells[role] = [*map(spelled, table.texts(rows, at))]
    for at, (row, typed) in enumerate(zip(rows, table.texts(rows, columns["book"]), strict=True)):
        desk = Desk.model_validate({role: column[at] for role, column in cells.items()})
        if not desk.book:
            raise table.error("the book is missing. Fill it in, or remove the row.", row)
        if _NO_PARENT.fullmatch(desk.parent):
            problem = f"{quoted(desk.parent)} names no parent. Leave it empty if there is none."
            raise table.error(problem, row, columns["parent"])
        yield row, typed, desk


def _amounts(
    table: Table,
    rows: Indices,
    column: int,
    role: str,
    title: str,
    options: ReadOptions,
    in_money: bool | None,
) -> list[float | None]:
    if words.says_scaled(title):
        raise table.error(
            f"{quoted(title)} has a unit. Write each {role} in full, and head the column {role!r}."
        )
    values = parse_numbers(table, rows, [column], options.decimal).values[:, 0]
    signed = matches(table.block(rows, [column]), "%")
    if words.says_percent(title) and not signed.any():
        values, signed = hundredths(values), ~signed
    texts = table.texts(rows, column)
    for row, text, value, is_percent in zip(rows, texts, values, signed, strict=True):
        if not text:
            continue
        if not value > 0:  # Nor is n/a, which may as well be a failed look-up as no limit.
            raise table.error(
                f"the {role} is {quoted(text)}, and must be a number above 0. Leave it empty if "
                "there is none.",
                row,
                column,
            )
        if in_money is False and value >= 1 and not is_percent:
            advice = "the books are in weights, so a limit is a fraction. Write 0.02 or 2%."
            raise table.error(advice, row, column)
        if in_money and is_percent:
            raise table.error("must be an amount of money, not a percentage.", row, column)
    require_within(CAPITAL, values, role, table, rows, column)
    return [None if math.isnan(value) else value for value in values.tolist()]


def _refuse_footer(table: Table, row: int, typed: str, total: Desk, desks: list[Desk]) -> None:
    """A spreadsheet's `Total` adds up its column, while a firm's limit is seldom that sum.

    It may be, though. A row shows that it is meant by its spelling, `total`, by a benchmark, or
    by being named as a parent.
    """
    others = [desk for desk in desks if desk.book != TOTAL]
    parents = {desk.parent for desk in others}
    role = "nav" if total.limit is None else "limit"
    if total.benchmark or TOTAL in parents or (stated := getattr(total, role)) is None:
        return
    leaves = [desk for desk in others if desk.book not in parents]
    for summed in (others, leaves, [desk for desk in others if not desk.parent]):
        amounts = [getattr(desk, role) or 0.0 for desk in summed]
        if any(amounts) and agrees(stated, math.fsum(amounts), len(amounts)):
            raise table.error(
                f"the {role} of {quoted(typed)} is the sum of the other rows, so it may be a "
                f"spreadsheet's footer. Remove the row; or, if it is the {role} of all books "
                f"together, write {TOTAL!r} in lower case.",
                row,
            )


def tree_of(books: Sequence[str], stated: Sequence[Desk], total: bool) -> dict[str, Desk]:
    """The portfolio's books, and then each parent after all its children."""
    by_name, held = {desk.book: desk for desk in stated}, {*books}

    def desk(name: str) -> Desk:
        node = by_name.get(name) or Desk(book=name)
        tops_out = total and not node.parent and name != TOTAL
        return node.model_copy(update={"parent": TOTAL}) if tops_out else node

    depths: dict[str, int] = {}  # of the parents, from 1 at the top
    for book in books:
        path, parent = {book: None}, desk(book).parent
        while parent and parent not in depths:
            if parent in path or parent in held:
                raise InputError(_not_a_tree([*path, parent]))
            path[parent] = None
            parent = desk(parent).parent
        if (depth := depths.get(parent, 0) + len(path)) > _DEEPEST:
            raise InputError(
                f"The book {quoted(book)} lies {depth:,} levels deep, over the limit of "
                f"{_DEEPEST}. Give it fewer parents in --books."
            )
        depths |= {name: depth - at for at, name in enumerate(path) if at}
    if total and TOTAL in held:
        raise InputError(_not_a_tree([TOTAL]))
    tree: dict[str, Desk] = {}
    navs: dict[str, list[float]] = defaultdict(list)  # of each parent's children
    for name in (*books, *sorted(depths, key=lambda name: -depths[name])):
        node = desk(name)
        if node.nav is None and name in depths and not math.isnan(nav := math.fsum(navs[name])):
            node = node.model_copy(update={"nav": nav})
        tree[name] = node
        navs[node.parent].append(node.nav or math.nan)
    return tree


def _not_a_tree(path: list[str]) -> str:
    if path[-1] in path[:-1]:
        return f"The parents of the books go round in a circle: {listing(path)}. Correct --books."
    return (
        f"The book {quoted(path[-1])} has positions, so it cannot also be the sum of others. "
        "Give one of the two another name."
    )
