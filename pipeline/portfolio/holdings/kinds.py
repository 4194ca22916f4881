"""What each row holds: by its type, else by its terms, its symbol or its name."""

import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from pipeline.base.names import listing
from pipeline.portfolio.holdings import vocabulary
from pipeline.portfolio.holdings.codes import CUSIP, currency_of
from pipeline.portfolio.holdings.row import Identity
from pipeline.portfolio.holdings.sheet import Sheet
from pipeline.portfolio.holdings.symbols import bond_in, names_a_future, option_in
from pipeline.portfolio.holdings.types import (
    ACCOUNTS,
    NOT_COVERED,
    OPTIONS,
    UNKNOWN,
    looks_like_cash,
    type_of,
)
from pipeline.reading import words

_RIGHTS = {"c": "call", "call": "call", "p": "put", "put": "put"}
_HAS_DATE = re.compile(
    r"\d{6}|\d[/.]\d\d?[/.]\d|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec) ?'?\d"
)
_BALANCES = words.spelled("USD EUR GBP JPY CHF CAD AUD NZD HKD SGD SEK NOK DKK PLN CNY CNH ZAR")
_HINTS = ("strike", "expiry", "coupon", "maturity")


class Kind(NamedTuple):
    type: str = "stock"
    terms: Mapping[str, Any] = MappingProxyType({})
    """What its symbol or its name spells out."""
    yields: bool = False
    """Whether it is a stock after all if the market data has its prices."""
    problem: str = ""


_STOCK = Kind()


class _Signs(NamedTuple):
    """All that a row shows of its kind."""

    label: str
    right: str
    hints: frozenset[str]
    """The terms that it has."""
    at_par: bool
    """Whether its value is its quantity, as that of money is."""
    unfunded: bool
    """Whether it has a notional and no value."""
    uncounted: bool
    """Whether it has no quantity in a file that has them."""


def read_kinds(sheet: Sheet, identities: Sequence[Identity], headings: Sequence[str]) -> list[Kind]:
    columns = sheet.columns
    value, quantity, notional = map(sheet.figures, ("value", "quantity", "notional"))
    at_par = np.isclose(value, quantity, rtol=1e-6, atol=0.011) & (value != 0)
    unfunded = (value == 0) & (np.nan_to_num(notional) != 0)
    uncounted = np.isnan(quantity) & columns.has("quantity")
    given = [
        sheet.filled(columns.first(hint)) & ~sheet.where(columns.first(hint), r"^0([.,]0*)?%?$")
        for hint in _HINTS
    ]
    hints = [frozenset[str]()] * len(sheet)
    for at in np.flatnonzero(np.any(given, axis=0)).tolist():
        hints[at] = frozenset(hint for hint, own in zip(_HINTS, given, strict=True) if own[at])
    labels, only_cash = _labels(sheet, identities, headings, at_par | np.isnan(value * quantity))
    rights = [_RIGHTS.get(text.casefold(), "") for text in sheet.texts("right")]
    signs = zip(
        labels, rights, hints, at_par.tolist(), unfunded.tolist(), uncounted.tolist(), strict=True
    )
    kinds = list(map(_kind, identities, map(_Signs._make, signs)))
    return [own._replace(yields=True) if only_cash and own.type == "cash" else own for own in kinds]


def _labels(
    sheet: Sheet, identities: Sequence[Identity], headings: Sequence[str], may_be_cash: np.ndarray
) -> tuple[list[str], bool]:
    """Each row's most specific one; and whether all say cash, which may be the kind of account."""
    labels, only_cash = [""] * len(sheet), False
    for column in sheet.columns.all_of("type"):
        cells = sheet.cells(column)
        distinct = {text.casefold() for text in cells} - {""}
        if "cash" in distinct and distinct <= ACCOUNTS and "type" not in sheet.columns.chosen:
            shares = (
                text.casefold() == "cash" and not cash and not _is_money(own)
                for text, cash, own in zip(cells, may_be_cash, identities, strict=True)
            )
            if "margin" in distinct or any(shares):
                sheet.table.note(
                    f"The column {sheet.header[column]!r} is the kind of account, not of the "
                    "holding."
                )
                continue
            only_cash = all(cells)
        sheet.uses[column] = "type"
        vague = {text for text in {*cells} if type_of(text) == ""}
        if words.key(sheet.header[column]) in vocabulary.CLASSES:
            unknown = {
                text
                for text, own in zip(cells, labels, strict=True)
                if not own and type_of(text) == UNKNOWN
            }
            if unknown:
                sheet.warn(
                    f"the classes {listing(sorted(unknown))} are not known. Their rows are valued "
                    "as shares are."
                )
            vague |= unknown
        labels = [
            own or ("" if text in vague else text) for own, text in zip(labels, cells, strict=True)
        ]
    # A heading such as `Options` is the type of what stands under it. A title is not.
    said = {
        text: text
        for text in {*headings}
        if len(text.split()) <= 3
        and type_of(text)
        in ("future", "option", "bond", "forward", "swap", "money market", NOT_COVERED)
    }
    return [
        own or said.get(text, "") for own, text in zip(labels, headings, strict=True)
    ], only_cash


def _is_money(identity: Identity) -> bool:
    texts = identity.symbol, identity.name, identity.description
    return bool(currency_of(identity.symbol)) or any(map(looks_like_cash, texts))


def _kind(identity: Identity, signs: _Signs) -> Kind:
    said, symbol = type_of(signs.label), identity.symbol
    if said in (UNKNOWN, NOT_COVERED):  # The list of instruments decides whether there is one.
        return Kind(signs.label.casefold())
    doubtful = signs.right or signs.hints or signs.at_par or signs.unfunded
    if said == "stock" and symbol.isalnum() and len(symbol) <= 7 and not doubtful:
        return _STOCK  # As most rows are, and the rest of this takes time.
    name = identity.name or identity.description
    texts = [text for text in (symbol, name) if len(text) > 7 and _HAS_DATE.search(text)]
    if said in ("", "stock", "option", *OPTIONS) and (option := _option(said, signs, texts)):
        return option
    fixed = signs.hints & {"coupon", "maturity"}
    if said == "bond" or (not said and fixed):
        return _bond(identity, texts) or Kind("bond", yields=len(fixed) < 2)
    if said == "forex":
        is_pair = re.search("[A-Z]{3}[/.]?[A-Z]{3}", f"{symbol} {name}")
        return Kind("forward" if signs.hints or is_pair else "cash")
    if said == "money market":
        return Kind("cash", yields=True)
    if said not in ("", "stock"):
        return Kind(said)
    if signs.unfunded:
        return Kind("future")
    return _STOCK if said and symbol and not signs.at_par else _unlabelled(identity, signs, texts)


def _option(said: str, signs: _Signs, texts: list[str]) -> Kind | None:
    spelled = next(filter(None, map(option_in, texts)), None)
    rights = {said if said in OPTIONS else "", signs.right, spelled[0] if spelled else ""} - {""}
    if len(rights) > 1:
        return Kind("option", problem="it is called both a call and a put. Correct one.")
    if rights:
        terms = spelled[1] if spelled else {}
        # A row that states its own terms is taken at its word, with their usual defaults.
        if terms and said in OPTIONS and signs.hints >= {"strike", "expiry"}:
            terms = {"underlying": terms["underlying"]}
        return Kind(rights.pop(), terms)
    if said == "option" or "strike" in signs.hints:
        return Kind(
            "option",
            problem=(
                "it has a strike or is called an option, but not whether it is a call or a put. "
                "Write call or put under 'type', with its 'underlying', 'strike' and 'expiry'."
            ),
        )
    return None


def _bond(identity: Identity, texts: list[str]) -> Kind | None:
    american = bool(identity.cusip or re.match(CUSIP, identity.symbol) or identity.isin[:2] == "US")
    terms = next(filter(None, (bond_in(text, american=american) for text in texts)), None)
    return Kind("bond", terms) if terms else None


def _unlabelled(identity: Identity, signs: _Signs, texts: list[str]) -> Kind:
    symbol, name = identity.symbol, identity.name or identity.description
    if bond := _bond(identity, texts):
        return bond._replace(yields=True)
    if "expiry" in signs.hints or any(map(names_a_future, (symbol, *texts))):
        return Kind("future", yields="expiry" in signs.hints)
    # A broker's sweep fund has stars and no quantity; any other is worth 1 a share.
    is_sweep = re.fullmatch(r"[A-Z]{4,5}\*\*", symbol) and (signs.uncounted or signs.at_par)
    is_fund = signs.at_par and (not (symbol or identity.isin) or re.fullmatch("[A-Z]{3}XX", symbol))
    # USD and NOK are tickers too, but those have a firm's name or a price. COP is only ever a firm.
    is_code = (
        symbol in _BALANCES and not identity.isin and (not name or signs.at_par or signs.uncounted)
    )
    if is_sweep or is_fund or is_code or looks_like_cash(symbol) or looks_like_cash(name):
        return Kind("cash", yields=not (name and currency_of(symbol)))
    return _STOCK
