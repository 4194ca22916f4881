"""From shocks as people type them, such as SAP=-10% or USD:10Y=+50bp, to the factors' moves."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pipeline.base.errors import InputError
from pipeline.base.names import asset_index, listing
from pipeline.base.ranges import RATE_SHOCK, RELATIVE_SHOCK
from pipeline.market import Market
from pipeline.market.factors import CLASSES, RiskFactor, Tenor
from pipeline.reading.table import quoted

_MOVE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))\s*(%|bps?)")
_UNITS = {"%": 100, "bp": 10_000, "bps": 10_000}


class _Meaning(NamedTuple):
    """`exactly` is a name with no other meaning. A rise of the base currency `is_inverse`."""

    exactly: str
    factors: list[RiskFactor]
    is_inverse: bool = False


def shock_texts(shocks: Mapping[str, str] | Sequence[str] | str) -> list[str]:
    if isinstance(shocks, Mapping):
        return [f"{name}={move}" for name, move in shocks.items()]
    return [shocks] if isinstance(shocks, str) else [*map(str, shocks)]


def moves_of(
    shocks: Sequence[str], market: Market, sectors: Mapping[str, str]
) -> dict[RiskFactor, float]:
    """A narrower shock overrides a wider one: a stock its sector's, and a tenor its curve's."""
    found = []
    for text in shocks:
        name, _, typed = (part.strip() for part in text.rpartition("="))
        if not name or not (move := _MOVE.fullmatch(typed.lower().replace("\N{MINUS SIGN}", "-"))):
            raise InputError(
                f"The shock {text!r} is not of the form NAME=MOVE with a unit, such as SAP=-10%, "
                "USD=+5% or USD:10Y=+50bp."
            )
        meaning = _meaning(name, move[2] != "%", market, sectors)
        found.append((meaning, float(move[1]) / _UNITS[move[2]], text))
    if not found or len({meaning.exactly for meaning, *_ in found}) < len(found):
        raise InputError("Give at least one shock, and only one for each name.")
    moves = {}
    for meaning, change, text in sorted(found, key=lambda shock: -len(shock[0].factors)):
        for factor in meaning.factors:
            if factor.in_logs and (change < -1 or (change == -1 and factor.kind != "price")):
                raise InputError(f"The shock {text!r} takes {factor.label} to 0 or below.")
            if not (limits := RELATIVE_SHOCK if factor.in_logs else RATE_SHOCK).admits(change):
                raise InputError(f"The shock {quoted(text)} {limits.outside}. Check its unit.")
            size = math.log(max(1 + change, 1e-300)) if factor.in_logs else change
            moves[factor] = -size if meaning.is_inverse else size
    return moves


def _meaning(name: str, in_bp: bool, market: Market, sectors: Mapping[str, str]) -> _Meaning:
    """A currency's code means its exchange rate with %, and its curve with bp."""
    meanings = [m for m in _meanings(name, market, sectors) if m.factors]
    # Volatilities go by the names of their underlyings, which come first.
    meanings = [m for m in meanings if m.factors[0].kind != "volatility"] or meanings
    fitting = [m for m in meanings if m.factors[0].in_logs != in_bp]
    if len(meanings) > 1 or (meanings and meanings[0].exactly.casefold() != name.casefold()):
        meanings = fitting or meanings * (not in_bp and ":" in name)
    if len(meanings := [*{tuple(m.factors): m for m in meanings}.values()]) == 1:
        return meanings[0]
    if meanings:
        choices = " or ".join(meaning.exactly for meaning in meanings)
        raise InputError(f"The shock to {name!r} could mean several things. Write {choices}.")
    others = [factor.label for factor in market.factors if factor.kind != "price"]
    raise InputError(
        f"There is no asset, sector, currency or curve {name!r} to move by "
        f"{'bp' if in_bp else '%'}.{asset_index(market.assets).hint(name)} The sectors are "
        f"{listing(sorted({*sectors.values()}), 12) or 'unknown'}"
        + f", and the other factors {listing(others, 40)}" * bool(others)
        + "."
    )


def _meanings(name: str, market: Market, sectors: Mapping[str, str]) -> Iterator[_Meaning]:
    def is_named(prefix: str, label: str) -> bool:
        return name.casefold() in (label.casefold(), f"{prefix}:{label}".casefold())

    factors = market.factors
    column = asset_index(market.securities).find(re.sub("(?i)^asset:", "", name))
    if column is not None:
        asset = market.securities[column]
        yield _Meaning(f"asset:{asset}", [RiskFactor(asset)])
    for sector in dict.fromkeys(sectors.values()):
        if is_named("sector", sector):
            members = [f for f in factors if f.kind == "price" and sectors.get(f.name) == sector]
            yield _Meaning(f"sector:{sector}", members)
    if market.base_currency and is_named("fx", market.base_currency):
        rates = [factor for factor in factors if factor.kind == "exchange rate"]
        yield _Meaning(f"fx:{market.base_currency}", rates, is_inverse=True)
    curves: dict[str, list[RiskFactor]] = {}
    for factor in (factor for factor in factors if factor.kind != "price"):
        if factor.kind == "zero rate":
            curves.setdefault(factor.subject, []).append(factor)
        if is_named(CLASSES[factor.kind].prefix, factor.label) or _is_tenor(name, factor):
            yield _Meaning(factor.name, [factor])
    yield from (_Meaning(f"zero:{c}", own) for c, own in curves.items() if is_named("zero", c))


def _is_tenor(name: str, factor: RiskFactor) -> bool:
    """12M is 1Y."""
    typed = re.fullmatch(r"(?:ZERO:)?([A-Z]{3}):(\d+\.?\d*)([DWMY])", name.upper())
    if factor.kind != "zero rate" or not typed:
        return False
    years = Tenor(float(typed[2]), typed[3]).years
    return typed[1] == factor.subject and math.isclose(years, factor.years)
