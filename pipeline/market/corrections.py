"""Repairs that a person has reviewed. Nothing else ever alters a quoted value."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pipeline.base.errors import InputError
from pipeline.base.names import asset_index
from pipeline.base.options import Kind, ReadOptions
from pipeline.market.findings import Finding
from pipeline.reading import words
from pipeline.reading.dates import parse_dates
from pipeline.reading.layout import find_header, listed_rows, require_aligned
from pipeline.reading.numbers import parse_numbers
from pipeline.reading.quotes import Quotes
from pipeline.reading.sources import read_tables
from pipeline.reading.table import Table, quoted

_ACTIONS = ("replace", "missing", "split", "scale", "holiday", "accept")
_COLUMNS = (words.DATE, words.ASSET, ("action",))


@dataclass(frozen=True)
class Correction:
    place: str
    date: np.datetime64
    asset: str
    action: str
    value: float
    has_percent_sign: bool = False

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")


def read_corrections(options: ReadOptions) -> list[Correction]:
    """With assets named as they were typed."""
    if options.corrections is None:
        return []
    tables = read_tables(options.corrections, options.encoding, _has_header, may_be_empty=True)
    return [correction for table in tables for correction in _parse(table, options)]


def for_prices(corrections: list[Correction], quotes: Quotes, kind: Kind) -> list[Correction]:
    """Those within the dates of `quotes`, with assets named as there."""
    within = (row for row in corrections if quotes.dates[0] <= row.date <= quotes.dates[-1])
    return distinct(_checked(correction, quotes, kind) for correction in within)


def distinct(corrections: Iterable[Correction]) -> list[Correction]:
    found: dict[object, Correction] = {}
    for correction in corrections:
        action = "replace" if correction.action == "missing" else correction.action
        key = (correction.date, correction.asset, action)
        if found.setdefault(key, correction) is not correction:
            raise correction.error(f"repeats {found[key].place}. Remove one.")
    return list(found.values())


def require_complete(correction: Correction) -> None:
    """What holds whichever series it is for."""
    action, value, error = correction.action, correction.value, correction.error
    if action not in _ACTIONS:
        raise error(f"{quoted(action)} is not an action. Use one of {', '.join(_ACTIONS)}.")
    if action == "split" and not value > 0:
        raise error("a split needs the new shares for each old one: 2 for a 2-for-1 split.")
    if action == "scale" and not value > 0:
        raise error("'scale' needs a positive factor: 100 turns pounds into pence.")
    if action not in ("split", "scale", "replace") and not np.isnan(value):
        raise error(f"{action!r} takes no value. Leave it empty, or use 'replace'.")
    if action == "holiday" and correction.asset:
        raise error("a holiday applies to all assets. Leave the asset empty, or use 'missing'.")


def accept(findings: list[Finding], corrections: list[Correction]) -> list[Finding]:
    """Mark the findings that begin on the date of an `accept` for their asset."""
    accepted = {(c.asset, c.date) for c in corrections if c.action == "accept"}
    return [replace(f, accepted=f.suspect and (f.asset, f.start) in accepted) for f in findings]


def _header(table: Table) -> int | None:
    return find_header(table, lambda row: all(words.ranked(row, names) for names in _COLUMNS))


def _has_header(table: Table) -> bool:
    return _header(table) is not None


def _parse(table: Table, options: ReadOptions) -> list[Correction]:
    top = _header(table)
    if top is None:
        raise table.error("a corrections file needs the header date,asset,action,value.")
    header, rows = table.row(top), listed_rows(table, top, may_be_empty=True)
    date, asset, action = (words.ranked(header, names)[0] for names in _COLUMNS)
    require_aligned(table, rows, header, 0)
    value = words.ranked(header, words.VALUE)[:1] or [table.width]  # beyond the table is blank
    return [
        Correction(table.place(row), day, name, verb.casefold(), float(number), "%" in text)
        for row, day, name, verb, text, number in zip(
            rows.tolist(),
            parse_dates(table, rows, date, options),
            table.texts(rows, asset),
            table.texts(rows, action),
            table.texts(rows, value[0]),
            parse_numbers(table, rows, value, options.decimal).values[:, 0],
            strict=True,
        )
    ]


def _checked(correction: Correction, quotes: Quotes, kind: Kind) -> Correction:
    action, name, error = correction.action, correction.asset, correction.error
    require_complete(correction)
    if correction.date not in quotes.dates:
        raise error(f"{quotes.name} has no row for {correction.date}. Check the date.")
    floor = {"prices": 0, "simple-returns": -1, "log-returns": -np.inf}[kind]
    if action == "replace" and not correction.value > floor:
        raise error("'replace' needs a value: a positive price, or a return as a fraction.")
    if not name and action in ("holiday", "accept"):
        return correction
    index = asset_index(quotes.assets)
    if (column := index.find(name)) is None:
        raise error(f"{quotes.name} has no asset {quoted(name)}. Check it.{index.hint(name)}")
    return replace(correction, asset=quotes.assets[column])
