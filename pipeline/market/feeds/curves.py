"""A currency's curve: zero rates or par yields, at tenors that may come and go."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pipeline.base.errors import InputError
from pipeline.base.names import listing, printable
from pipeline.base.options import MarketOptions
from pipeline.base.ranges import RATE
from pipeline.market.day_runs import Flags
from pipeline.market.factors import RiskFactor, Tenor
from pipeline.market.feeds import scales
from pipeline.market.feeds.bootstrap import zero_rates
from pipeline.market.feeds.feed import Derived, Feed, read_columns
from pipeline.market.tenors import tenors_in
from pipeline.reading.dates import Days
from pipeline.reading.numbers import Floats
from pipeline.reading.quotes import Quotes
from pipeline.reading.table import Indices

_LONGEST_TENOR = 100
# A column in decimals among columns in percent is about 100 times as small, and as calm.
_MIXED_UNITS = 30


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
    stated = {at: scales.stated_scale(quotes, at) for at in tenors}
    shared = scales.PERCENT
    if bare := [at for at in tenors if stated[at] is None]:
        shared = scales.rate_scale(quotes, bare, Curve.kind, options.rate_unit)
        _require_one_unit(quotes, bare)
        notes.append(f"Rates are in {scales.UNIT_NAMES[shared]} (--rate-unit).")
    prefix = "par" if par else "zero"
    series = tuple(
        scales.scaled(quotes, at, prefix, f"{currency}:{tenor}", stated[at] or shared)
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
    sizes = np.array([[scales.typical(own), scales.typical(np.diff(own))] for own in values.T])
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
