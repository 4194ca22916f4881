"""Rows that repeat others and must not count twice: totals, and lots beside their summary."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.base.names import listing
from pipeline.instruments.cash import looks_like_cash
from pipeline.market.day_runs import Flags
from pipeline.portfolio.holdings.columns import AMOUNTS, LOTS
from pipeline.portfolio.holdings.row import Identity, Total
from pipeline.portfolio.holdings.sheet import Sheet
from pipeline.reading import words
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
_TICKER = re.compile("[A-Z0-9]{1,4}")
_GROUPS = ("sector", "book", "account", "type", "country")
_LOT = re.compile(r"(?i)(tax|open)?[ _]?(lots?|details?)([ _#]*\d+)?")
_SUMMARY = re.compile(r"(?i)summary|position|holding|aggregate|consolidated|(sub)?total")


class _Suspect(NamedTuple):
    label: str
    sure: bool
    """Whether it is a total even if it does not add up."""
    of_its_security: bool = False
    """Whether it names a security, so that it can be the total of only that."""


class Totals(NamedTuple):
    are: Flags
    stated: list[Total]


def _primary_amounts(sheet: Sheet) -> Floats:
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
    amounts, suspects = _primary_amounts(sheet), _suspects(sheet, identities)
    are, stated = np.zeros(len(sheet), bool), list[Total]()
    if not suspects:
        return Totals(are, stated)
    counted = ~repeats
    counted[[*suspects]] = False
    sums = _Sums(sheet, identities, amounts, counted, suspects)
    held = sheet.filled(sheet.columns.first("quantity"))
    verdict = None if len({*currencies} - {""}) > 1 else False
    for at, (label, sure, _) in suspects.items():
        amount, place = float(amounts[at]), sheet.table.place(sheet.rows[at])
        found, count = sums.covering(at)
        if not math.isnan(amount) and (count > 1 or (count and (sure or len(suspects) > 1))):
            are[at] = True
            stated.append(Total(place, label, amount, found, True))
            continue
        # A bare Total that does not add up is a firm if the market data has it.
        if not math.isnan(amount) and (sure or _IS.fullmatch(label)):
            stated.append(Total(place, label, amount, sums.above(at), verdict))
        if sure or (label and math.isnan(amount) and _IS.fullmatch(label) and not held[at]):
            are[at] = True
        else:
            sums.include(at)
    if are.any():
        sheet.table.note(f"Passed over the total in {sheet.lines(np.flatnonzero(are))}.")
    return Totals(are, stated)


def is_called_total(label: str) -> bool:
    return bool(re.search(_MENTIONS, label))


def _suspects(sheet: Sheet, identities: Sequence[Identity]) -> dict[int, _Suspect]:
    """The rows that may be totals."""
    columns = sheet.columns
    said: dict[int, dict[int, str]] = defaultdict(dict)
    for column in range(len(sheet.header)):
        if len(rows := np.flatnonzero(sheet.where(column, _MENTIONS))):
            for at, text in zip(rows.tolist(), sheet.only(rows).cells(column), strict=True):
                said[at][column] = text
    groups = {text for column in columns.all_of(*_GROUPS) for text in sheet.labels(column)}
    # A firm may have such a name, and a book of one's own may be called Total.
    excused = columns.all_of("asset", "name", "book")
    has_codes = columns.has("asset", "isin", "cusip", "sedol")
    priced = sheet.filled(columns.first("price")).tolist()
    counted = (sheet.filled(columns.first("quantity")) & columns.has("value", "weight")).tolist()
    found = {}
    for at, identity in enumerate(identities):
        label, texts = identity.label, said.get(at)
        if label and not texts and label not in groups:
            continue
        texts = texts or {}
        # ALL, SUM and IT are tickers. Only the last row may be a SUM.
        is_ticker = _TICKER.fullmatch(label) and (label, at) != ("SUM", len(sheet) - 1)
        coded = identity.isin or identity.cusip or identity.sedol or priced[at] or is_ticker
        beside = [
            text for column, text in texts.items() if column not in excused and _IS.fullmatch(text)
        ]
        if not label and texts:
            found[at] = _Suspect(next(iter(texts.values())), True)
        elif not label and not any(map(looks_like_cash, sheet.table.row(sheet.rows[at]))):
            found[at] = _Suspect("", False)
        elif label in texts.values() and not coded:
            bare = has_codes and not identity.symbol and not counted[at]
            found[at] = _Suspect(label, bool(_SURELY.search(label) or beside or bare))
        elif beside:
            found[at] = _Suspect(f"{beside[0]} {label}", False, True)
        elif label in groups and not (coded or counted[at] or looks_like_cash(label)):
            found[at] = _Suspect(label, False)
    return found


class _Sums:
    """Every sum that a total could stand for: of a run of rows beside it, or of a group."""

    def __init__(
        self,
        sheet: Sheet,
        identities: Sequence[Identity],
        amounts: Floats,
        counted: Flags,
        suspects: dict[int, _Suspect],
    ) -> None:
        self._amounts, self._counted = np.nan_to_num(amounts), counted
        self._ends = np.array([0, *suspects, len(sheet)])
        roles = (*_GROUPS, "date", "currency", "quote_currency", "side")
        self._keys = [sheet.cells(column) for column in sheet.columns.all_of(*roles)]
        self._keys.append([identity.label for identity in identities])
        self._suspects = suspects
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
        given = tuple(
            key
            for key, texts in enumerate(self._keys)
            if texts[at] and (key == len(self._keys) - 1 or not re.search(_MENTIONS, texts[at]))
        )
        bare = re.sub(
            rf"(?i)^\W*({_WORD})\b\W*((for|of) )?|\W*\b({_WORD})\W*$", "", self._suspects[at].label
        )
        yield self._group(given, tuple(self._keys[key][at] for key in given))
        if self._suspects[at].of_its_security:
            return
        yield float(self._running[-1]), int(self._counts[-1])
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
        members = self._groups[pattern].get(cells, [])
        return math.fsum(members), len(members)


def find_lots(sheet: Sheet, identities: Sequence[Identity]) -> Flags:
    """By a column that says which rows are lots, or that only lots fill in."""
    for column in sheet.columns.spare + sheet.columns.all_of("type", "sector"):
        labels = sheet.labels(column)
        if any(map(_LOT.fullmatch, labels)) and all(
            _LOT.fullmatch(text) or _SUMMARY.fullmatch(text) for text in labels
        ):
            sheet.uses[column] = "lot or summary"
            for places in sheet.columns.of.values():
                places[:] = [other for other in places if other != column]
            marked = np.array([bool(_LOT.fullmatch(text)) for text in sheet.cells(column)])
            return _lots(sheet, identities, marked, said=True)
    for column in sheet.columns.spare:
        if re.search(LOTS, words.key(sheet.header[column])):
            is_number = "lot" in words.key(sheet.header[column])  # Else it must be a date.
            marked = sheet.where(column, r"\d" if is_number else r"\d{8}|\d[-/.]\w+[-/.]\d|\pL \d")
            if (
                marked.any()
                and not marked.all()
                and (lots := _lots(sheet, identities, marked, said=False)).any()
            ):
                sheet.uses[column] = "lot or summary"
                return lots
    return np.zeros(len(sheet), bool)


def _repeated(sheet: Sheet, identities: Sequence[Identity], marked: Flags) -> list[list[int]]:
    """The rows of each security in each account. A lot without a name is the row's above it."""
    roles = ("book", "account", "date")
    places = [sheet.cells(sheet.columns.first(role)) for role in roles]
    labels = [identity.label for identity in identities]
    if all(labels) and len({*zip(labels, *places, strict=True)}) == len(sheet):
        return []
    named = np.array([*map(bool, labels)])
    for column in sheet.columns.all_of("isin", "quote_currency", "exchange"):
        if sheet.filled(column)[named].all():  # Two firms may share a ticker.
            places.append(sheet.cells(column))
    groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
    key: tuple[str, ...] = ()
    for at, (identity, *place) in enumerate(zip(identities, *places, strict=True)):
        if identity.label or not marked[at]:
            key = (identity.label, *place)
        groups[key].append(at)
    return [rows for key, rows in groups.items() if len(rows) > 1 and key and key[0]]


def _lots(sheet: Sheet, identities: Sequence[Identity], marked: Flags, *, said: bool) -> Flags:
    """The marked rows that have a summary. Unless they are `said` to be lots, they must add up."""
    amounts, quantities = _primary_amounts(sheet), sheet.figures("quantity")
    found, wrong = np.zeros(len(sheet), bool), []
    several = False
    for rows in _repeated(sheet, identities, marked):
        lots, summaries = [at for at in rows if marked[at]], [at for at in rows if not marked[at]]
        if lots and summaries:
            add_up = any(
                agrees(math.fsum(figures[summaries]), math.fsum(figures[lots]), len(lots))
                for figures in (amounts, quantities)
            )
            found[lots] = said or add_up
            several |= add_up and len(lots) > 1
            if said and not add_up:
                wrong.append(identities[summaries[0]].label)
    if found.any():
        sheet.table.note(
            f"Passed over lots that have a summary: {sheet.lines(np.flatnonzero(found))}."
        )
    if not said and found.any() and not several:
        sheet.warn(
            f"{sheet.lines(np.flatnonzero(found))} has the amount of another row of its asset, and "
            "is taken for its only lot. If both are held, add a column 'level' that says 'lot'."
        )
    if wrong:
        sheet.warn(f"the lots of {listing(wrong)} do not add up to the summary, which is used.")
    return found


def check_unmarked_summaries(sheet: Sheet, identities: Sequence[Identity]) -> None:
    """Lots of 100, 200 and 300 may be just that. If every position looks so, they are not."""
    if not (groups := _repeated(sheet, identities, np.zeros(len(sheet), bool))):
        return
    amounts = _primary_amounts(sheet)
    summed = [rows for rows in groups if _one_is_the_sum(amounts[rows])]
    several = [rows for rows in summed if len(rows) > 2]
    names = listing([identities[rows[0]].label for rows in several])
    if several and 1 < len(summed) == len(groups):
        raise sheet.error(
            f"for {names}, one row is the sum of the others: it may be their summary. Keep the "
            "summaries or the lots; if all are lots, add a column 'level' that says 'lot'.",
            several[0][0],
        )
    if several:
        sheet.warn(
            f"for {names}, one row is the sum of the others. All are added up: remove it if it is "
            "their summary."
        )
    elif len(summed) > 1 and 2 * len(summed) == len(sheet):
        sheet.warn("every row stands twice, and both are counted. Remove one if they are copies.")


def _one_is_the_sum(amounts: Floats) -> bool:
    half = math.fsum(amounts) / 2
    return bool(half) and any(
        math.isclose(amount, half, rel_tol=1e-6, abs_tol=0.005 * (abs(half) > 10))
        for amount in amounts.tolist()
    )
