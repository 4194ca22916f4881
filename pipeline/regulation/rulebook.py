"""What a rulebook asks of a run. The options need this, so it loads no numerical library."""

import re
from collections.abc import Callable, Iterator
from datetime import date
from typing import Any, NamedTuple

from pipeline.base.errors import InputError
from pipeline.base.periods import parse_day

AUTO = "auto"
VAR_LEVEL, ES_LEVEL = 0.99, 0.975
MEAN_DAYS = 60

_TITLES = {
    "var": "{days}-day 99% VaR",
    "var_mean": f"{MEAN_DAYS}-day mean of VaR",
    "stressed_var": "{days}-day 99% stressed VaR",
    "stressed_var_mean": f"{MEAN_DAYS}-day mean of stressed VaR",
    "exceptions": "{exceptions} of the one-day 99% VaR",
    "multiplier": "Multiplier",
    "capital": "Capital",
    "es": "{days}-day 97.5% ES",
    "stressed_es": "{days}-day 97.5% stressed ES",
    "nav": "Net assets",
    "absolute": "Absolute test: VaR to net assets",
    "reference_var": "VaR of the reference portfolio",
    "relative": "Relative test: VaR to the reference's",
}


class Rulebook(NamedTuple):
    title: str
    measures: Callable[[Any], Iterator[Any]]
    """From `measures.Inputs` to each `Measure`."""
    horizon: int
    least_window: int
    note: str
    """For the reader of its figures."""
    levels: tuple[float, ...] = (VAR_LEVEL,)
    stress_period: str | None = None
    """What it needs, unless another is given."""
    has_reference: bool = False
    """Whether it needs the VaR of a book's benchmark."""
    exceptions: str = "exceptions"
    """Its own word for them."""
    too_many: str = ""
    """What a count above its limit means."""
    days_until_reported: int | None = None
    """From this day of a breach on, it must be reported."""
    scaled_limit: Callable[[float, int], float | None] = lambda level, days: None
    """Its absolute limit for another level and horizon, if it allows those."""

    def title_of(self, measure: str) -> str:
        noun = self.exceptions.capitalize()
        return _TITLES[measure].format(days=self.horizon, exceptions=noun)

    def breach_in_words(self, row: Any) -> str:
        """Of a row of the table of rules."""
        subject = f"As of {row.as_of:%Y-%m-%d}, {row.book} ({row.model})"
        if row.measure == "exceptions":
            return (
                f"{subject} has {row.value:.0f} {self.exceptions}. Under {self.title}, more than "
                f"{row.limit:.0f} in 250 days {self.too_many}."
            )
        base = "net assets" if row.measure == "absolute" else "the reference portfolio's"
        days = "1 day" if row.days_in_breach == 1 else f"{row.days_in_breach} days"
        text = (
            f"{subject} breaches the {row.measure} test of {self.title}: its {self.horizon}-day "
            f"VaR is {row.value:.1%} of {base}, against a limit of {row.limit:.0%}. The record "
            f"shows the breach for {days} in a row."
        )
        if self.days_until_reported and row.days_in_breach >= self.days_until_reported:
            text += " If the fund is bound by this test, it must be reported."
        return text


def dates_of(period: str) -> tuple[date, date]:
    if not (found := re.fullmatch(r"\s*([^:\s]+)\s*:\s*([^:\s]+)\s*", period)):
        raise InputError(
            f"--stress-period must be {AUTO} or two dates, as in 2008-03-01:2009-02-28, not "
            f"{period!r}."
        )
    start, end = (parse_day(day, "A day of --stress-period") for day in found.groups())
    assert start is not None
    assert end is not None
    if end < start:
        raise InputError(f"The --stress-period {period} ends before it begins.")
    return start, end
