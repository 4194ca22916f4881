"""A rulebook's figures for every day and series, with what each lacks and its limit."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.backtests.traffic_light import WINDOW
from pipeline.base.completeness import BREACH, INCOMPLETE, WITHIN
from pipeline.regulation.rulebook import MEAN_DAYS

_NEEDS = {
    **dict.fromkeys(("var", "es"), "a forecast"),
    **dict.fromkeys(("stressed_var", "stressed_es"), "a stress period"),
    "reference_var": "a reference portfolio (--benchmark)",
    "nav": "net assets (nav in --books)",
}

Texts = NDArray[np.object_]


class Measure(NamedTuple):
    """Its values are days x series, with NaN where one is not known."""

    name: str
    value: Array
    lacks: Texts
    """What it needs and does not have; "" if nothing."""
    limit: float = np.nan
    is_incomplete: NDArray[np.bool_] | bool = False
    """Where it rests on a forecast that leaves out some risk."""

    @property
    def result(self) -> Texts:
        """A count can break its limit before its window is full, but cannot yet keep it."""
        over = np.round(self.value, 12) > self.limit
        keeps = ~over & (self.lacks == "") & ~np.isnan(self.limit)
        results = BREACH, INCOMPLETE, WITHIN
        return np.select([over, keeps & self.is_incomplete, keeps], results, "").astype(object)

    def days_in_breach(self, before: Array | int = 0) -> NDArray[np.intp]:
        """In a row, up to each day, after so many `before` the first. Only a complete figure ends a
        breach."""
        days = np.zeros((len(self.value) + 1, self.value.shape[1]), np.intp)
        days[0] = before
        for day, result in enumerate(self.result):
            is_open = np.isnan(self.value[day]) | (result == INCOMPLETE)
            goes_on = (result == BREACH) | ((days[day] > 0) & is_open)
            days[day + 1] = np.where(goes_on, days[day] + 1, 0)
        return days[1:]

    def limited_to(self, limit: float) -> Self:
        return self._replace(limit=limit)

    def combined(self, name: str, value: Array, *others: "Measure") -> "Measure":
        """One that follows from this and the others, and lacks all that they lack."""
        lacks, is_incomplete = self.lacks, self.is_incomplete
        for other in others:
            lacks = lacks + np.where((lacks != "") & (other.lacks != ""), "; ", "") + other.lacks
            is_incomplete = is_incomplete | other.is_incomplete
        return Measure(name, value, lacks, is_incomplete=is_incomplete)

    def mean(self, words: str) -> "Measure":
        """Each day's from its own window alone, so that it is the same wherever the rows begin."""
        padded = np.pad(self.value, ((MEAN_DAYS - 1, 0), (0, 0)), constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(padded, MEAN_DAYS, axis=0)
        lacks = _short_of(MEAN_DAYS, words, (~np.isnan(windows)).sum(axis=-1))
        return Measure(f"{self.name}_mean", windows.mean(axis=-1), lacks)


class Inputs(NamedTuple):
    """What the record knows. Risk is at the rulebook's horizon."""

    var: Measure
    es: Measure
    stressed_var: Measure
    stressed_es: Measure
    reference_var: Measure
    nav: Measure
    exceptions: Measure
    multiplier: Measure

    @classmethod
    def of(cls, backtested: Array, **values: Array) -> Self:
        """`backtested` has the days in the window of the exceptions."""
        short = _short_of(WINDOW, "backtest", np.nan_to_num(backtested))
        return cls(
            **{
                name: _given(name, value, _NEEDS[name])
                if name in _NEEDS
                else Measure(name, value, short)
                for name, value in values.items()
            }
        )

    def with_gaps(self, own: NDArray[np.bool_], of_reference: NDArray[np.bool_]) -> Self:
        """Where the book's forecast is incomplete, and where its benchmark's is."""
        return self._replace(
            var=self.var._replace(is_incomplete=own),
            exceptions=self.exceptions._replace(is_incomplete=own),
            reference_var=self.reference_var._replace(is_incomplete=of_reference),
        )

    def fund_tests(self, absolute_limit: float, relative_limit: float) -> Iterator[Measure]:
        yield from (
            self.var,
            self.nav,
            self._ratio("absolute", self.nav).limited_to(absolute_limit),
        )
        yield self.reference_var
        yield self._ratio("relative", self.reference_var).limited_to(relative_limit)

    def _ratio(self, name: str, base: Measure) -> Measure:
        usable = _given(
            "", np.where(base.value <= 0, np.nan, 1.0), "a reference portfolio with risk"
        )
        return self.var.combined(name, self.var.value / (base.value * usable.value), base, usable)


def _given(name: str, values: Array, needs: str) -> Measure:
    return Measure(name, values, np.where(np.isnan(values), needs, "").astype(object))


def _short_of(needed: int, what: str, count: Array) -> Texts:
    texts = [f"{needed} days of {what} (has {days})" for days in range(needed)]
    return np.array([*texts, ""], object)[count.astype(int)]
