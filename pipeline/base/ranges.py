"""The ranges within which numbers and dates are accepted.

Each is far wider than any market's, and narrow enough that no figure overflows or vanishes.
"""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # The options import this module, and `--help` does not wait for numpy.
    import numpy as np
    from numpy.typing import NDArray

YEARS = range(1700, 2262)  # what pandas can hold
OUTSIDE_YEARS = f"is outside the limits of the years {YEARS[0]} to {YEARS[-1]}"


class Range(NamedTuple):
    lowest: float
    highest: float
    form: str = "g"
    """How its numbers are written."""

    def admits(self, value: float) -> bool:
        return self.lowest <= value <= self.highest

    def excludes(self, values: "NDArray[np.float64]") -> "NDArray[np.bool_]":
        """NaN stands for a blank, which no range excludes."""
        return (values < self.lowest) | (values > self.highest)

    @property
    def outside(self) -> str:
        """For a message, after the name of what is excluded."""
        return f"is outside the limits of {self.lowest:{self.form}} to {self.highest:{self.form}}"


AMOUNT = Range(-1e18, 1e18)
"""A quantity, value, notional, weight or P&L. An optimiser's weights may be next to nothing."""
LARGEST_POSITION = Range(1e-30, AMOUNT.highest)
"""Of a book that holds anything, in its currency. Quantiles are stored in single precision."""
CAPITAL = Range(1e-12, AMOUNT.highest)
"""A limit, or net assets."""
PER_UNIT = Range(1e-12, 1e12)
"""A strike, a multiplier or an exchange rate."""
RATE = Range(-0.5, 20, ",.0%")
"""A coupon, a dividend yield, a spread or a rate of a curve."""
VOLATILITY = Range(1e-4, 20, ",.2%")
RELATIVE_SHOCK = Range(-1, 1000, ",.0%")
RATE_SHOCK = Range(-1, 1, ",.0%")
