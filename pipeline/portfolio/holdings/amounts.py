"""How much each row holds: from which column, and on which side."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.base.names import listing
from pipeline.base.ranges import AMOUNT
from pipeline.instruments.catalogue import DEFAULT, kind_of
from pipeline.instruments.holding import Measure
from pipeline.portfolio.holdings.columns import AMOUNTS, heading, in_percent
from pipeline.portfolio.holdings.kinds import rows_of
from pipeline.portfolio.holdings.sheet import Sheet
from pipeline.portfolio.holdings.sides import with_signs
from pipeline.reading import words
from pipeline.reading.numbers import Floats, hundredths, require_within
from pipeline.reading.table import quoted

_IN_MONEY = ("value", "notional", "quantity")


class Amounts(NamedTuple):
    of: Floats
    measures: list[Measure]
    roles: list[str]
    """Of the column that each was taken from."""


def read_amounts(
    sheet: Sheet,
    types: Sequence[str],
    headings: Sequence[str],
    groups: Sequence[Any],
    *,
    blank_is_zero: bool,
) -> Amounts:
    """`groups` has each row's book and date, within which weights add up."""
    columns, kinds = sheet.columns, np.array(types)
    _require_one_of_each(sheet)
    filled = {role: sheet.filled(columns.first(role)) for role in AMOUNTS}
    if any(filled[role].any() for role in _IN_MONEY) and not _weights_with_gaps(filled):
        filled["weight"][:] = False
    elif filled["weight"].any():
        filled = {role: own & (role == "weight") for role, own in filled.items()}
    # Some systems write 0 for a notional that they do not work out.
    filled["notional"] &= (sheet.figures("notional") != 0) | ~(filled["quantity"] | filled["value"])
    roles, measures = np.full(len(sheet), "", object), np.full(len(sheet), "", object)
    for name in {*types}:
        for role, measure in {**kind_of(name).amount_columns, "weight": "weight"}.items():
            taken = (kinds == name) & (roles == "") & filled[role]
            roles[taken], measures[taken] = role, measure
    main = next((role for role in AMOUNTS if filled[role].any()), None) or next(
        role for role in AMOUNTS if columns.has(role)
    )
    excused = blank_is_zero | sheet.filled(columns.first("benchmark"))
    amounts = np.zeros(len(sheet))
    for at in np.flatnonzero(
        (roles == "") & rows_of(kinds, lambda kind: kind.is_money) & (main == "value")
    ).tolist():
        if (found := _beside_value(sheet.only(np.array([at])))) is not None:
            amounts[at], excused[at] = found, True
    if (missing := (roles == "") & ~excused).any():
        raise sheet.error(
            f"the {main} is missing. Write 0 if nothing is held.",
            missing.argmax(),
            columns.first(main),
        )
    measures[roles == ""] = DEFAULT.amount_columns.get(main, "weight")
    for role in AMOUNTS:
        if len(rows := np.flatnonzero(roles == role)):
            amounts[rows] = _numbers(sheet.only(rows), role, [groups[at] for at in rows.tolist()])
    used = [repr(columns.title(role)) for role in AMOUNTS if (roles == role).any()]
    if len(columns.all_of(*AMOUNTS)) > 1:
        sheet.table.note(
            f"Positions are taken from the column{'s' * (len(used) > 1)} {listing(used)}."
        )
    signed = with_signs(sheet, amounts, headings, kinds, roles)
    return Amounts(signed, measures.tolist(), roles.tolist())


def _beside_value(row: Sheet) -> float | None:
    """A broker's line for pending activity is shorter than the rest, or has no figure at all."""
    column = row.columns.all_of("value")[0]
    near = [at for at in range(max(column - 2, 0), column + 2) if row.where(at, r"^\W*\$\W*\d")[0]]
    if len(near) == 1:
        row.table.note(f"The cash in {row.lines([0])} is taken from the cell beside its column.")
        return float(row.parsed(near[0]).values[0, 0])
    return 0.0 if re.search("(?i)pending", " ".join(row.table.row(row.rows[0]))) else None


def _weights_with_gaps(filled: Mapping[str, np.ndarray]) -> bool:
    """Whether the book is in weights, and another amount stands beside only a few of them."""
    others = filled["value"] | filled["notional"] | filled["quantity"]
    return bool(filled["weight"].all() and 2 * others.sum() <= len(others) and not others.all())


def _require_one_of_each(sheet: Sheet) -> None:
    for role in AMOUNTS:
        own = [at for at in sheet.columns.all_of(role) if sheet.filled(at).any()]
        said = [(words.key(sheet.header[at]), *heading(sheet.header[at])[2:]) for at in own]
        if said and said.count(said[0]) > 1:
            raise sheet.table.error(
                f"two columns are headed like {quoted(sheet.header[own[0]])}. Keep one, or name it "
                f"by its place, as in --portfolio-column {role}=#{own[0] + 1}."
            )
        if said:
            return


def _numbers(sheet: Sheet, role: str, groups: Sequence[Any]) -> Floats:
    column = sheet.use(role)
    assert column is not None
    numbers, title = sheet.parsed(column), sheet.header[column]
    amounts, signs = numbers.values[:, 0], numbers.percent_signs[0]
    require_within(AMOUNT, amounts, role, sheet.table, sheet.rows, column)
    if role != "weight":
        if signs or in_percent(title):
            raise sheet.table.error(f"a {role} cannot be in percent. Head the column 'weight'.")
        if words.says_scaled(title):
            sheet.warn(
                f"{title!r} has a unit. Its figures are used as they stand, so VaR has it too."
            )
        return amounts
    if signs:
        return amounts
    if "percent" in sheet.columns.chosen:
        return hundredths(amounts)
    sums: dict[Any, float] = defaultdict(float)
    for group, amount in zip(groups, amounts.tolist(), strict=True):
        sums[group] += amount
    totals = [total for total in sums.values() if total] or [0]
    if not in_percent(title):
        if (
            all(90 <= total <= 110 for total in totals)
            or 90 <= sum(totals) <= 110 > len(totals) * 10
        ):
            sheet.table.note(
                f"The weights under {title!r} add up to about 100, so they are in percent."
            )
            return hundredths(amounts)
        return amounts
    if np.abs(amounts).sum() > 2 * len(totals):
        return hundredths(amounts)
    if all(abs(total - 1) < 0.02 for total in totals):  # a spreadsheet shows 0.25 as 25%
        sheet.warn(
            f"{quoted(title)} says percent, but the weights add up to 1. They are read as "
            "fractions."
        )
        return amounts
    raise sheet.table.error(
        f"{quoted(title)} says percent, but the weights look like fractions. Head the column "
        f"'weight', or, if they are percentages, give --portfolio-column 'percent={title}'."
    )
