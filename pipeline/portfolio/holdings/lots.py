"""Lots that stand beside the summary of their position, and must not be counted twice."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pipeline.base.names import listing
from pipeline.market.day_runs import Flags
from pipeline.portfolio.holdings import vocabulary
from pipeline.portfolio.holdings.row import Identity
from pipeline.portfolio.holdings.sheet import Sheet
from pipeline.portfolio.holdings.totals import agrees, primary_amounts
from pipeline.reading import words
from pipeline.reading.numbers import Floats

_LOT = re.compile(r"(?i)(tax|open)?[ _]?(lots?|details?)([ _#]*\d+)?")
_SUMMARY = re.compile(r"(?i)summary|position|holding|aggregate|consolidated|(sub)?total")


def find_lots(sheet: Sheet, identities: Sequence[Identity]) -> Flags:
    """By a column that says which rows are lots, or that only lots fill in."""
    for column in sheet.columns.spare + sheet.columns.all_of("type", "sector"):
        labels = sheet.labels(column)
        if any(map(_LOT.fullmatch, labels)) and all(
            _LOT.fullmatch(text) or _SUMMARY.fullmatch(text) for text in labels
        ):
            sheet.uses[column] = "lot or summary"
            for own in sheet.columns.of.values():
                own[:] = [other for other in own if other != column]
            return _lots(
                sheet,
                identities,
                np.array([bool(_LOT.fullmatch(text)) for text in sheet.cells(column)]),
                said=True,
            )
    for column in sheet.columns.spare:
        if re.search(vocabulary.LOTS, words.key(sheet.header[column])):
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


def _positions(sheet: Sheet, identities: Sequence[Identity], marked: Flags) -> list[list[int]]:
    """The rows of each security in each account. A lot without a name is the row's above it."""
    roles = ("book", "account", "date")
    places = [sheet.cells(sheet.columns.first(role)) for role in roles]
    labels = [own.label for own in identities]
    if all(labels) and len({*zip(labels, *places, strict=True)}) == len(sheet):
        return []
    named = np.array([*map(bool, labels)])
    for column in sheet.columns.all_of("isin", "quote_currency", "exchange"):
        if sheet.filled(column)[named].all():  # Two firms may share a ticker.
            places.append(sheet.cells(column))
    groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
    key: tuple[str, ...] = ()
    for at, (own, *place) in enumerate(zip(identities, *places, strict=True)):
        if own.label or not marked[at]:
            key = (own.label, *place)
        groups[key].append(at)
    return [rows for key, rows in groups.items() if len(rows) > 1 and key and key[0]]


def _lots(sheet: Sheet, identities: Sequence[Identity], marked: Flags, *, said: bool) -> Flags:
    """The marked rows that have a summary. Unless they are `said` to be lots, they must add up."""
    amounts, quantities = primary_amounts(sheet), sheet.figures("quantity")
    found, wrong = np.zeros(len(sheet), bool), []
    several = False
    for rows in _positions(sheet, identities, marked):
        lots, summaries = [at for at in rows if marked[at]], [at for at in rows if not marked[at]]
        if lots and summaries:
            add_up = any(
                agrees(math.fsum(own[summaries]), math.fsum(own[lots]), len(lots))
                for own in (amounts, quantities)
            )
            found[lots] = said or add_up
            several |= add_up and len(lots) > 1
            wrong += [identities[summaries[0]].label] * (said and not add_up)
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
    if not (groups := _positions(sheet, identities, np.zeros(len(sheet), bool))):
        return
    amounts = primary_amounts(sheet)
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
