"""The figures of each set of rules, for every day. docs/regulation.md has the sources.

A new set is a function from `Figures` to its measures, and a line here and in `base.supervision`.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.outcome import counted
from pipeline.backtests.traffic_light import WINDOW
from pipeline.base.supervision import RULES, VAR_LEVEL

MEAN_DAYS = 60
ABSOLUTE_LIMIT, RELATIVE_LIMIT = 0.2, 2.0
MOST_OVERSHOOTINGS, MOST_BEFORE_RED = 4, 9
DAYS_UNTIL_REPORTED = 5
WITHIN, BREACH = "within", "breach"

_TITLES = {
    "var": "{days}-day 99% VaR",
    "var_mean": f"{MEAN_DAYS}-day mean of VaR",
    "stressed_var": "{days}-day 99% stressed VaR",
    "stressed_var_mean": f"{MEAN_DAYS}-day mean of stressed VaR",
    "exceptions": "Exceptions of the one-day 99% VaR",
    "multiplier": "Multiplier",
    "capital": "Capital",
    "es": "{days}-day 97.5% ES",
    "stressed_es": "{days}-day 97.5% stressed ES",
    "nav": "Net assets",
    "absolute": "Absolute test: VaR to net assets",
    "reference_var": "VaR of the reference portfolio",
    "relative": "Relative test: VaR to the reference's",
}

Texts = NDArray[np.object_]


class Figures(NamedTuple):
    """Each is days x series, with NaN where it is not known. Risk is at the rules' horizon."""

    var: Array
    es: Array
    stressed_var: Array
    stressed_es: Array
    reference_var: Array
    nav: Array
    exceptions: Array
    backtested: Array
    """The days in the window that has those exceptions."""
    multiplier: Array


class Measure(NamedTuple):
    name: str
    value: Array
    lacks: Texts
    """What it needs and does not have; "" if nothing."""
    limit: float = np.nan

    @property
    def result(self) -> Texts:
        """A count can break its limit before its window is full, but cannot yet keep it."""
        over = np.round(self.value, 12) > self.limit
        keeps = ~over & (self.lacks == "") & ~np.isnan(self.limit)
        return np.where(over, BREACH, np.where(keeps, WITHIN, "")).astype(object)

    def days_in_breach(self, counted: Array | None = None) -> NDArray[np.intp]:
        """In a row, up to each day. A day without a figure does not end a breach.

        Where a number is `counted` already, it stands, and the next day goes on from it.
        """
        result, days = self.result, np.zeros((len(self.value) + 1, self.value.shape[1]), np.intp)
        for day, own in enumerate(result):
            goes_on = (own == BREACH) | ((days[day] > 0) & np.isnan(self.value[day]))
            days[day + 1] = np.where(goes_on, days[day] + 1, 0)
            if counted is not None:
                days[day + 1] = np.where(np.isnan(counted[day]), days[day + 1], counted[day])
        return days[1:]


def title_of(measure: str, rules: str) -> str:
    if (measure, rules) == ("exceptions", "ucits"):
        return _TITLES[measure].replace("Exceptions", "Overshootings")
    return _TITLES[measure].format(days=RULES[rules].horizon)


def breach_in_words(row: Any) -> str:
    """Of a row of the table of rules."""
    asked = RULES[row.rules]
    subject = f"As of {row.as_of:%Y-%m-%d}, {row.book} ({row.model})"
    if row.measure == "exceptions":
        noun = "overshootings" if row.rules == "ucits" else "exceptions"
        then = "must be reported" if row.rules == "ucits" else "is the red zone"
        return (
            f"{subject} has {row.value:.0f} {noun}. Under {asked.title}, more than "
            f"{row.limit:.0f} in {WINDOW} days {then}."
        )
    base = "net assets" if row.measure == "absolute" else "the reference portfolio's"
    overdue = row.rules == "sec-18f-4" and row.days_in_breach >= DAYS_UNTIL_REPORTED
    return (
        f"{subject} breaches the {row.measure} test of {asked.title}: its {asked.horizon}-day VaR "
        f"is {row.value:.1%} of {base}, against a limit of {row.limit:.0%}. The record shows the "
        f"breach for {counted(row.days_in_breach, 'day')} in a row."
    ) + " If the fund is bound by this test, it must be reported." * overdue


def capital(var: Array, mean: Array, stressed: Array, stressed_mean: Array, times: Array) -> Array:
    return np.maximum(var, times * mean) + np.maximum(stressed, times * stressed_mean)


def scaled_limit(level: float, days: int) -> float:
    """UCITS's absolute limit for a lower level or a shorter horizon, as normal returns scale it."""
    quantiles = special.ndtri(level) / special.ndtri(VAR_LEVEL)
    return float(ABSOLUTE_LIMIT * quantiles * np.sqrt(days / RULES["ucits"].horizon))


def basel(of: Figures) -> Iterator[Measure]:
    var = _given("var", of.var, "a forecast")
    stressed = _given("stressed_var", of.stressed_var, "a stress period")
    means = _mean(var, "VaR"), _mean(stressed, "stressed VaR")
    exceptions = _exceptions(of, MOST_BEFORE_RED)
    multiplier = Measure("multiplier", of.multiplier, exceptions.lacks)
    parts = var, means[0], stressed, means[1], multiplier
    yield from (*parts[:4], exceptions, multiplier)
    yield Measure("capital", capital(*(part.value for part in parts)), _lacks_of(*parts))
    yield _given("es", of.es, "a forecast")
    yield _given("stressed_es", of.stressed_es, "a stress period")


def ucits(of: Figures) -> Iterator[Measure]:
    yield from _fund_tests(of)
    yield _exceptions(of, MOST_OVERSHOOTINGS)


def sec(of: Figures) -> Iterator[Measure]:
    yield from _fund_tests(of)
    yield _exceptions(of, np.nan)


MEASURES: dict[str, Callable[[Figures], Iterator[Measure]]] = {
    "basel": basel,
    "ucits": ucits,
    "sec-18f-4": sec,
}


def _fund_tests(of: Figures) -> Iterator[Measure]:
    var = _given("var", of.var, "a forecast")
    nav = _given("nav", of.nav, "net assets (nav in --books)")
    reference = _given("reference_var", of.reference_var, "a reference portfolio (--benchmark)")
    yield from (var, nav, _ratio("absolute", var, nav, ABSOLUTE_LIMIT))
    yield from (reference, _ratio("relative", var, reference, RELATIVE_LIMIT))


def _given(name: str, values: Array, needs: str) -> Measure:
    return Measure(name, values, np.where(np.isnan(values), needs, "").astype(object))


def _ratio(name: str, var: Measure, base: Measure, limit: float) -> Measure:
    usable = _given("", np.where(base.value <= 0, np.nan, 1.0), "a reference portfolio with risk")
    return Measure(
        name, var.value / (base.value * usable.value), _lacks_of(var, base, usable), limit
    )


def _mean(of: Measure, words: str) -> Measure:
    """Each day's from its own window alone, so that it is the same wherever the rows begin."""
    padded = np.pad(of.value, ((MEAN_DAYS - 1, 0), (0, 0)), constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, MEAN_DAYS, axis=0)
    mean, count = windows.mean(axis=-1), (~np.isnan(windows)).sum(axis=-1)
    return Measure(f"{of.name}_mean", mean, _short_of(MEAN_DAYS, words, count))


def _exceptions(of: Figures, limit: float) -> Measure:
    lacks = _short_of(WINDOW, "backtest", np.nan_to_num(of.backtested))
    return Measure("exceptions", of.exceptions, lacks, limit)


def _short_of(needed: int, what: str, count: Array) -> Texts:
    texts = [f"{needed} days of {what} (has {days})" for days in range(needed)]
    return np.array([*texts, ""], object)[count.astype(int)]


def _lacks_of(*measures: Measure) -> Texts:
    joined = measures[0].lacks
    for measure in measures[1:]:
        joined = joined + np.where((joined != "") & (measure.lacks != ""), "; ", "") + measure.lacks
    return joined
