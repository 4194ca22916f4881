"""From providers' words for what a row holds to the types of instrument."""

import re
from functools import lru_cache

from pipeline.portfolio.holdings.codes import currency_of

TYPES = ("stock", "cash", "future", "forward", "bond", "swap", "call", "put")
OPTIONS = ("call", "put")
ACCOUNTS = {"cash", "margin", "short", "long", "financing", "loaned"}
"""Under `Type`, some brokers say how a position is paid for."""

UNKNOWN = "?"
NOT_COVERED = "!"

# The first that fits decides. Each has alternatives, set off by commas or line breaks.
_WORDS = (
    ("", "^(long|short|margin|financing|loaned|cash and or derivatives|unassigned)$"),
    ("stock", "etfs?, etps?, etcs?, etns?, (mutual|bond|index|equity|closed end|traded) funds?"),
    ("stock", "(large|mid|small|micro) caps?"),
    (NOT_COVERED, """warrants?, war, optionsscheine?, swaptions?, cds, cfds?, credit default
        barrier, digital, binary, asian, knock, turbo, exotic, structured, zertifikate?
        convertible bonds?, callable, floating, floater, frn, inflation, tips, mbs, abs, repos?
        (total return|equity|variance|currency|fx|basis|commodity) swaps?, trs, caps?, floors?"""),
    ("call", "calls?"),
    ("put", "puts?"),
    ("option", "options?, opt, fop, optionen, opties?, opzioni, opciones"),
    ("future", "futures?, fut, terminkontrakte?, futuros?"),
    ("forward", r"forwards?, fwd, ndf, devisentermin\w*"),
    ("swap", "swaps?, irs"),
    ("money market", r"""^money (market|mkt), geldmarkt\w*, mmf, stif, mon[eé]taire
        short term (reserves|investments?)"""),
    ("cash", r"""cash, currency, currencies, collateral, margins, deposits?, liquidit\w+
        barmittel, bargeld, kasse, esp[eè]ces, efectivo, contanti, liquide middelen"""),
    (NOT_COVERED, "derivatives?, derivate"),
    ("forex", "fx, forex, spot, devisen"),
    ("stock", "preferred, prefs?"),
    ("bond", r"""bonds?, fixed income, fixed interest, treasury, treasuries, t ?bills?, bills?
        notes?, debt, gilts?, \w*anleihen?, renten, obligations?, obligaties?, obbligazion\w+
        bonos?, renta fija"""),
    ("stock", r"""stocks?, stk, eq, cs, equity, equities, shares?, common, ordinary, ord, adrs?
        gdrs?, reits?, funds?, deposit[ao]ry, units?, rights?, index, indices, commodity
        commodities, crypto\w*, metals?, real estate, trackers?, mlp, trust, class [a-c]
        \w*aktien?, \w*fonds, actions?, acciones, acci[oó]n, azion\w+, aandeel, aandelen, aktier?
        renta variable"""),
)  # fmt: skip
_LABELS = [
    (re.compile(r"\b({})\b".format(re.sub(r", |\n +", "|", own))), kind) for kind, own in _WORDS
]

_CASH = {
    "cash",
    "bargeld",
    "barmittel",
    "kasse",
    "liquidität",
    "liquidités",
    "liquidity",
    "liquidità",
}
_CASH |= {
    "efectivo",
    "especes",
    "espèces",
    "contanti",
    "sweep",
    "kontostand",
    "guthaben",
    "cashusd",
}
_BESIDE_CASH = {
    "and",
    "or",
    "other",
    "others",
    "equivalents",
    "equivalent",
    "investments",
    "balance",
}
_BESIDE_CASH |= {
    "balances",
    "fund",
    "ftx",
    "net",
    "account",
    "bank",
    "free",
    "us",
    "base",
    "in",
    "at",
}
_BESIDE_CASH |= {
    "position",
    "futures",
    "component",
    "reserves",
    "held",
    "core",
    "foreign",
    "currency",
}
_PHRASES = re.compile(
    r"(?i)\bmoney (market|mkt)\b|\bcash (collateral|mgmt|management|man)\b|^pending( activity)?$|"
    r"\bother assets\b|^net current assets|\bdeposit sweep\b|^geldmarkt|^verrechnungskonto|"
    r"^(variation|initial) margin|^(dividends?|interest) (receivable|accrued|payable)"
)


@lru_cache(maxsize=1024)
def type_of(label: str) -> str:
    """A type or a broader kind such as `option`; "" if it says nothing, or why it is none."""
    text = " ".join(re.findall(r"[^\W_]+", label.casefold()))
    return next((kind for form, kind in _LABELS if form.search(text)), UNKNOWN) if text else ""


def looks_like_cash(label: str) -> bool:
    """The whole label must say so: a fund called Cash Cows holds shares."""
    if _PHRASES.search(label) or (len(label) > 3 and currency_of(label)):
        return True
    tokens = re.findall(r"[^\W_]+", label.casefold())
    return not _CASH.isdisjoint(tokens) and all(
        token in _CASH or token in _BESIDE_CASH or currency_of(token) for token in tokens
    )
