"""Days and periods as a user gives them: as dates, or by the name of a crisis."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any, NamedTuple

from pydantic import BeforeValidator, ValidationInfo

from pipeline.base.errors import InputError
from pipeline.base.ranges import OUTSIDE_YEARS, YEARS

CRISES = {
    "Black Monday": "1987-10-14:1987-10-19",
    "Russia and LTCM": "1998-08-17:1998-08-31",
    "September 11": "2001-09-11:2001-09-21",
    "Lehman": "2008-09-15:2008-10-10",
    "US downgrade": "2011-08-01:2011-08-08",
    "Taper tantrum": "2013-05-22:2013-06-24",
    "Swiss franc": "2015-01-15",
    "Brexit vote": "2016-06-24:2016-06-27",
    "Volatility spike": "2018-02-02:2018-02-08",
    "Covid crash": "2020-02-20:2020-03-23",
    "Rate shock": "2022-08-17:2022-10-12",
    "Silicon Valley Bank": "2023-03-09:2023-03-13",
    "Yen carry unwind": "2024-08-01:2024-08-05",
    "Tariff shock": "2025-04-03:2025-04-08",
}


def parse_day(value: date | str | None, name: str) -> date | None:
    if value is None:
        return None
    try:
        day = value if isinstance(value, date) else date.fromisoformat(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a date such as 2020-03-16, not {value!r}.") from None
    if day.year not in YEARS:
        raise InputError(f"{name} is {day}, which {OUTSIDE_YEARS}. Correct the year.")
    return day.date() if isinstance(day, datetime) else day


def _validated(typed: Any, info: ValidationInfo) -> date | None:
    """Pydantic's own would take digits for seconds since 1970."""
    return parse_day(typed if isinstance(typed, date | None) else str(typed), str(info.field_name))


# For fields of options, each of which may also be None.
ParsedDay = BeforeValidator(_validated)


class Span(NamedTuple):
    """From the close before `start` to the close of `end`."""

    name: str
    start: date
    end: date


def span_of(typed: str | date, crises: Mapping[str, str]) -> Span:
    """FROM, FROM:TO, or one of `crises` by a part of its name that no other has."""
    text = f"{typed:%Y-%m-%d}" if isinstance(typed, date) else str(typed).strip()
    if re.match(r"\d{4}-", text) and text not in crises:
        return _dated(text, text)
    wanted = text.casefold().replace("-", " ")
    names = [name for name in crises if wanted in name.casefold().replace("-", " ")]
    if len(names := [name for name in names if len(name) == len(wanted)] or names) != 1:
        raise InputError(
            f"{text!r} is no period such as 2020-02-20:2020-03-23, and names no single crisis. "
            f"Choose from {', '.join(crises)}."
        )
    return _dated(names[0], crises[names[0]])


def parse_crises(typed: Any) -> tuple[str, ...] | None:
    """To texts of the form NAME=FROM:TO, from such texts or from a mapping."""
    if typed is None:
        return None
    if isinstance(typed, Mapping):
        typed = [f"{name}={period}" for name, period in typed.items()]
    texts = tuple(map(str, typed if isinstance(typed, list | tuple) else [typed]))
    for name, period in crises_in(texts).items():
        if not name:
            raise InputError(f"A crisis is given as NAME=FROM:TO, not as {period!r}.")
        _dated(name, period)
    return texts


def crises_in(texts: tuple[str, ...] | None) -> dict[str, str]:
    """Ours, and those that `texts` add or move."""
    parts = (text.rpartition("=") for text in texts or ())
    return CRISES | {name.strip(): period for name, _, period in parts}


def _dated(name: str, text: str) -> Span:
    first, _, last = text.partition(":")
    start, end = (parse_day(day.strip(), "A day of a replay") for day in (first, last or first))
    assert start is not None
    assert end is not None
    if end < start:
        raise InputError(f"The period {text} ends before it begins.")
    return Span(name, start, end)
