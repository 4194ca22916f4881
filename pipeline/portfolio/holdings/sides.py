"""Long or short. A short position must not pass for a long one, however the file marks it."""

import re
from collections.abc import Sequence

import numpy as np

from pipeline.base.names import listing
from pipeline.portfolio.holdings.columns import AMOUNTS, IDENTIFIERS
from pipeline.portfolio.holdings.kinds import rows_of
from pipeline.portfolio.holdings.sheet import Sheet
from pipeline.reading import words
from pipeline.reading.numbers import Floats
from pipeline.reading.table import quoted

_LONG = words.spelled("long l buy b kauf achat compra acquisto koop receive receiver")
_SHORT = words.spelled("short s sell verkauf vente venta venda vendita verkoop pay payer")
_SIGNS = dict.fromkeys(_LONG, 1) | dict.fromkeys(_SHORT, -1)
_NEGATIVE = r"^\D*[-(\x{2212}].*[1-9]|[1-9].*-$"


def with_signs(
    sheet: Sheet, amounts: Floats, headings: Sequence[str], kinds: np.ndarray, roles: np.ndarray
) -> Floats:
    """`kinds` are the rows' types, and `roles` those of the columns that gave their amounts."""
    return _checked_against_others(
        sheet, _signed(sheet, amounts, _sides(sheet, headings)), kinds, roles
    )


def _sides(sheet: Sheet, headings: Sequence[str]) -> list[str]:
    """By a column, under whatever header, or else by the headings."""
    columns = sheet.columns
    if columns.has("side") or "side" in columns.chosen:
        return sheet.texts("side")
    for column in {*range(len(sheet.header))} - {*columns.all_of("book", "account")}:
        sides = {text.casefold() for text in sheet.labels(column)}
        if sides <= _SIGNS.keys() and sides & {*_SHORT} - {"s"}:
            sheet.uses[column] = "side"
            return sheet.cells(column)
        if "short" in sides and column in columns.all_of("type"):
            return ["short" if text.casefold() == "short" else "" for text in sheet.cells(column)]
        if sides in ({"l", "s"}, {"b", "s"}) and column not in columns.all_of(*IDENTIFIERS):
            raise sheet.table.error(
                f"the letters under {quoted(sheet.header[column])} may mean long and short. If "
                "they do, head the column 'side'; if not, give --portfolio-column side= to pass "
                "over it."
            )
    short = {
        text
        for text in {*headings}
        if re.fullmatch(
            r"(?i)shorts?( (open )?(positions|sales|stocks|equities))?|.*sold short", text
        )
    }
    if short:
        sheet.table.note(f"The rows under {listing(sorted(short))} are short.")
    return ["short" if text in short else "" for text in headings]


def _signed(sheet: Sheet, amounts: Floats, sides: list[str]) -> Floats:
    known = {side: _SIGNS.get(side.casefold(), np.nan) if side else 0 for side in {*sides}}
    signs = np.array([known[side] for side in sides])
    if (bad := np.isnan(signs) | ((signs > 0) & (amounts < 0))).any():
        at = bad.argmax()
        raise sheet.error(
            f"the side {quoted(sides[at])} does not fit the amount {amounts[at]:g}. Write long or "
            "short.",
            at,
        )
    return np.where(signs == 0, amounts, signs * np.abs(amounts))


def _checked_against_others(
    sheet: Sheet, amounts: Floats, kinds: np.ndarray, roles: np.ndarray
) -> Floats:
    """Statements often sign the quantity, and give the value as a size."""
    negative = {role: sheet.where(sheet.columns.first(role), _NEGATIVE) for role in AMOUNTS}
    unfunded = rows_of(kinds, lambda kind: not kind.is_funded)
    elsewhere = (
        negative["quantity"]
        | (negative["notional"] & ~rows_of(kinds, lambda kind: kind.is_bearish))
        | (~unfunded & (negative["value"] | negative["weight"]))
    )
    short = (amounts > 0) & elsewhere
    if (clash := short & ~unfunded).any():
        at = clash.argmax()
        raise sheet.error(
            f"the {roles[at]} is positive, but another column shows a short position. Give both "
            "the same sign.",
            at,
            sheet.columns.first(roles[at]),
        )
    if short.any():
        sheet.table.note(
            f"Short, as the sign of another column shows: {sheet.lines(np.flatnonzero(short))}."
        )
    return np.where(short, -amounts, amounts)
