"""Exchange rates in any quotation, and the cross rates that follow from them."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pipeline.base.errors import InputError
from pipeline.base.names import listing, printable
from pipeline.base.options import MarketOptions
from pipeline.base.ranges import PER_UNIT
from pipeline.market.factors import RiskFactor
from pipeline.market.feeds.feed import Derived, Feed, Series, read_columns
from pipeline.reading.dates import Days
from pipeline.reading.numbers import Floats
from pipeline.reading.quotes import Quotes

# No other publisher keeps columns for these forerunners of the euro, or this order.
_ECB_HAS, _ECB_BEGINS = {"CYP", "EEK", "MTL", "SIT"}, ("USD", "JPY", "BGN", "CZK", "DKK")
# FRED's DEXJPUS is yen for one dollar, and DEXUSEU dollars for one euro.
_FRED = dict(
    re.findall(
        r"(\w+)=(\w+)",
        "US=USD EU=EUR JP=JPY UK=GBP SZ=CHF CA=CAD AL=AUD NZ=NZD CH=CNY HK=HKD SI=SGD KO=KRW "
        "TA=TWD TH=THB MA=MYR IN=INR SL=LKR MX=MXN BZ=BRL SF=ZAR SD=SEK NO=NOK DN=DKK",
    )
)
# None of the second has been worth half of one of the first since 1995.
_LARGE = {"USD", "EUR", "GBP", "CHF"}
_SMALL = {"JPY", "KRW", "HUF", "IDR", "INR", "CLP", "COP", "VND", "ISK", "CZK", "THB", "TWD", "PHP"}
_SMALL |= {"SEK", "NOK", "DKK", "HKD", "CNY", "MXN", "ZAR"}
# Two routes between currencies may be fixed hours apart, but do not differ by this for long.
_LARGEST_DISAGREEMENT = 0.02


class Pair(NamedTuple):
    """Its rate is the price of one `unit` in `money`: EURUSD is dollars for a euro."""

    unit: str
    money: str


# The columns that lead to a currency, each with 1 if it multiplies and -1 if it divides.
Route = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class ExchangeRates(Feed):
    kind: ClassVar = "exchange rate"
    limits: ClassVar = PER_UNIT

    pairs: tuple[Pair, ...] = ()
    base: str | None = None

    def factors(self, dates: Days, levels: Floats) -> Iterator[Derived]:
        for currency, route in sorted(_routes(self.pairs, self.base or "").items()):
            if route:
                key = RiskFactor(currency, self.kind)
                yield self.derived(key, _along(route, levels), (at for at, _ in route))


def read_exchange_rates(options: MarketOptions, base: str | None) -> ExchangeRates:
    quotes = read_columns(options.fx or (), options)
    named = {at: found for at, text in enumerate(quotes.assets) if (found := _codes(text))}
    if not named:
        raise InputError(
            f"{quotes.name}: no column names a currency: {listing(quotes.assets)}. Head each like "
            "EURUSD, for dollars per euro, or with a code such as USD and give --fx-per."
        )
    notes = list(quotes.notes)
    if others := [text for at, text in enumerate(quotes.assets) if at not in named]:
        notes.append(f"Passed over columns that name no currency: {listing(others)}.")
    if bare := {pair.money: at for at, pair in named.items() if not pair.unit}:
        per = _per(quotes, bare, options.fx_per)
        notes.append(f"Bare codes are in units for one {per} (--fx-per).")
        named = {at: Pair(pair.unit or per, pair.money) for at, pair in named.items()}
    columns: dict[Pair, int] = {}
    for at, pair in named.items():
        _require_direction(quotes, at, pair)
        if pair.unit != pair.money and columns.setdefault(pair, at) != at:
            both = listing([quotes.assets[columns[pair]], quotes.assets[at]])
            raise InputError(f"{quotes.name}: {both} are the same exchange rate. Remove one.")
    pairs = tuple(sorted(columns))  # so that no route depends on the order of the columns
    series = tuple(
        Series("fx", "".join(pair), quotes.assets[columns[pair]], quotes.values[:, columns[pair]])
        for pair in pairs
    )
    reached = _routes(pairs, base or "")
    unusable = {
        RiskFactor(code, ExchangeRates.kind): (
            f"{quotes.name} has no rates that lead from {code} to {base}. Add a column such as "
            f"{base}{code}, or choose another --base-currency."
        )
        for code in {code for pair in pairs for code in pair} - {*reached}
    }
    feed = ExchangeRates("fx", quotes, series, tuple(notes), unusable, pairs, base)
    _require_agreement(feed)
    return feed


def _codes(header: str) -> Pair | None:
    """A bare code has no unit."""
    text = re.sub(r"[\s_-]+(CURNCY|SPOT|RATE|DAILY|HISTORY|HISTORICAL DATA)$", "", header.upper())
    if found := re.fullmatch(r"DEX(\w\w)(\w\w)", text):
        money, unit = map(_FRED.get, found.groups())
        return Pair(unit, money) if unit and money else None
    for pattern in (
        r"(?P<unit>[A-Z]{3})[-/_. ]?(?P<money>[A-Z]{3})(=X?)?",
        r"(?P<money>[A-Z]{3})[ _]PER[ _](?P<unit>[A-Z]{3})",
        r"(.*\()?(EXR\.)?D\.(?P<money>[A-Z]{3})\.(?P<unit>EUR)\.SP00\.A\)?",
        r"(?P<unit>)(?P<money>[A-Z]{3})",
    ):
        if found := re.fullmatch(pattern, text):
            return Pair(found["unit"], found["money"])
    return Pair("USD", text[:3]) if re.fullmatch(r"[A-Z]{3}=X", text) else None  # as Yahoo has it


def _per(quotes: Quotes, bare: dict[str, int], option: str | None) -> str:
    """The currency for one of which the bare codes are quoted."""
    is_ecb = "EUR" not in bare and (bare.keys() >= _ECB_HAS or tuple(bare)[:5] == _ECB_BEGINS)
    if is_ecb and option not in (None, "EUR"):
        raise InputError(f"{quotes.name}: the ECB's rates are for one euro. Give --fx-per EUR.")
    if not (per := "EUR" if is_ecb else option):
        first = next(iter(bare))
        raise InputError(
            f"{quotes.name}: the column {first} does not say against what it is quoted. Give "
            f"--fx-per EUR if it holds {first} for one EUR, or head it like EUR{first}."
        )
    if per in bare and (np.abs(quotes.values[:, bare[per]] - 1) > 1e-9).any():
        raise InputError(
            f"{quotes.name}: the column {per} is not 1 throughout, so the rates are not for one "
            f"{per}. Correct --fx-per."
        )
    return per


def _require_direction(quotes: Quotes, column: int, pair: Pair) -> None:
    """A rate that is upside down would turn every gain on the currency into a loss."""
    if not len(known := quotes.values[quotes.values[:, column] > 0, column]):
        return
    rate = float(np.median(known))
    if rate > _dearest(pair.unit, pair.money) or 1 / rate > _dearest(pair.money, pair.unit):
        raise InputError(
            f"{quotes.name}: {printable(quotes.assets[column])} says that one {pair.unit} costs "
            f"about {rate:.4g} {pair.money}, so it is upside down or not for one unit. If it holds "
            f"{pair.unit} for one {pair.money}, head it {pair.money}{pair.unit}."
        )


def _dearest(unit: str, money: str) -> float:
    """More than one `unit` has ever cost for long."""
    if unit in _SMALL and money in _LARGE:
        return 2.0
    return 1.15 if unit in ("USD", "EUR") and money == "GBP" else np.inf


def _require_agreement(feed: ExchangeRates) -> None:
    """A column that no route uses must say the same as those that are used."""
    values = np.where(feed.quotes.values > 0, feed.quotes.values, np.nan)
    routes = _routes(feed.pairs, feed.base or "")
    for at, (unit, money) in enumerate(feed.pairs):
        if unit in routes:
            ratios = _along(routes[unit], values) / _along(routes[money], values) / values[:, at]
            known = ratios[~np.isnan(ratios)]
            if len(known) and abs(np.log(ratio := np.median(known))) > _LARGEST_DISAGREEMENT:
                used = {column for column, _ in routes[unit] + routes[money]} | {at}
                raise InputError(
                    f"{feed.source.name}: {listing([feed.series[c].header for c in sorted(used)])} "
                    f"contradict each other by a factor of {ratio:.4g}. Check their direction: "
                    "EURUSD is dollars for one euro."
                )


def _routes(pairs: tuple[Pair, ...], base: str) -> dict[str, Route]:
    """The shortest from `base` to each currency that can be reached."""
    routes: dict[str, Route] = {base: ()}
    waiting = deque([base])
    while waiting:
        known = waiting.popleft()
        for at, (unit, money) in enumerate(pairs):
            for near, far, power in ((money, unit, 1), (unit, money, -1)):
                if near == known and far not in routes:
                    routes[far] = (*routes[known], (at, power))
                    waiting.append(far)
    return routes


def _along(route: Route, levels: Floats) -> Floats:
    rate = np.ones(len(levels))
    for column, power in route:
        rate = rate * levels[:, column] if power == 1 else rate / levels[:, column]
    return rate
