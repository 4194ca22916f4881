"""Whether rates and volatilities are decimals, percent or basis points. Doubt is an error."""

import re

import numpy as np

from pipeline.base.errors import InputError
from pipeline.base.names import listing, printable
from pipeline.base.options import RateUnit
from pipeline.market.feeds.feed import Series
from pipeline.reading import words
from pipeline.reading.numbers import Floats, hundredths
from pipeline.reading.quotes import Quotes

DECIMAL, PERCENT, BASIS_POINTS = 1.0, 0.01, 0.0001
UNIT_NAMES = {DECIMAL: "decimals", PERCENT: "percent", BASIS_POINTS: "basis points"}

# No rate has been below this, in decimals.
_LOWEST_RATE = -0.03
# No rate or spread is typically above this, in decimals.
_HIGHEST_RATE = {"zero rate": 0.6, "spread": 0.25}
# A volatility is typically below the first as a decimal, and above the second in points.
_DECIMAL_VOLATILITY, _VOLATILITY_POINTS, _ABSURD_VOLATILITY = 1.5, 3.0, 500.0


def scaled(quotes: Quotes, column: int, prefix: str, label: str, scale: float) -> Series:
    """Cells with a % sign were read as decimals already."""
    values = quotes.values[:, column]
    if not quotes.percent_signs[column]:
        for _ in range({DECIMAL: 0, PERCENT: 1, BASIS_POINTS: 2}[scale]):
            values = hundredths(values)
    return Series(prefix, label, quotes.assets[column], values, scale)


def stated_scale(quotes: Quotes, column: int) -> float | None:
    """What the column's own header or cells say."""
    header = f"{quotes.assets[column]} {quotes.fields[column]}".strip()
    if quotes.percent_signs[column] or words.says_percent(header):
        return PERCENT
    return BASIS_POINTS if re.search(r"(?i)[ _(\[](bps?|basis points)[)\]]?$", header) else None


def rate_scale(quotes: Quotes, columns: list[int], kind: str, option: RateUnit | None) -> float:
    """Of columns that state none, and share one."""
    values, named = quotes.values[:, columns], listing([quotes.assets[at] for at in columns], 3)
    highest, size = np.nanmax(np.abs(values), initial=0), max(map(typical, values.T))
    may_be_decimal = (
        highest < 1 and size <= _HIGHEST_RATE[kind] and not (values < _LOWEST_RATE).any()
    )
    if option is None and may_be_decimal and highest > 0:
        raise InputError(
            f"{quotes.name}: the values of {named} never exceed {highest:.3g}, so they may be "
            "decimals or percent. Give --rate-unit decimal or --rate-unit percent."
        )
    scale = DECIMAL if option == "decimal" else PERCENT
    for column, own in zip(columns, values.T, strict=True):
        if (size := typical(own)) * scale > _HIGHEST_RATE[kind]:
            raise InputError(
                f"{quotes.name}: {printable(quotes.assets[column])} is typically {size:.4g}, too "
                f"much for a {kind} in {UNIT_NAMES[scale]}. Check --rate-unit, or state the unit "
                "at the end of its header: (%) or (bp)."
            )
    return scale


def volatility_scale(quotes: Quotes, column: int) -> float:
    """A calm currency's 0.8 points would pass for a decimal, but for the other columns."""
    size = typical(quotes.values[:, column])
    if _VOLATILITY_POINTS <= size < _ABSURD_VOLATILITY:
        return PERCENT
    peers_in_points = size > 0.5 and typical(quotes.values) >= _VOLATILITY_POINTS
    if size <= _DECIMAL_VOLATILITY and not peers_in_points:
        return DECIMAL
    raise InputError(
        f"{quotes.name}: {printable(quotes.assets[column])} is typically {size:.4g}, which is "
        "clearly neither a decimal, such as 0.2, nor points, such as 20. Write it in points, with "
        "(%) at the end of its header."
    )


def typical(values: Floats) -> float:
    """The median magnitude of those that are neither zero nor missing."""
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.median(sizes)) if len(sizes) else 0.0
