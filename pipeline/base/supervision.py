"""What each set of rules asks of a run."""

import re
from datetime import date
from typing import NamedTuple

from pipeline.base.days import parse_day
from pipeline.base.errors import InputError

AUTO = "auto"
VAR_LEVEL, ES_LEVEL = 0.99, 0.975


class RuleSet(NamedTuple):
    title: str
    horizon: int
    least_window: int
    levels: tuple[float, ...] = (VAR_LEVEL,)
    stress_period: str | None = None
    """What it needs, unless another is given."""
    has_reference: bool = False
    """Whether it needs the VaR of a book's benchmark."""


RULES = {
    "basel": RuleSet("Basel 2.5", 10, 250, (VAR_LEVEL, ES_LEVEL), AUTO),
    "ucits": RuleSet("UCITS", 20, 250, has_reference=True),
    "sec-18f-4": RuleSet("SEC rule 18f-4", 20, 756, has_reference=True),
}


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
