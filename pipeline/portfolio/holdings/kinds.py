"""What each row holds. The reader gathers its label and its clues, and the instruments decide."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.base.names import listing
from pipeline.instruments.cash import looks_like_cash
from pipeline.instruments.catalogue import DEFAULT, INSTRUMENTS, all_terms, kind_of
from pipeline.instruments.codes import currency_of
from pipeline.instruments.instrument import Instrument
from pipeline.instruments.recognition import Claim, Clues, Label, Rank
from pipeline.market.day_runs import Flags
from pipeline.portfolio.holdings.columns import CLASSES
from pipeline.portfolio.holdings.row import Identity
from pipeline.portfolio.holdings.sheet import Sheet
from pipeline.reading import words

# Under `Type`, some brokers say how a position is paid for.
_ACCOUNTS = {"cash", "margin", "short", "long", "financing", "loaned"}
_SAYS_NOTHING = re.compile("|long|short|margin|financing|loaned|cash and or derivatives|unassigned")
# These must not pass for a plainer instrument. One that answers to them at their rank has them.
_NOT_COVERED = (
    Label("""warrants?, war, optionsscheine?, swaptions?, cds, cfds?, credit default, barrier
        digital, binary, asian, knock, turbo, exotic, structured, zertifikate?
        convertible bonds?, callable, floating, floater, frn, inflation, tips, mbs, abs, repos?
        (total return|equity|variance|currency|fx|basis|commodity) swaps?, trs, caps?, floors?"""),
    Label("derivatives?, derivate", Rank.MONEY),
)
_HAS_DATE = re.compile(
    r"\d{6}|\d[/.]\d\d?[/.]\d|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec) ?'?\d"
)
_PLAIN = Claim(DEFAULT.type)
_ONLY_PLAIN = frozenset([DEFAULT.type])


class Meaning(NamedTuple):
    """What a label says. One that has words and names no type is refused."""

    words: str = ""
    types: frozenset[str] = frozenset()
    rank: Rank | None = None
    """None if no word of it is known."""
    is_heading: bool = False


def meaning_of(label: str) -> Meaning:
    return _meaning(label, tuple(INSTRUMENTS.values()))


@lru_cache(maxsize=1024)
def _meaning(label: str, kinds: tuple[type[Instrument], ...]) -> Meaning:
    text = " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", label).casefold()))
    if _SAYS_NOTHING.fullmatch(text):
        return Meaning()
    known = [(phrase, kind.type) for kind in kinds for phrase in kind.labels]
    known += [(phrase, "") for phrase in _NOT_COVERED]
    fitting = [(phrase, name) for phrase, name in known if phrase.fits(text)]
    rank = min((phrase.rank for phrase, _ in fitting), default=None)
    best = [(phrase, name) for phrase, name in fitting if phrase.rank == rank]
    best = [pair for pair in best if pair[1]] or best
    types = frozenset(name for _, name in best if name)
    if (name := label.casefold()) in INSTRUMENTS and name not in types:
        return Meaning(text, frozenset([name]), Rank.PRODUCT, is_heading=True)
    return Meaning(text, types, rank, any(phrase.is_heading for phrase, _ in best))


def rows_of(types: np.ndarray, has: Callable[[type[Instrument]], bool]) -> Flags:
    """Those whose instrument has a trait."""
    return np.isin(types, [name for name, kind in INSTRUMENTS.items() if has(kind)])


def read_claims(
    sheet: Sheet, identities: Sequence[Identity], headings: Sequence[str]
) -> list[Claim]:
    value, quantity, notional = map(sheet.figures, ("value", "quantity", "notional"))
    at_par = np.isclose(value, quantity, rtol=1e-6, atol=0.011) & (value != 0)
    unfunded = (value == 0) & (np.nan_to_num(notional) != 0)
    uncounted = np.isnan(quantity) & sheet.columns.has("quantity")
    labels, only_cash = _labels(sheet, identities, headings, at_par | np.isnan(value * quantity))
    meanings = {label: meaning_of(label) for label in {*labels}}
    signs = zip(at_par.tolist(), unfunded.tolist(), uncounted.tolist(), strict=True)
    rows = zip(identities, labels, _telling_terms(sheet), signs, strict=True)
    claims = [
        _claim(identity, label, meanings[label], terms, figures)
        for identity, label, terms, figures in rows
    ]
    if only_cash:
        return [c._replace(yields=True) if kind_of(c.type).is_money else c for c in claims]
    return claims


def _telling_terms(sheet: Sheet) -> list[Mapping[str, str]]:
    """The cells of each row that are neither blank nor 0."""
    found: list[Mapping[str, str]] = [{}] * len(sheet)
    for name, term in all_terms().items():
        if term.is_telling and (column := sheet.columns.first(name)) is not None:
            given = sheet.filled(column) & ~sheet.where(column, r"^0([.,]0*)?%?$")
            cells = sheet.cells(column)
            for at in np.flatnonzero(given).tolist():
                found[at] = {**found[at], name: cells[at]}
    return found


def _claim(
    identity: Identity,
    label: str,
    meaning: Meaning,
    terms: Mapping[str, str],
    signs: tuple[bool, bool, bool],
) -> Claim:
    symbol, (at_par, unfunded, _) = identity.symbol, signs
    if meaning.words and not meaning.types:
        return Claim(label.casefold())
    is_ticker = symbol.isalnum() and len(symbol) <= 7
    if meaning.types == _ONLY_PLAIN and is_ticker and not (terms or at_par or unfunded):
        return _PLAIN  # As most rows are, and the rest of this takes time.
    name = identity.name or identity.description
    dated = [text for text in (symbol, name) if len(text) > 7 and _HAS_DATE.search(text)]
    clues = Clues(*meaning[:3], symbol, name, identity.isin, identity.cusip, dated, terms, *signs)
    # Providers file all sorts under shares, so that label leaves the row open to every instrument.
    is_open, unsure = meaning.types <= _ONLY_PLAIN, None
    for kind in reversed(INSTRUMENTS.values()):
        if (is_open or kind.type in meaning.types) and (claim := kind.recognise(clues)):
            if claim.is_sure:
                return claim
            unsure = unsure or claim
    if unsure or is_open:
        return unsure or _PLAIN
    problem = f"its type is {label!r}, but the rest of the row is not of that type. Correct one."
    return Claim(label.casefold(), problem=problem)


def _labels(
    sheet: Sheet, identities: Sequence[Identity], headings: Sequence[str], may_be_cash: np.ndarray
) -> tuple[list[str], bool]:
    """Each row's most specific one; and whether all say cash, which may be the kind of account."""
    labels, only_cash = [""] * len(sheet), False
    for column in sheet.columns.all_of("type"):
        cells, title = sheet.cells(column), sheet.header[column]
        distinct = {text.casefold() for text in {*cells}} - {""}
        if "cash" in distinct and distinct <= _ACCOUNTS and "type" not in sheet.columns.chosen:
            shares = (
                text.casefold() == "cash" and not cash and not _names_money(identity)
                for text, cash, identity in zip(cells, may_be_cash, identities, strict=True)
            )
            if "margin" in distinct or any(shares):
                sheet.table.note(
                    f"The column {title!r} is the kind of account, not of the holding."
                )
                continue
            only_cash = all(cells)
        sheet.uses[column] = "type"
        needed = {text for text, label in zip(cells, labels, strict=True) if not label}
        telling = {text for text in needed if meaning_of(text).words}
        unknown = {text for text in telling if meaning_of(text).rank is None}
        if unknown and words.key(title) in CLASSES:
            sheet.warn(
                f"the classes {listing(sorted(unknown))} are not known. Their rows are valued as "
                "shares are."
            )
            telling -= unknown
        labels = [
            label or (text if text in telling else "")
            for label, text in zip(labels, cells, strict=True)
        ]
    # A heading such as `Options` is the type of what stands under it. A title is not.
    typed = {text for text in {*headings} if len(text.split()) <= 3 and meaning_of(text).is_heading}
    pairs = zip(labels, headings, strict=True)
    return [label or (text if text in typed else "") for label, text in pairs], only_cash


def _names_money(identity: Identity) -> bool:
    texts = identity.symbol, identity.name, identity.description
    return bool(currency_of(identity.symbol)) or any(map(looks_like_cash, texts))
