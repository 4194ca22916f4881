"""The currency of each row's prices, and the one in which the file states its value."""

import re
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import pandas as pd

from pipeline.base.names import listing
from pipeline.instruments.codes import currency_in, currency_of
from pipeline.instruments.holding import REPORTING
from pipeline.portfolio.holdings.columns import heading
from pipeline.portfolio.holdings.reporting import stated_currencies
from pipeline.portfolio.holdings.row import Identity
from pipeline.portfolio.holdings.sheet import Sheet
from pipeline.portfolio.holdings.venues import venue_of
from pipeline.reading.table import quoted

_DOLLARS = ("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "TWD", "MXN")


class Currencies(NamedTuple):
    quoted: list[str]
    stated: list[str]
    """Of the values, as `Terms.value_currency`."""
    notionals: list[str]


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
            sheet.uses.setdefault(column, "its sign as the currency")
            return signs
    return [""] * len(sheet)


def read_currencies(
    sheet: Sheet, identities: Sequence[Identity], is_cash: Sequence[bool], titles: Sequence[str]
) -> Currencies:
    prices, columns = quoted_currencies(sheet), sheet.columns
    named = columns.has("quote_currency")
    money = columns.first("value" if columns.has("value") else "notional")
    stated = _as_stated(sheet, money, prices)
    if not named:  # Prices are taken to be in the currency of the values.
        prices = [
            own or other * (other != REPORTING) for own, other in zip(prices, stated, strict=True)
        ]
        _warn_of_venues(sheet, identities, prices)
    for at in compress(range(len(sheet)), is_cash):
        # A balance may stand under a column that gives the account's currency throughout.
        vague = not named or (stated[at] == prices[at] != "" and not columns.has("value_currency"))
        if vague and (own := _cash_currency(identities[at])):
            stated[at], prices[at] = stated[at] or REPORTING * (own != prices[at]), own
    if money is not None and named and not any(stated):
        base = {*_codes(sheet, sheet.use("base_currency"))} - {""}
        stated = stated_currencies(
            sheet,
            money,
            prices,
            [*(f"base currency {code}" for code in base if len(base) == 1), *titles],
        )
    if money is not None and len(codes := sorted({*prices} - {""})) > 1:
        said = {
            {REPORTING: "the base currency", "": "each row's own"}.get(own, own) for own in stated
        }
        sheet.table.note(
            f"Prices are in {listing(codes, 20)}, and values in {listing(sorted(said))}."
        )
    notionals = stated
    if (column := columns.first("notional")) not in (None, money):
        assert column is not None
        if (of := heading(sheet.header[column])).currency or of.basis == "local":
            notionals = [_dollar(sheet, sheet.header[column]) or of.currency] * len(sheet)
    return Currencies(prices, stated, notionals)


def _codes(sheet: Sheet, column: int | None, *, may_be_base: bool = False) -> list[str]:
    cells, codes = sheet.cells(column), {"": ""}
    for text in filter(None, dict.fromkeys(cells)):
        codes[text] = _dollar(sheet, text) or currency_of(text)
        if may_be_base and text.casefold() in ("base", "reporting"):
            codes[text] = REPORTING
        elif not codes[text] and re.fullmatch("[A-Za-z]{3}", text):
            codes[text] = text.upper()
        elif not codes[text]:
            problem = f"the currency {quoted(text)} is not known"
            if len({*cells}) > 1:
                raise sheet.error(
                    f"{problem}. Write its code, such as USD.", cells.index(text), column
                )
            sheet.warn(f"{problem}, and is taken to be the base currency.")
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


def _as_stated(sheet: Sheet, money: int | None, prices: Sequence[str]) -> list[str]:
    """What the file itself says of the currency of its values."""
    columns, blank = sheet.columns, [""] * len(sheet)
    if money is None or "local_value" in columns.chosen:
        return blank
    title = sheet.header[money]
    said = heading(title)
    # Beside the currency of the prices, a plain `Currency` is that of the values.
    column = next(iter(columns.all_of("value_currency", "currency")), None)
    if column is not None and not said.currency and said.basis != "local":
        sheet.uses[column] = "value_currency"
        return _codes(sheet, column, may_be_base=True)
    has_dollar_sign = re.search(r"(?<![A-Z])\$", title) or sheet.where(money, r"^\W*\$").any()
    if has_dollar_sign and any(prices) and {*prices} <= {"", *_DOLLARS} and {*prices} - {"", "USD"}:
        return blank  # It is each row's sign, so it does not say which dollar.
    if said.currency:
        return [_dollar(sheet, title) or said.currency] * len(sheet)
    return _signs(sheet, money)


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
