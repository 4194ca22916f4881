"""Where the factors that are not prices came from, and what was found there."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

from pipeline.base.names import listing, printable
from pipeline.market.findings import Finding
from pipeline.reading.dates import Days


@dataclass(frozen=True, eq=False)
class Origin:
    """One of the feeds."""

    name: str
    """Stands for all its series in a finding: fx, par:USD or vol."""
    title: str
    source: str
    series: tuple[str, ...]
    days: Days
    """On which its files have a value, whatever the market's calendar."""
    behind: Mapping[str, tuple[str, ...]]
    """For each of its factors, the series in which a fault would reach it."""
    found: tuple[Finding, ...]

    def concerning(self, factors: Collection[str]) -> Self:
        """The ECB lists 41 currencies. The end of the lats is no news to a book in dollars."""
        names = {name for factor in factors for name in self.behind.get(factor, ())}
        found = (
            own for own in self.found if own.asset in names or (names and own.asset == self.name)
        )
        return replace(self, found=tuple(found))

    def __str__(self) -> str:
        span = f", {self.days[0]} to {self.days[-1]}" if len(self.days) else ""
        return (
            f"{self.title} from {printable(self.source)}{span}: {listing(self.series, 8) or 'none'}"
        )
