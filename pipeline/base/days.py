"""A day as a user gives it: in an option, a configuration or an argument."""

from datetime import date, datetime
from typing import Any

from pydantic import BeforeValidator, ValidationInfo

from pipeline.base.errors import InputError
from pipeline.base.ranges import OUTSIDE_YEARS, YEARS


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
