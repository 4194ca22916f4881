"""Confidence levels, as people type them and as the formulas need them."""

from decimal import Decimal, InvalidOperation
from functools import cache

from pipeline.base.errors import InputError

# Beyond this, the figure would rest on the truncation of the innovations, not on the data.
_HIGHEST_LEVEL = Decimal("0.9999")


def parse_level(typed: float | str) -> float:
    """0.99, 99 and "99%" are the same level. A tail probability such as 0.01 is refused."""
    text = str(typed).strip()
    try:
        number = Decimal(text.removesuffix("%").strip())
    except InvalidOperation:
        number = Decimal("NaN")
    if number.is_finite():
        level = number / 100 if text.endswith("%") or number > 1 else number
        if Decimal("0.5") < level <= _HIGHEST_LEVEL:
            return float(level)
    raise InputError(
        f"Level {text!r} is not a confidence level above 50% and up to {_HIGHEST_LEVEL:%}. "
        "For a 1% tail, write 0.99, 99 or 99%."
    )


@cache
def tail_probability(level: float) -> float:
    """1 - level as it was meant: 0.01 for 0.99, where doubles give 0.010000000000000009."""
    return float(1 - Decimal(str(level)))


def level_label(level: float) -> str:
    return f"{100 * level:g}%"
