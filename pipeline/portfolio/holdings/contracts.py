"""What a row's figures add to its terms, and whether they leave any of its risk out."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from pipeline.instruments.holding import Holding
from pipeline.portfolio.holdings.kinds import Kind
from pipeline.portfolio.holdings.row import Row
from pipeline.portfolio.holdings.types import OPTIONS

Remarks = dict[str, list[str]]
"""The holdings that each remark is about. It has a {} for them, and starts with ! if it warns."""

_NO_RISK = (
    "!{}: held, but with an amount of 0, so no risk is counted. If it is a future, give its "
    "notional; if it has no price, its value."
)
_SIZES = (1, 2, 5, 10, 20, 25, 40, 50, 100, 200, 250, 500, 1000, 2000, 2500, 5000, 10_000)


class Figures(NamedTuple):
    """A row's numbers by role, NaN where it has none."""

    value: float
    notional: float
    quantity: float
    weight: float
    price: float
    multiplier: float


def completed(
    row: Row, kind: Kind, given: dict[str, Any], figures: Figures, role: str, remarks: Remarks
) -> Row:
    """`given` are the terms in its columns, and `role` is where its amount came from."""
    holding, problem = row.holding, row.problem
    terms = {**kind.terms, **given}
    if holding.type == "stock":
        problem = _check_stock(holding, figures, role, remarks)
    elif holding.type == "future":
        problem = _complete_future(holding, terms, figures, role, remarks)
    elif holding.type in OPTIONS:
        _complete_option(holding, kind, terms, figures, remarks)
    elif holding.type == "bond":
        _complete_bond(row, kind, terms, figures, remarks)
    is_held = _has(figures.quantity) or _has(figures.weight) or holding.type == "future"
    if not holding.amount and is_held:
        remarks[_NO_RISK].append(holding.asset)
    as_stock = _as_stock(row, figures) if kind.yields else None
    if terms:
        holding = holding._replace(terms=replace(holding.terms, **terms))
    value, size = _sizes(holding, figures)
    figured = value, size, row.value_currency, figures.price
    return Row(row.book, row.start, holding, row.identity, *figured, as_stock, problem)


def _has(figure: float) -> bool:
    return bool(figure) and figure == figure


def _sizes(holding: Holding, figures: Figures) -> tuple[float, float]:
    if holding.terms.measure in ("value", "weight"):
        return holding.amount, abs(holding.amount)
    units = (
        figures.quantity * (holding.terms.multiplier or 1) / (100 if holding.type == "bond" else 1)
    )
    worth = next((own for own in (figures.value, units * figures.price) if own == own), math.nan)
    if holding.terms.measure == "notional":
        return 0.0, abs(holding.amount)
    if holding.type == "future":
        return 0.0, abs(units * figures.price)
    return math.copysign(worth, holding.amount), abs(worth)


def _as_stock(row: Row, figures: Figures) -> Holding | None:
    """A bond's quantity is its face, and no number of shares."""
    holding = row.holding._replace(type="stock")
    if holding.terms.measure == "weight":
        return holding
    if figures.value == figures.value:
        stated = "" if row.value_currency == holding.terms.currency else row.value_currency
        terms = replace(holding.terms, measure="value", value_currency=stated)
        return holding._replace(amount=math.copysign(figures.value, holding.amount), terms=terms)
    if row.holding.type == "cash" and figures.quantity == figures.quantity:
        return holding._replace(terms=replace(holding.terms, measure="quantity"))
    return None


def _check_stock(holding: Holding, figures: Figures, role: str, remarks: Remarks) -> str:
    if role == "quantity" and _has(figures.multiplier) and figures.multiplier != 1:
        return (
            "a quantity of shares is valued at the price alone, but this has a multiplier. Write "
            "future, call or put under 'type', or give its value."
        )
    if (
        role == "value"
        and _has(figures.notional)
        and not 0.5 < figures.value / figures.notional < 2
    ):
        remarks[
            "!{}: the value is used, but the notional is far from it. If it is a future, say so "
            "under 'type'."
        ].append(holding.asset)
    return ""


def _contract_size(figures: Figures, worth: float) -> float | None:
    """The usual multiplier that makes the quantity and the price come to `worth`."""
    if not _has(worth * figures.quantity * figures.price):
        return None
    implied = abs(worth / figures.quantity / figures.price)
    return next((float(size) for size in _SIZES if math.isclose(implied, size, rel_tol=0.01)), None)


def _complete_future(
    holding: Holding, terms: dict[str, Any], figures: Figures, role: str, remarks: Remarks
) -> str:
    if role == "value" and holding.amount:
        remarks[
            "!{}: the value of a future is taken for its notional. If it is only the gain, add a "
            "column 'notional'."
        ].append(holding.asset)
    if role == "quantity" and holding.amount and "multiplier" not in terms:
        if (size := _contract_size(figures, figures.value)) is None:
            return "a future's quantity needs its 'multiplier'. Add that, or its 'notional'."
        terms["multiplier"] = size
        remarks["The multiplier follows from the value, the quantity and the price: {}."].append(
            holding.asset
        )
    return ""


def _complete_option(
    holding: Holding, kind: Kind, terms: dict[str, Any], figures: Figures, remarks: Remarks
) -> None:
    if "style" in kind.terms:
        remarks["Options by their symbols, American unless they are on an index: {}."].append(
            holding.asset
        )
    if "multiplier" in terms or holding.terms.measure != "quantity":
        return
    if size := _contract_size(figures, figures.value):
        terms["multiplier"] = size
        remarks["The multiplier follows from the value, the quantity and the price: {}."].append(
            holding.asset
        )
    elif "style" in kind.terms:
        terms["multiplier"] = 100.0
        remarks[
            "!{}: taken to be for 100 of the underlying, as listed options are. Else add a column "
            "'multiplier'."
        ].append(holding.asset)


def _complete_bond(
    row: Row, kind: Kind, terms: dict[str, Any], figures: Figures, remarks: Remarks
) -> None:
    asset = row.holding.asset
    if kind.terms:
        remarks["Bonds with the coupon and the maturity that their names give: {}."].append(asset)
    # Fund providers convert a foreign bond's price along with its value, which leaves no yield.
    foreign = row.value_currency not in ("", row.holding.terms.currency)
    if (
        foreign
        and "price" in terms
        and math.isclose(figures.value, figures.quantity * figures.price / 100, rel_tol=0.05)
    ):
        del terms["price"]
        remarks[
            "!{}: the price seems to be converted to the currency of the values, so it implies no "
            "spread. Add a column 'spread'."
        ].append(asset)
