"""What a firm says about its books besides their positions: the tree, limits and benchmarks."""

import math
from collections.abc import Iterator, Sequence

from pipeline.base.desks import TOTAL, Desk, relative_name
from pipeline.base.errors import InputError
from pipeline.base.names import listing
from pipeline.base.options import ReadOptions
from pipeline.reading import words
from pipeline.reading.labels import Spellings
from pipeline.reading.layout import find_header, listed_rows, require_aligned
from pipeline.reading.numbers import hundredths, matches, parse_numbers
from pipeline.reading.sources import Source, read_tables
from pipeline.reading.table import Indices, Table, quoted

_COLUMNS = {
    "book": words.BOOK,
    "parent": ("parent", "parentbook", "partof", "reportsto"),
    "limit": ("limit", "varlimit"),
    "nav": ("nav", "netassets", "netassetvalue", "aum"),
    "benchmark": ("benchmark", "referenceportfolio"),
}


def read_desks(
    source: Source, options: ReadOptions, books: Sequence[str], in_money: bool
) -> list[Desk]:
    """Names are spelled as in `books`, and else as they first are."""
    desks: dict[str, Desk] = {}
    spelled = Spellings()
    for name in (*books, TOTAL, *map(relative_name, (*books, TOTAL))):
        spelled(name)
    for table in read_tables(source, options.encoding, lambda table: _header(table) is not None):
        for row, desk in _rows(table, options, spelled, in_money):
            if desks.setdefault(desk.book, desk) != desk:
                raise table.error(f"{quoted(desk.book)} is listed twice. Keep one row.", row)
    return list(desks.values())


def _header(table: Table) -> int | None:
    return find_header(table, lambda row: words.find(row, _COLUMNS["book"]) is not None)


def _rows(
    table: Table, options: ReadOptions, spelled: Spellings, in_money: bool
) -> Iterator[tuple[int, Desk]]:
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
    rows = listed_rows(table, top)
    require_aligned(table, rows, header, columns["book"])
    cells: dict[str, list[str] | list[float | None]] = {
        role: _amounts(table, rows, at, header[at], options, role == "limit" and not in_money)
        if role in ("limit", "nav")
        else [text if role == "benchmark" else spelled(text) for text in table.texts(rows, at)]
        for role, at in columns.items()
    }
    for at, row in enumerate(rows):
        desk = Desk.model_validate({role: own[at] for role, own in cells.items()})
        if not desk.book:
            raise table.error("the book is missing. Fill it in, or remove the row.", row)
        yield row, desk


def _amounts(
    table: Table, rows: Indices, column: int, header: str, options: ReadOptions, is_share: bool
) -> list[float | None]:
    numbers = parse_numbers(table, rows, [column], options.decimal)
    values, signed = numbers.values[:, 0], matches(table.block(rows, [column]), "%")
    if words.says_percent(header) and not signed.any():
        values, signed = hundredths(values), ~signed
    errors = matches(table.block(rows, [column]), "^#")  # A spreadsheet's, which is not "none".
    for row, value, is_percent, is_error in zip(rows, values, signed, errors, strict=True):
        if value <= 0 or math.isinf(value) or is_error:
            raise table.error("must be above 0. Leave it empty if there is none.", row, column)
        if is_share and value >= 1 and not is_percent:
            advice = "the books are in weights, so a limit is a fraction. Write 0.02 or 2%."
            raise table.error(advice, row, column)
        if is_percent and not is_share and not math.isnan(value):
            raise table.error("must be an amount of money, not a percentage.", row, column)
    return [None if math.isnan(value) else value for value in values.tolist()]


def tree_of(books: Sequence[str], stated: Sequence[Desk], total: bool) -> dict[str, Desk]:
    """The portfolio's books, and then each parent after all its children."""
    by_name = {desk.book: desk for desk in stated}

    def desk(name: str) -> Desk:
        own = by_name.get(name, Desk(book=name))
        tops_out = total and not own.parent and name != TOTAL
        return own.model_copy(update={"parent": TOTAL}) if tops_out else own

    depths: dict[str, int] = {}
    for book in books:
        path = [book]
        while parent := desk(path[-1]).parent:
            if parent in path or parent in books:
                raise InputError(_not_a_tree([*path, parent]))
            path.append(parent)
        depths |= {name: len(path) - at for at, name in enumerate(path) if at}
    if total and TOTAL in books:
        raise InputError(_not_a_tree([TOTAL]))
    tree = {name: desk(name) for name in (*books, *sorted(depths, key=lambda name: -depths[name]))}
    for name in list(tree)[len(books) :]:
        navs = [own.nav or math.nan for own in tree.values() if own.parent == name]
        if tree[name].nav is None and not math.isnan(nav := math.fsum(navs)):
            tree[name] = tree[name].model_copy(update={"nav": nav})
    return tree


def _not_a_tree(path: list[str]) -> str:
    if path[-1] in path[:-1]:
        return f"The parents of the books go round in a circle: {listing(path)}. Correct --books."
    return (
        f"The book {quoted(path[-1])} has positions, so it cannot also be the sum of others. "
        "Give one of the two another name."
    )
