"""Money that earns no interest. Its only risk is that of its currency."""

import re
from dataclasses import dataclass
from typing import ClassVar, Self

from pipeline.instruments.close import Close
from pipeline.instruments.codes import currency_of
from pipeline.instruments.holding import Holding
from pipeline.instruments.instrument import Instrument
from pipeline.instruments.recognition import Claim, Clues, Label, Rank
from pipeline.market.factors import Levels, Values
from pipeline.reading.words import spelled

_MONEY_MARKET = Label(
    r"""^money (market|mkt), geldmarkt\w*, mmf, stif, mon[eé]taire
    short term (reserves|investments?)""",
    Rank.MONEY,
)
FOREX = Label("fx, forex, spot, devisen", Rank.SEGMENT, is_heading=False)
_BALANCES = spelled("USD EUR GBP JPY CHF CAD AUD NZD HKD SGD SEK NOK DKK PLN CNY CNH ZAR")
_CASH = frozenset(
    spelled("""
    cash bargeld barmittel kasse liquidität liquidités liquidity liquidità efectivo especes espèces
    contanti sweep kontostand guthaben cashusd""")
)
_BESIDE_CASH = frozenset(
    spelled("""
    and or other others equivalents equivalent investments balance balances fund ftx net account
    bank free us base in at position futures component reserves held core foreign currency""")
)
_PHRASES = re.compile(
    r"(?i)\bmoney (market|mkt)\b|\bcash (collateral|mgmt|management|man)\b|^pending( activity)?$|"
    r"\bother assets\b|^net current assets|\bdeposit sweep\b|^geldmarkt|^verrechnungskonto|"
    r"^(variation|initial) margin|^(dividends?|interest) (receivable|accrued|payable)"
)


@dataclass(frozen=True)
class Cash(Instrument):
    type: ClassVar = "cash"
    labels: ClassVar = (
        _MONEY_MARKET,
        Label(
            r"""cash, currency, currencies, collateral, margins, deposits?, liquidit\w+, barmittel
            bargeld, kasse, esp[eè]ces, efectivo, contanti, liquide middelen""",
            Rank.MONEY,
            is_heading=False,
        ),
        FOREX,
    )
    qualifiers: ClassVar = Label(
        """equivalents?, equiv, investments?, balances?, accounts?, funds?, bank, sweep, term, time
        call, demand, fixed, overnight, treasury, net, assets?, liabilities, receivables?, payables?
        instruments?, core, variation, initial, money, alternatives?, restricted, settled, at, in"""
    )
    terms: ClassVar = ()
    amount_columns: ClassVar = {"value": "value", "notional": "value", "quantity": "value"}
    is_money: ClassVar = True
    is_contract: ClassVar = False
    is_curved: ClassVar = False

    @classmethod
    def recognise(cls, clues: Clues) -> Claim | None:
        if cls.type in clues.named:
            return Claim(cls.type, yields=_MONEY_MARKET.fits(clues.label))
        symbol, name = clues.symbol, clues.name
        if _is_worth_one_a_unit(clues) or looks_like_cash(symbol) or looks_like_cash(name):
            return Claim(cls.type, is_sure=False, yields=not (name and currency_of(symbol)))
        return None

    @classmethod
    def held(cls, holding: Holding, close: Close) -> Self:
        return cls()

    def value(self, now: Levels, start: Levels) -> Values:
        return 1.0


def _is_worth_one_a_unit(clues: Clues) -> bool:
    symbol, unpriced = clues.symbol, clues.at_par or clues.uncounted
    # USD and NOK are tickers too, but those have a firm's name or a price. COP is only ever a firm.
    if symbol in _BALANCES:
        return not clues.isin and (unpriced or not clues.name)
    if unpriced and re.fullmatch(r"[A-Z]{4,5}\*\*", symbol):  # a broker's sweep fund
        return True
    return clues.at_par and bool(not (symbol or clues.isin) or re.fullmatch("[A-Z]{3}XX", symbol))


def looks_like_cash(label: str) -> bool:
    """The whole label must say so: a fund called Cash Cows holds shares."""
    if not label:
        return False
    if _PHRASES.search(label) or (len(label) > 3 and currency_of(label)):
        return True
    tokens = re.findall(r"[^\W_]+", label.casefold())
    return not _CASH.isdisjoint(tokens) and all(
        token in _CASH or token in _BESIDE_CASH or currency_of(token) for token in tokens
    )
