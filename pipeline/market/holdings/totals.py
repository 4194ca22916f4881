"""Totals and subtotals: rows that repeat others, and against which those are checked."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.base.names import listing
from pipeline.market.holdings.columns import AMOUNTS
from pipeline.market.holdings.row import Identity, Total
from pipeline.market.holdings.sheet import Sheet
from pipeline.market.holdings.types import looks_like_cash
from pipeline.market.runs import Flags
from pipeline.reading.numbers import Floats

_WORD = (
    "(sub-? ?)?totals?|sum|summe|gesamt|gesamtsumme|gesamtwert|zwischensumme|depotwert|"
    "(sous-|sub)?tota(le|al|ux)|somme|suma|summa|razem"
)
_MENTIONS = rf"(?i)^\W*({_WORD})\b|\b({_WORD})\W*$|^(net assets?( value)?|nav|all( accounts)?)$"
_IS = re.compile(
    rf"(?i)\W*((grand|account|positions?|portfolio|fund|net) )?({_WORD}|all( accounts)?)\W*"
)
# No firm is called like this, as one is called Total.
_SURELY = re.compile(
    r"(?i)sub-? ?total|sous-total|zwischensumme|(grand|account|positions?|portfolio) total"
)


class Totals(NamedTuple):
    are: Flags
    stated: list[Total]


def primary_amounts(sheet: Sheet) -> Floats:
    """The column that totals are likeliest to be in."""
    return sheet.figures(next(role for role in AMOUNTS if sheet.columns.has(role)))


def agrees(stated: float, found: float, count: int = 0) -> bool:
    """Up to the rounding of `count` rows, each to the digits that the total shows."""
    digits = len(f"{stated:.6f}".rstrip("0").partition(".")[2])
    rounding = min(0.5 * 10.0**-digits * (count + 1), 1e-3 * abs(stated))
    return abs(stated - found) <= max(rounding, 1e-6 * abs(stated), 1e-9)


def find_totals(
    sheet: Sheet, identities: Sequence[Identity], repeats: Flags, currencies: Sequence[str]
) -> Totals:
    """A row is one if it is called so or names no security, and the rows that it covers add up.

    `repeats` are the lots, which no total counts beside their summaries.
    """
    amounts, labels = primary_amounts(sheet), _suspects(sheet, identities)
    are = np.zeros(len(sheet), bool)
    if not labels:
        return Totals(are, [])
    counted = ~repeats
    counted[[*labels]] = False
    sums = _Sums(sheet, identities, amounts, counted, labels)
    stated = []
    for at, (label, sure) in labels.items():
        found, count = sums.covering(at) if not math.isnan(amounts[at]) else (math.nan, 0)
        if count and (count > 1 or sure or len(labels) > 1):
            agreement: bool | None = True
        elif sure:
            found = sums.above(at)
            mixed = len({*currencies} - {""}) > 1 or math.isnan(amounts[at])
            agreement = None if mixed else False
        else:
            sums.include(at)
            continue
        are[at] = True
        if not math.isnan(amounts[at]):
            stated.append(
                Total(
                    sheet.table.place(sheet.rows[at]), label, float(amounts[at]), found, agreement
                )
            )
    if are.any():
        sheet.table.note(f"Passed over the total in {sheet.lines(np.flatnonzero(are))}.")
    if wrong := [total for total in stated if total.agrees is False]:
        sheet.warnings.append(
            f"{wrong[0].place}: the file's total is {wrong[0].stated:,.10g}, but its rows add up "
            f"to {wrong[0].found:,.10g}. Rows may be missing or stand twice."
            + f" So with {listing([total.place for total in wrong[1:]], 2)}."
            * (len(wrong) > 1)
        )
    return Totals(are, stated)


def _suspects(sheet: Sheet, identities: Sequence[Identity]) -> dict[int, tuple[str, bool]]:
    """The rows that may be totals, with their labels and whether they are even if wrong."""
    columns = sheet.columns
    naming = {*columns.all_of("asset", "name")}
    said: dict[int, list[tuple[int, str]]] = defaultdict(list)
    for column in range(len(sheet.header)):
        if len(rows := np.flatnonzero(sheet.where(column, _MENTIONS))):
            for at, text in zip(rows.tolist(), sheet.only(rows).cells(column), strict=True):
                said[at].append((column, text))
    groups = {
        text
        for column in columns.all_of("sector", "book", "account", "type", "country")
        for text in sheet.labels(column)
    }
    has_codes = columns.has("asset", "isin", "cusip", "sedol")
    priced = sheet.filled(columns.first("price"))
    counted = sheet.filled(columns.first("quantity")) & columns.has("value", "weight")
    found = {}
    for at, own in enumerate(identities):
        label, texts = own.label, said.get(at, ())
        coded = own.isin or own.cusip or own.sedol or priced[at]
        elsewhere = next(
            (text for column, text in texts if column not in naming and _IS.fullmatch(text)), ""
        )
        if not label:
            if not any(looks_like_cash(text) for text in sheet.table.row(sheet.rows[at])) or texts:
                found[at] = (texts[0][1], True) if texts else ("", False)
        elif any(text == label for _, text in texts) and not coded:
            sure = (
                _SURELY.search(label)
                or elsewhere
                or (has_codes and not own.symbol and not counted[at])
            )
            found[at] = label, bool(sure)
        elif elsewhere and not re.match("(?i)all", elsewhere):
            found[at] = f"{elsewhere} {label}", False
        elif elsewhere == "All Accounts" or (
            not coded
            and not counted[at]
            and (label in groups or (has_codes and not own.symbol))
            and not looks_like_cash(label)
        ):
            found[at] = label, False
    return found


class _Sums:
    """Every sum that a total could stand for: of a run of rows beside it, or of a group."""

    def __init__(
        self,
        sheet: Sheet,
        identities: Sequence[Identity],
        amounts: Floats,
        counted: Flags,
        suspects: dict[int, tuple[str, bool]],
    ) -> None:
        self._amounts, self._counted = np.nan_to_num(amounts), counted
        self._ends = np.array([0, *suspects, len(sheet)])
        roles = (
            "book",
            "account",
            "date",
            "sector",
            "type",
            "currency",
            "quote_currency",
            "country",
            "side",
        )
        self._keys = [sheet.cells(column) for column in sheet.columns.all_of(*roles)]
        self._keys.append([own.label for own in identities])
        self._labels = {at: label for at, (label, _) in suspects.items()}
        self._running = np.r_[0, np.cumsum(self._amounts * self._counted)]
        self._counts = np.r_[0, np.cumsum(self._counted)]
        self._groups: dict[tuple[int, ...], dict[Hashable, list[float]]] = {}

    def include(self, at: int) -> None:
        """It is a holding after all, and later totals count it."""
        self._counted[at] = True
        self._running[at + 1 :] += self._amounts[at]
        self._counts[at + 1 :] += 1
        for pattern, sums in self._groups.items():
            sums[tuple(self._keys[key][at] for key in pattern)].append(self._amounts[at])

    def covering(self, at: int) -> tuple[float, int]:
        """The sum that agrees with this row, and how many rows it has; none if there is none."""
        stated = float(self._amounts[at])
        return next(
            (
                (found, count)
                for found, count in self._candidates(at)
                if count and agrees(stated, found, count)
            ),
            (math.nan, 0),
        )

    def above(self, at: int) -> float:
        """Of the rows since the last total, or of all of them if there are none."""
        start = self._ends[np.searchsorted(self._ends, at) - 1] if at else 0
        return float(
            self._running[at] - self._running[start]
            if self._counts[at] > self._counts[start]
            else self._running[-1]
        )

    def _candidates(self, at: int) -> Iterator[tuple[float, int]]:
        yield float(self._running[-1]), int(self._counts[-1])
        given = tuple(
            key
            for key, texts in enumerate(self._keys)
            if texts[at] and not re.search(_MENTIONS, texts[at])
        )
        bare = re.sub(
            rf"(?i)^\W*({_WORD})\b\W*((for|of) )?|\W*\b({_WORD})\W*$", "", self._labels[at]
        )
        yield self._group(given, tuple(self._keys[key][at] for key in given))
        shared = tuple(key for key in given if key != len(self._keys) - 1)
        cells = tuple(self._keys[key][at] for key in shared)
        yield self._group(shared, cells)
        for key in range(len(self._keys)):
            yield self._group((*shared, key), (*cells, bare))
        sums = np.abs(self._running[self._ends] - self._running[at])
        signed = (self._running[self._ends] - self._running[at]) * np.sign(self._ends - at)
        for end in np.argsort(np.abs(sums - abs(self._amounts[at])), kind="stable")[:4]:
            yield float(signed[end]), int(abs(self._counts[self._ends[end]] - self._counts[at]))

    def _group(self, pattern: tuple[int, ...], cells: tuple[str, ...]) -> tuple[float, int]:
        if pattern not in self._groups:
            sums = self._groups[pattern] = defaultdict(list)
            for at in np.flatnonzero(self._counted).tolist():
                sums[tuple(self._keys[key][at] for key in pattern)].append(self._amounts[at])
        own = self._groups[pattern].get(cells, [])
        return math.fsum(own), len(own)
