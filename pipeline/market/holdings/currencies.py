"""The currency of each row's prices, and the one in which the file states its value."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.base.money import unit_of
from pipeline.base.names import listing
from pipeline.market.holdings import vocabulary
from pipeline.market.holdings.codes import currency_in, currency_of
from pipeline.market.holdings.columns import heading
from pipeline.market.holdings.row import Identity
from pipeline.market.holdings.sheet import Sheet
from pipeline.market.holdings.venues import venue_of
from pipeline.market.portfolio import REPORTING
from pipeline.reading import words
from pipeline.reading.table import quoted

_DOLLARS = ("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "TWD", "MXN")
_IN_TITLE = re.compile(
    r"(?i:(?:base|fund|reporting|account|portfolio) currency|(?:values|amounts) in|(?:basis|fonds|"
    r"depot)währung)\W+([A-Z]{3})\b"
)
_SAME = 0.03  # Two ratios that differ by less show no exchange rate between them.


class Currencies(NamedTuple):
    quoted: list[str]
    stated: list[str]
    """As `Terms.value_currency`."""


def choose_value_column(sheet: Sheet) -> None:
    """Of several, that in the currency of the whole book, whose rows add up."""
    columns, values = sheet.columns, sheet.columns.of.get("value", [])
    if len(values) > 1 and not columns.chosen & {"value", "local_value", "base_value"}:
        said = {at: heading(sheet.header[at]) for at in values}
        values.sort(
            key=lambda at: (
                not sheet.filled(at).any(),
                said[at].basis == "local" or at in columns.all_of("local_figures"),
                not (said[at].basis == "base" or said[at].currency),
            )
        )


def quoted_currencies(sheet: Sheet) -> list[str]:
    """By a column, whatever its header, or by the signs beside local values or prices."""
    columns = sheet.columns
    if not columns.has("currency", "quote_currency") and "currency" not in columns.chosen:
        unnamed = [
            at
            for at in columns.spare
            if (own := sheet.labels(at))
            and all(len(text) == 3 and currency_of(text) for text in own)
        ]
        columns.of["currency"] = unnamed
    plain = columns.of.setdefault("currency", [])
    plain.sort(key=lambda at: len(sheet.labels(at)) == 1)  # The one that varies is the prices'.
    if not columns.has("quote_currency") and plain:
        columns.of["quote_currency"] = [plain.pop(0)]
    if (column := columns.first("quote_currency")) is not None:
        sheet.uses[column] = "currency"
        return _codes(sheet, column)
    local = [at for at in columns.all_of("value") if heading(sheet.header[at]).basis == "local"]
    for column in (*local, *columns.all_of("value")[1:], *columns.all_of("price")[:1]):
        if any(signs := _signs(sheet, column)):
            sheet.uses.setdefault(column, "currency")
            return signs
    return [""] * len(sheet)


def read_currencies(
    sheet: Sheet, identities: Sequence[Identity], types: Sequence[str], titles: Sequence[str]
) -> Currencies:
    prices = quoted_currencies(sheet)
    named = sheet.columns.has("quote_currency")
    money = sheet.columns.first("value" if sheet.columns.has("value") else "notional")
    stated = _as_stated(sheet, money)
    if not named:  # Prices are taken to be in the currency of the values.
        prices = [
            own or ("" if other == REPORTING else other)
            for own, other in zip(prices, stated, strict=True)
        ]
        _warn_of_venues(sheet, identities, prices)
    for at, kind in enumerate(types):
        # A balance may stand in a column that gives the account's currency throughout.
        if kind == "cash" and (not named or stated[at]) and (own := _cash_currency(identities[at])):
            stated[at] = stated[at] or (REPORTING if not named and own != prices[at] else "")
            prices[at] = own
    several = len({*prices} - {""}) > 1
    if (
        money is not None
        and named
        and not any(stated)
        and _in_one_currency(sheet, money, prices, several)
    ):
        stated = [_reporting_currency(sheet, titles, prices)] * len(sheet)
    if money is not None and several:
        own = listing(
            sorted(
                {
                    "the base currency" if code == REPORTING else code or "each row's own currency"
                    for code in stated
                }
            )
        )
        sheet.table.note(
            f"Prices are in {listing(sorted({*prices} - {''}), 20)}, and values in {own}."
        )
    return Currencies(prices, stated)


def _codes(sheet: Sheet, column: int, *, may_be_base: bool = False) -> list[str]:
    cells, codes = sheet.cells(column), {"": ""}
    for text in dict.fromkeys(cells).keys() - {""}:
        if may_be_base and text.casefold() in ("base", "reporting"):
            codes[text] = REPORTING
        elif (
            code := _dollar(sheet, text)
            or currency_of(text)
            or (re.fullmatch("[A-Za-z]{3}", text) and text.upper())
        ):
            codes[text] = code
        elif len({*cells}) == 1:
            sheet.warn(
                f"the currency {quoted(text)} is not known, and is taken to be the base currency."
            )
            codes[text] = ""
        else:
            raise sheet.error(
                f"the currency {quoted(text)} is not known. Write its code, such as USD.",
                cells.index(text),
                column,
            )
    return [codes[text] for text in cells]


def _dollar(sheet: Sheet, text: str) -> str:
    """A bare $ is the base currency if that is written so."""
    base = getattr(sheet.options, "base_currency", None)
    return base if base in _DOLLARS and re.fullmatch(r"(.*[^A-Z])?\$[^A-Z]*", text) else ""


def _signs(sheet: Sheet, column: int) -> list[str]:
    if not sheet.where(column, r"[^-+\d.,()% eE]").any():
        return [""] * len(sheet)
    bare = pd.Series(sheet.cells(column)).str.replace(r"[-+\d,() ]|\.\d", "", regex=True).tolist()
    codes = {text: _dollar(sheet, text) or currency_in(text) for text in {*bare}}
    only = {*codes.values()} - {""}  # Statements give the sign in the first row alone.
    return [codes[text] or (next(iter(only)) if len(only) == 1 else "") for text in bare]


def _as_stated(sheet: Sheet, money: int | None) -> list[str]:
    """What the file itself says of the currency of its values."""
    columns, blank = sheet.columns, [""] * len(sheet)
    if money is None or "local_value" in columns.chosen:
        return blank
    said = heading(sheet.header[money])
    # Beside the currency of the prices, a plain `Currency` is that of the values.
    if (
        (column := next(iter(columns.all_of("value_currency", "currency")), None)) is not None
        and not said.currency
        and said.basis != "local"
    ):
        sheet.uses[column] = "value_currency"
        return _codes(sheet, column, may_be_base=True)
    if said.currency:
        return [_dollar(sheet, sheet.header[money]) or said.currency] * len(sheet)
    return _signs(sheet, money) if said.basis != "base" or columns.has("quote_currency") else blank


def _in_one_currency(sheet: Sheet, money: int, prices: list[str], several: bool) -> bool:
    """By the header; else by the weights, the layout or the prices."""
    columns = sheet.columns
    basis = heading(sheet.header[money]).basis
    if "local_value" in columns.chosen or money in columns.all_of("local_figures"):
        return False
    if basis or "base_value" in columns.chosen:
        return basis == "base" or "base_value" in columns.chosen
    if any(heading(sheet.header[at]).basis == "local" for at in columns.all_of("value")):
        return True
    by_weight = _ratios(prices, sheet.figures("value"), _precise(sheet.figures("weight")))
    if len(by_weight) > 1:
        return max(by_weight.values()) < (1 + _SAME) * min(by_weight.values())
    if words.key(columns.title("quote_currency")) in vocabulary.MARKET_CURRENCY:
        return True
    by_price = _per_price(sheet, prices)
    if by_price and (
        converted := [code for code, ratio in by_price.items() if not _is_one(code, ratio)]
    ):
        if several and len(converted) >= len(by_price) - 1:
            return True
    elif by_price:
        return False
    rates = any(
        re.search("fx|exchangerate|wechselkurs|devisenkurs", words.key(text))
        for text in sheet.header
    )
    if several and (
        by_price
        or rates
        or columns.has("base_currency")
        or heading(columns.title("quote_currency")).role == "quote_currency"
    ):
        title = sheet.header[money]
        raise sheet.table.error(
            f"prices are in {listing(sorted({*prices} - {''}))}, and {title!r} may be in each "
            f"row's own currency or in one for all. Give --portfolio-column 'local_value={title}' "
            f"or 'base_value={title}'."
        )
    return False


def _precise(weights: np.ndarray) -> np.ndarray:
    """Without those that rounding has left with fewer than three digits."""
    scaled = np.abs(np.nan_to_num(weights))
    step = next(
        (
            10.0**-n
            for n in range(9)
            if np.allclose(np.round(scaled, n), scaled, rtol=0, atol=1e-12)
        ),
        0,
    )
    return np.where(scaled >= 100 * step, weights, np.nan) if len(weights) > 20 else weights


def _ratios(prices: Sequence[str], above: np.ndarray, below: np.ndarray) -> dict[str, float]:
    """The median for each currency."""
    usable = np.nan_to_num(above * below) > 0
    ratios = pd.Series(above[usable] / below[usable]).groupby(np.array(prices)[usable]).median()
    return {str(code): ratio for code, ratio in ratios.items() if code}


def _per_price(sheet: Sheet, prices: Sequence[str]) -> dict[str, float]:
    units = sheet.figures("quantity") * np.nan_to_num(sheet.figures("multiplier"), nan=1)
    return _ratios(prices, sheet.figures("value"), units * sheet.figures("price"))


def _is_one(code: str, ratio: float) -> bool:
    """Also for prices per 100 and contracts of 100, unless yen could explain that."""
    factors = (1,) if code == "JPY" else (1, 0.01, 100)
    return any(abs(ratio / factor - 1) < _SAME for factor in factors)


def _reporting_currency(sheet: Sheet, titles: Sequence[str], prices: list[str]) -> str:
    if (column := sheet.use("base_currency")) is not None and len(
        own := {*_codes(sheet, column)} - {""}
    ) == 1:
        return own.pop()
    if found := next(filter(None, map(_IN_TITLE.search, titles)), None):
        return found[1]
    # Its own cash is worth its quantity, and its own shares their price.
    value, quantity = sheet.figures("value"), sheet.figures("quantity")
    at_par = {
        prices[at] for at in np.flatnonzero(np.isclose(value, quantity, rtol=1e-6) & (value != 0))
    }
    at_price = {code for code, ratio in _per_price(sheet, prices).items() if abs(ratio - 1) < 1e-3}
    for codes in (at_par, at_price, {*prices}):
        if len(codes := codes - {""}) == 1:
            return unit_of(codes.pop()).currency
    sheet.warn(
        "its values are all in one currency, which it does not name. They are taken to be in the "
        "base currency."
    )
    return REPORTING


def _cash_currency(identity: Identity) -> str:
    texts = [text for text in (identity.symbol, identity.name, identity.description) if text]
    return next(filter(None, (currency_of(text) or currency_in(text) for text in texts)), "")


def _warn_of_venues(sheet: Sheet, identities: Sequence[Identity], prices: Sequence[str]) -> None:
    places = {(own.exchange, own.country) for own in identities}
    local = {venue.currency for place in places if (venue := venue_of(*place))}
    if len(local) > 1 and len({*prices} - {""}) <= 1:
        sheet.warn(
            f"its holdings come from markets that quote in {listing(sorted(local))}, but it does "
            "not give the currency of their prices. Unless the market data is all in one, add a "
            "column 'currency'."
        )
