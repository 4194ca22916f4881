"""Read a portfolio: weights, values or quantities; constant or dated; one book or several."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.base.errors import InputError
from pipeline.base.names import listing
from pipeline.base.options import DEFAULTS, ReadOptions
from pipeline.market.holdings.terms import read_terms
from pipeline.market.portfolio import DEFAULT_BOOK, Holding, Measure, Portfolio, Snapshot, Terms
from pipeline.market.runs import Flags
from pipeline.reading import words
from pipeline.reading.dates import parse_dates
from pipeline.reading.labels import Spellings, sector_paths
from pipeline.reading.layout import (
    asset_column,
    date_columns,
    find_header,
    listed_rows,
    require_aligned,
)
from pipeline.reading.numbers import (
    Floats,
    Numbers,
    currency_codes,
    hundredths,
    matches,
    parse_numbers,
)
from pipeline.reading.quotes import table_quotes
from pipeline.reading.sources import Source, read_tables, source_name
from pipeline.reading.table import Indices, Table, quoted

# Weights whose sizes add up to more are percentages or amounts of money under the wrong header.
LARGEST_GROSS_WEIGHT = 10

_MEASURES: dict[Measure, words.Words] = {
    "value": words.MONEY,
    "quantity": words.QUANTITY,
    "weight": words.WEIGHT,
}
# What each type's amount is taken from, the most preferred first.
_AMOUNTS: dict[str, tuple[Measure, ...]] = {
    "stock": ("value", "notional", "quantity"),
    "cash": ("value", "notional", "quantity"),
    "future": ("notional", "quantity", "value"),
    "bond": ("quantity", "value", "notional"),
    **dict.fromkeys(("forward", "swap", "call", "put"), ("quantity", "notional", "value")),
}
_LONG = ("long", "l", "buy", "b", "kauf", "achat", "compra", "acquisto", "koop")
_SHORT = ("short", "s", "sell", "verkauf", "vente", "venta", "venda", "vendita", "verkoop")
_SIGNS = dict.fromkeys(_LONG, 1) | dict.fromkeys(_SHORT, -1)


class _Line(NamedTuple):
    place: str
    measure: Measure
    book: str
    start: date
    asset: str
    amount: float
    proxy: str = ""
    type: str = "stock"
    terms: Terms = Terms()
    sector: tuple[str, ...] = ()


def read_portfolio(
    source: "Source | Mapping[str, float] | pd.Series | None", options: ReadOptions = DEFAULTS
) -> Portfolio:
    """None gives equal weights. A dict or Series holds weights, unless the Series' name differs."""
    if source is None:
        return Portfolio()
    if isinstance(source, Mapping):
        source = pd.Series(source)
    if isinstance(source, pd.Series):
        named = source.name if _amount_column([str(source.name)]) else "weight"
        measure = source.attrs.get("measure", named)
        source = pd.DataFrame({"asset": source.index, measure: source.to_numpy()})
    lines: list[_Line] = []
    notes: list[str] = []
    seen: dict[tuple[str, date], str] = {}
    spelled = Spellings()
    for table in read_tables(source, options.encoding, lambda table: _header(table) is not None):
        top = _header(table)
        typed = _wide(table, options) if top is None else _long(table, top, options)
        own = [line._replace(book=spelled(line.book)) for line in typed]
        for line in own:
            if seen.setdefault((line.book, line.start), table.name) != table.name:
                raise table.error(
                    f"holds the same book and date as {seen[line.book, line.start]}. "
                    "Give one file, or tell them apart by a 'date' or 'book' column."
                )
        lines += own
        notes += table.notes
    return _portfolio(source_name(source), lines, notes)


def _amount_column(header: list[str]) -> tuple[Measure, int] | None:
    for measure, names in _MEASURES.items():
        if (column := words.find(header, names)) is not None:
            return measure, column
    return None


def _header(table: Table) -> int | None:
    def fits(row: list[str]) -> bool:
        return bool(_amount_column(row)) and asset_column(row) is not None

    return find_header(table, fits)


def _long(table: Table, top: int, options: ReadOptions) -> Iterator[_Line]:
    header = table.row(top)
    asset, found = asset_column(header), _amount_column(header)
    assert asset is not None
    assert found is not None
    measure, column = found
    if sum(len(words.ranked(header, names)) for names in _MEASURES.values()) > 1:
        if [*map(words.key, header)].count(words.key(header[column])) > 1:
            raise table.error(
                f"two columns are headed like {quoted(header[column])}. Keep one.", top
            )
        table.note(f"Positions are taken from the column {header[column]!r}.")
    rows = listed_rows(table, top)
    require_aligned(table, rows, header, column)
    numbers = parse_numbers(table, rows, [column], options.decimal)
    rows, _ = _without_total(table, rows, numbers.values[:, 0], asset)

    def optional(names: words.Words, default: str = "") -> list[str]:
        at = words.find(header, names)
        return [default] * len(rows) if at is None else table.texts(rows, at)

    types = [text.casefold() for text in optional(("type", "assetclass"))]
    types = ["stock" if text in ("", "equity", *_SIGNS) else text for text in types]
    for row, kind in zip(rows, types, strict=True):
        if kind not in _AMOUNTS:
            raise table.error(
                f"the type {quoted(kind)} is not known. Write one of {listing([*_AMOUNTS], 8)}.",
                row,
            )
    measures, amounts = _row_amounts(table, rows, header, types, options)
    shares = [pair == ("stock", "quantity") for pair in zip(types, measures, strict=True)]
    _require_single_units(table, rows[shares], header, options)
    terms = read_terms(table, rows, header, types, options)
    currencies = ["".join(currency_codes([text])) for text in optional(words.CURRENCY)]
    if len(symbols := currency_codes(numbers.currencies)) > 1 and not any(currencies):
        raise table.error(
            f"positions are in {listing(symbols)}. Give each one currency in a column."
        )
    sectors = sector_paths([[text] for text in optional(words.SECTOR)])
    books, sides = optional(words.BOOK, DEFAULT_BOOK), _sides(table, rows, header)
    names, proxies = table.texts(rows, asset), optional(("proxy",))
    starts = _starts(table, rows, header, [*zip(books, names, strict=True)], options)
    short_elsewhere = _short_elsewhere(table, rows, header, column)
    for at, row in enumerate(rows):
        for what, text in (("asset", names[at]), ("book", books[at])):
            if not text:
                raise table.error(f"the {what} is missing. Fill it in, or remove the row.", row)
        amount = _signed(table, row, float(amounts[at]), sides[at])
        if amount > 0 and short_elsewhere[at]:
            raise table.error(
                f"the {measure} is positive, but another column shows a short position. "
                "Give both the same sign.",
                row,
                column,
            )
        yield _Line(
            table.place(row),
            measures[at],
            books[at],
            starts[at],
            names[at],
            amount,
            proxies[at],
            types[at],
            Terms(measures[at], currencies[at], place=table.place(row), **terms[at]),
            sectors[at],
        )


def _row_amounts(
    table: Table, rows: Indices, header: list[str], types: list[str], options: ReadOptions
) -> tuple[list[Measure], list[float]]:
    notional = ("notional", "exposure")
    names = _MEASURES | {
        "value": tuple(w for w in words.MONEY if w not in notional),
        "notional": notional,
    }
    given = {}
    for measure, own in names.items():
        if (at := words.find(header, own)) is not None and not (measure == "weight" and given):
            given[measure] = at
    if "notional" in given:
        given.pop("weight", None)
    values = {
        measure: _amounts(
            table, rows, header[at], at, measure, parse_numbers(table, rows, [at], options.decimal)
        )
        for measure, at in given.items()
    }
    measures: list[Measure] = []
    amounts = []
    for at, kind in enumerate(types):
        filled = [
            m for m in (*_AMOUNTS[kind], "weight") if m in values and not math.isnan(values[m][at])
        ]
        if not filled:
            raise table.error(
                f"the {next(iter(given))} is missing. Write 0 if nothing is held.", rows[at]
            )
        measure = filled[0]
        amounts.append(float(values[measure][at]))
        if measure != "weight" and (kind == "cash" or (kind, measure) == ("stock", "notional")):
            measure = "value"
        elif measure == "notional" and kind in ("bond", "swap", "forward"):
            measure = "quantity"
        elif (kind, measure) == ("future", "value"):
            measure = "notional"
        measures.append(measure)
    return measures, amounts


def _starts(
    table: Table,
    rows: Indices,
    header: list[str],
    positions: list[tuple[str, str]],
    options: ReadOptions,
) -> list[date]:
    """The close from which each row is held. Trades must not pass for holdings."""
    column, repeats = words.find(header, words.DATE), len({*positions}) < len(positions)
    if column is None:
        column = next(iter(date_columns(table)), None)
        if column is None or not (repeats or words.is_unnamed(header[column])):
            return [date.min] * len(rows)
        if not words.is_unnamed(header[column]):
            raise table.error(
                f"assets repeat, and {quoted(header[column])} holds dates. If each date lists the "
                "whole book, head the column 'date'; to add the rows up, remove it."
            )
    starts: list[date] = parse_dates(table, rows, column, options).tolist()
    days = len({*starts})
    bought = days > max(2, len(rows) / 2) and not repeats
    if bought or (days > 1 and words.key(header[column]) == "tradedate"):
        raise table.error(
            "the rows look like trades, but each date must list the whole book. For constant "
            "holdings, remove the dates; else repeat every position under each 'date', 0 if closed."
        )
    table.note("Each date lists the whole book, held from that day's close until its next date.")
    return starts


def _amounts(
    table: Table, rows: Indices, header: str, column: int, measure: Measure, numbers: Numbers
) -> Floats:
    amounts, signs = numbers.values[:, 0], numbers.percent_signs[0]
    if measure != "weight" and (signs or words.says_percent(header)):
        raise table.error(f"a {measure} cannot be in percent. Head the column 'weight'.")
    if words.says_percent(header) and not signs:
        if np.abs(amounts).sum() <= 2:  # a spreadsheet shows 0.25 as 25%
            raise table.error(
                f"{quoted(header)} says percent, but the weights look like fractions. "
                "Head the column 'weight', and give any percentage its sign, as in 0.5%."
            )
        return hundredths(amounts)
    return amounts


def _without_total(
    table: Table, rows: Indices, amounts: Floats, asset: int
) -> tuple[Indices, Floats]:
    """Total is also a company, so the row must add up as well."""
    label = words.key(table.row(rows[-1])[asset])
    adds_up = math.isclose(amounts[-1], amounts[:-1].sum(), rel_tol=1e-3, abs_tol=1e-9)
    if len(rows) > 2 and label in ("", *words.TOTAL) and adds_up:
        table.note(f"Passed over the total in {table.unit} {table.lines[rows[-1]]}.")
        return rows[:-1], amounts[:-1]
    return rows, amounts


def _sides(table: Table, rows: Indices, header: list[str]) -> list[str]:
    """Under whatever header: a short position must not pass for a long one."""
    named = words.ranked(header, words.SIDE)
    for column in named or (
        at for at, text in enumerate(header) if words.key(text) not in words.BOOK
    ):
        sides = {text.casefold() for text in table.distinct(rows, column)[0]} - {""}
        if named or (sides <= _SIGNS.keys() and sides & {*_SHORT} - {"s"}):
            return table.texts(rows, column)
        if sides in ({"l", "s"}, {"b", "s"}) and column != asset_column(header):
            raise table.error(
                f"the letters under {quoted(header[column])} may mean long and short. If they do, "
                "head the column 'side'; if not, remove it."
            )
    return [""] * len(rows)


def _short_elsewhere(table: Table, rows: Indices, header: list[str], used: int) -> Flags:
    """Statements often sign the quantity, and give the value as a size."""
    others = [
        at for names in _MEASURES.values() for at in words.ranked(header, names) if at != used
    ]
    negative = matches(table.block(rows, others), r"^\D*[-(\x{2212}].*[1-9]|[1-9].*-$")
    return np.asarray(negative.reshape(len(rows), len(others)).any(axis=1))


def _require_single_units(
    table: Table, rows: Indices, header: list[str], options: ReadOptions
) -> None:
    for column in words.ranked(header, words.MULTIPLIER):
        sizes = parse_numbers(table, rows, [column], options.decimal).values[:, 0]
        if (other := ~np.isnan(sizes) & (sizes != 1)).any():
            raise table.error(
                "a quantity is valued at the price alone. Multiply it by this number and remove "
                "the column, or give values.",
                rows[other.argmax()],
                column,
            )


def _signed(table: Table, row: int, amount: float, side: str) -> float:
    if not side:
        return amount
    sign = _SIGNS.get(side.casefold())
    if sign is None or (sign > 0 and amount < 0):
        raise table.error(
            f"the side {quoted(side)} does not fit the amount {amount:g}. Write long or short.", row
        )
    return sign * abs(amount)


def _wide(table: Table, options: ReadOptions) -> Iterator[_Line]:
    """A date and one column of weights for each asset."""
    advice = (
        "Head the columns 'asset' and one of 'weight', 'value' or 'quantity'; "
        "'book' and 'date' are optional."
    )
    if not date_columns(table):
        raise table.error(f"found no header that says what the amounts are. {advice}")
    quotes = table_quotes(table, options.model_copy(update={"field": None}))
    if (np.abs(quotes.values) > 1).any() or any(quotes.fields):
        raise table.error(
            f"only weights between -1 and 1 can be given as one column for each asset. {advice}"
        )
    table.note("Read one column of weights for each asset; a blank means not held.")
    for day, weights in zip(quotes.dates.tolist(), quotes.values, strict=True):
        if np.isnan(weights).all():
            raise table.error(
                f"{day} has no weights. Write 0 for an empty book, or remove the row."
            )
        for asset, weight in zip(quotes.assets, np.nan_to_num(weights).tolist(), strict=True):
            yield _Line(table.name, "weight", DEFAULT_BOOK, day, asset, weight)


def _portfolio(name: str, lines: list[_Line], notes: list[str]) -> Portfolio:
    measures = {line.measure for line in lines}
    measure = lines[0].measure if len(measures) == 1 else "value"
    books: dict[str, dict[date, list[_Line]]] = defaultdict(lambda: defaultdict(list))
    for line in lines:
        if (line.measure == "weight") != (lines[0].measure == "weight"):
            raise InputError(
                f"{line.place}: a {line.measure} follows a {lines[0].measure}. Use one kind."
            )
        books[line.book][line.start].append(line)
    if not any(line.amount for line in lines):
        raise InputError(f"{name}: every {measure} is 0. Give at least one position.")
    holdings = {
        book: tuple(_snapshot(dated[start], notes) for start in sorted(dated))
        for book, dated in books.items()
    }
    warnings = []
    if measure == "weight":
        for book, snapshots in holdings.items():
            warnings += _weight_warnings(name, book, snapshots)
    return Portfolio(name, measure, holdings, tuple(dict.fromkeys(notes)), tuple(warnings))


def _snapshot(lines: list[_Line], notes: list[str]) -> Snapshot:
    lots: dict[tuple[str, str, Terms], list[_Line]] = defaultdict(list)
    for line in lines:
        lots[line.asset, line.type, line.terms].append(line)
    holdings = []
    for (asset, kind, terms), own in lots.items():
        if len(proxies := {line.proxy for line in own} - {""}) > 1:
            raise InputError(f"{own[-1].place}: {quoted(asset)} has two proxies. Keep one.")
        if len(own) > 1:
            notes.append(f"The rows for {asset!r} are added up.")
        if total := math.fsum(line.amount for line in own):
            holdings.append(Holding(asset, total, "".join(proxies), kind, terms, own[0].sector))
    return Snapshot(lines[0].start, tuple(sorted(holdings, key=lambda holding: holding.asset)))


def _weight_warnings(name: str, book: str, snapshots: tuple[Snapshot, ...]) -> list[str]:
    weights = [[holding.amount for holding in snapshot.holdings] for snapshot in snapshots]
    gross = max(sum(map(abs, own)) for own in weights)
    if gross > LARGEST_GROSS_WEIGHT:
        raise InputError(
            f"{name}: the sizes of the weights of {book!r} add up to {gross:g}. If they are "
            "percentages, head the column 'weight %'; if they are money, head it 'value'."
        )
    totals = (round(math.fsum(own), 3) for own in weights)
    # Fully invested, market-neutral and fully short books are surely meant.
    odd = [total for total in totals if total not in (1, 0, -1)]
    return [f"The weights of {book!r} add up to {net:g}, and are used as given." for net in odd[:1]]
