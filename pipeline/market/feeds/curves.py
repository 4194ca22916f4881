"""A currency's curve: zero rates or par yields, at tenors that may come and go."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pipeline.base.errors import InputError
from pipeline.base.names import listing, printable
from pipeline.base.options import MarketOptions
from pipeline.base.ranges import RATE
from pipeline.market.day_runs import Flags
from pipeline.market.factors import RiskFactor, Tenor
from pipeline.market.feeds.feed import (
    PERCENT,
    UNIT_NAMES,
    Derived,
    Feed,
    rate_scale,
    read_columns,
    scaled,
    stated_scale,
)
from pipeline.market.units import typical_size
from pipeline.reading.dates import Days
from pipeline.reading.numbers import Floats
from pipeline.reading.quotes import Quotes
from pipeline.reading.table import Indices

_LONGEST_TENOR = 100
# A column in decimals among columns in percent is about 100 times as small, and as calm.
_MIXED_UNITS = 30

_COUPON_PERIOD = 0.5
# A fixed number, so that a day's bits do not depend on the other days that are solved with it.
_NEWTON_STEPS = 8
_TOLERANCE = 1e-12

_UNITS = {
    "D": "d|days?|tage?|jours?",
    "W": "w|wks?|weeks?|wochen?|semaines?",
    "M": "m|mos?|mths?|months?|monate?|mois|mes|meses|mesi",
    "Y": "y|yrs?|years?|j|jahre?|ans?|anos?|años?|anni|年",
}
_UNIT = "|".join(_UNITS.values())
_TERM = rf"(\d+(?:[.,]\d+)?)[-_ ]?({_UNIT})\.?"
# The Federal Reserve's and the ECB's names. SVENY and SR are zero rates, the others par yields.
_PUBLISHED = {
    False: ((r"dgs(\d+)", r"\1y"), (r"dgs(\d+mo)|sr_(\w+)", r"\1\2"), (r"sveny(\d+)", r"\1y")),
    True: ((r"dgs(\d+)", r"\1y"), (r"dgs(\d+mo)|py_(\w+)", r"\1\2"), (r"svenpy(\d+)", r"\1y")),
}


@dataclass(frozen=True, eq=False)
class Curve(Feed):
    """Its series are by rising tenor."""

    kind: ClassVar = "zero rate"
    limits: ClassVar = RATE

    currency: str = ""
    tenors: tuple[Tenor, ...] = ()
    is_par: bool = False

    @property
    def title(self) -> str:
        return f"{self.currency} curve"

    def factors(self, dates: Days, levels: Floats) -> Iterator[Derived]:
        """A move is that of the curve through the tenors that both of its days have.

        So a tenor that comes or goes moves nothing, and one that is absent moves with the others.
        """
        quoted = ~np.isnan(levels)
        shared = quoted[1:] & quoted[:-1]
        zeros = self._zeros(dates, levels, quoted)
        moves = np.diff(zeros, axis=0, prepend=np.nan)
        changed = np.flatnonzero((quoted[1:] != quoted[:-1]).any(axis=1))
        before, after = (
            self._zeros(dates[rows], levels[rows], shared[changed])
            for rows in (changed, changed + 1)
        )
        moves[changed + 1] = after - before
        for at, tenor in enumerate(self.tenors):
            key = RiskFactor(self.currency, self.kind, tenor)
            yield Derived(key, np.where(quoted[:, at], zeros[:, at], np.nan), moves[:, at], (at,))

    def behind(self, factor: Derived) -> Iterable[int]:
        return range(len(self.tenors))

    def _zeros(self, dates: Days, levels: Floats, used: Flags) -> Floats:
        """At every tenor, from each day's `used` ones: linear between them, and flat outside."""
        years, zeros = np.array([t.years for t in self.tenors]), np.full_like(levels, np.nan)
        for rows, nodes in _alike(used):
            rates = levels[np.ix_(rows, nodes)]
            if self.is_par:
                rates = zero_rates(years[nodes], rates)
                for row, node in np.argwhere(np.isnan(rates))[:1]:
                    raise self._unpriced(dates[rows[row]], nodes[node], levels[rows[row]])
            hats = (np.interp(years, years[nodes], hat) for hat in np.eye(len(nodes)))
            zeros[rows] = sum(rate[:, None] * hat for rate, hat in zip(rates.T, hats, strict=True))
        return zeros

    def _unpriced(self, day: np.datetime64, node: int, yields: Floats) -> InputError:
        known = zip(self.tenors[: node + 1], yields, strict=False)
        shown = [f"{tenor} {rate:.2%}" for tenor, rate in known if not np.isnan(rate)]
        return InputError(
            f"{self.source.name}: no zero rate gives the {self.tenors[node]} par yield of {day} "
            f"({', '.join(shown[-3:])}). Correct the yield that is wrong, or give it the action "
            f"'missing' in a --corrections file, under a name such as {self.series[node].name}."
        )


def read_curve(currency: str, sources: list[Any], par: bool, options: MarketOptions) -> Curve:
    quotes = read_columns(sources, options)
    tenors = _tenors(quotes, par)
    notes = list(quotes.notes)
    if others := [header for at, header in enumerate(quotes.assets) if at not in tenors]:
        notes.append(f"Passed over columns that name no tenor of this curve: {listing(others)}.")
    if not par and any(quotes.assets[at].upper().startswith("DGS") for at in tenors):
        notes.append("FRED's DGS series are par yields: --par-curve would bootstrap them.")
    stated = {at: stated_scale(quotes, at) for at in tenors}
    shared = PERCENT
    if bare := [at for at in tenors if stated[at] is None]:
        shared = rate_scale(quotes, bare, Curve.kind, options.rate_unit)
        _require_one_unit(quotes, bare)
        notes.append(f"Rates are in {UNIT_NAMES[shared]} (--rate-unit).")
    prefix = "par" if par else "zero"
    series = tuple(
        scaled(quotes, at, prefix, f"{currency}:{tenor}", stated[at] or shared)
        for at, tenor in tenors.items()
    )
    return Curve(
        f"{prefix}:{currency}",
        quotes,
        series,
        tuple(notes),
        None,
        currency,
        (*tenors.values(),),
        par,
    )


def _tenors(quotes: Quotes, par: bool) -> dict[int, Tenor]:
    """By rising years."""
    found = tenors_in(quotes.assets, par=par)
    unread = [
        header
        for at, header in enumerate(quotes.assets)
        if (found[at].years > _LONGEST_TENOR if at in found else header[:1].isdigit())
    ]
    if unread or not found:
        raise InputError(
            f"{quotes.name}: found no tenor of one curve in {listing(unread or quotes.assets)}. "
            "Head each column with its time to maturity, such as 91D, 3M or 10Y."
        )
    seen: dict[float, int] = {}
    for at, tenor in found.items():
        if (first := seen.setdefault(round(tenor.years, 9), at)) != at:
            both = listing([quotes.assets[first], quotes.assets[at]])
            raise InputError(f"{quotes.name}: {both} are the same tenor. Remove one.")
    return {at: found[at] for _, at in sorted(seen.items())}


def _require_one_unit(quotes: Quotes, columns: list[int]) -> None:
    values = quotes.values[:, columns]
    sizes = np.array([[typical_size(rates), typical_size(np.diff(rates))] for rates in values.T])
    odd = ((sizes > 0) & (sizes * _MIXED_UNITS < np.median(sizes, axis=0))).all(axis=1)
    for at in np.flatnonzero(odd)[:1]:
        raise InputError(
            f"{quotes.name}: {printable(quotes.assets[columns[at]])} is far smaller and calmer "
            "than the other tenors, as if it alone were in decimals. Use one unit throughout."
        )


def _alike(used: Flags) -> Iterator[tuple[Indices, Indices]]:
    """The rows that share each set of columns."""
    patterns, codes = np.unique(used, axis=0, return_inverse=True)
    for code, pattern in enumerate(patterns):
        if pattern.any():
            yield np.flatnonzero(codes.ravel() == code), np.flatnonzero(pattern)


def zero_rates(years: Floats, yields: Floats) -> Floats:
    """Bootstrap continuous zero rates from par yields of days x tenors.

    A bond that pays its par yield is worth 1. Its coupons fall each half year, counted back from
    its maturity, so a bill of up to six months has the discount factor 1 / (1 + y t). Zero rates
    are linear between the tenors and flat before the first, and are solved for one tenor after
    another. They are NaN from the first tenor that no zero rate can price.
    """
    zeros = np.zeros_like(yields)
    for node, maturity in enumerate(years):
        times = np.arange(maturity, 1e-9, -_COUPON_PERIOD)
        flows = yields[:, node, None] * np.minimum(times, _COUPON_PERIOD) + (times == maturity)
        # The zero rate of each payment is `known` + `share` * that of this tenor.
        *earlier, share = (np.interp(times, years[: node + 1], hat) for hat in np.eye(node + 1))
        known = sum(zeros[:, at, None] * weights for at, weights in enumerate(earlier))
        rate = yields[:, node].copy()
        with np.errstate(all="ignore"):  # what does not converge becomes NaN below
            for _ in range(_NEWTON_STEPS):
                values = flows * np.exp(-(known + share * rate[:, None]) * times)
                excess = values.sum(axis=1) - 1
                rate += excess / (values * share * times).sum(axis=1)
        zeros[:, node] = np.where(np.abs(excess) < _TOLERANCE, rate, np.nan)
    return zeros


def tenors_in(headers: Sequence[str], *, par: bool) -> dict[int, Tenor]:
    """The columns that belong to the curve, each with its tenor.

    BAA10Y beside DGS10 is no tenor, but US2Y beside US10Y is.
    """
    texts = [re.sub(r"\s*[(\[].*[)\]]$|\s*(in )?%$", "", h.casefold()) for h in headers]
    if plain := {at: t for at, text in enumerate(texts) if (t := _tenor(text, par))}:
        return plain
    if all(re.fullmatch(r"\d+(\.\d+)?", text) for text in texts):
        # Whole numbers may be months or years. Nobody quotes a quarter of a month.
        in_years = any(float(text) < 1 for text in texts)
        return {at: _label(float(text), "Y") for at, text in enumerate(texts) if in_years}
    families: dict[tuple[str, str], dict[int, Tenor]] = defaultdict(dict)
    for at, text in enumerate(texts):
        found = re.fullmatch(rf"(\D*){_TERM}((?![a-z])\D*)", text)
        if found and (tenor := _tenor(found[2] + found[3], par)):
            families[found[1], found[4]][at] = tenor
    curves = [family for family in families.values() if len(family) > 1]
    return curves[0] if len(curves) == 1 else {}


def _tenor(text: str, par: bool) -> Tenor | None:
    for pattern, plain in _PUBLISHED[par]:
        text = re.sub(rf"^(?:yc\.[\w.]*\.)?(?:{pattern})$", plain, text)
    if text in ("on", "o/n", "overnight"):
        return Tenor(1.0, "D")
    text = re.sub(r"^([dwmy])[-_ ]?(\d+)$", r"\2\1", text)
    if mixed := re.fullmatch(r"(\d+)y ?(\d+)m", text):
        return _label(12 * int(mixed[1]) + int(mixed[2]), "M")
    if not (found := re.fullmatch(_TERM, text)):
        return None
    unit = next(unit for unit, names in _UNITS.items() if re.fullmatch(names, found[2]))
    count = float(found[1].replace(",", "."))
    return _label(count, unit) if count else None


def _label(count: float, unit: str) -> Tenor:
    """One spelling for each length, so that 12M and 1Y are one factor."""
    if unit == "M" and count % 12 == 0:
        return Tenor(count / 12, "Y")
    if unit == "Y" and count % 1 and round(12 * count, 2) % 1 == 0:
        return Tenor(float(round(12 * count)), "M")
    return Tenor(float(f"{count:g}"), unit)
