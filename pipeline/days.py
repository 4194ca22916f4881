"""A day as a user gives it: in an option, a configuration or an argument."""

from datetime import date, datetime

from pipeline.errors import InputError


def parse_day(value: date | str | None, name: str) -> date | None:
    if isinstance(value, datetime):
        return value.date()
    try:
        return value if value is None or isinstance(value, date) else date.fromisoformat(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a date such as 2020-03-16, not {value!r}.") from None
