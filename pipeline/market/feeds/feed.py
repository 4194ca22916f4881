"""What every file of market data beside DATA has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pipeline.base.options import ReadOptions
from pipeline.base.ranges import Range
from pipeline.market.factors import CLASSES, FactorClass, RiskFactor
from pipeline.reading.dates import Days
from pipeline.reading.numbers import Floats
from pipeline.reading.quotes import Quotes, read_series


class Series(NamedTuple):
    """A column of a file."""

    prefix: str
    label: str
    header: str
    values: Floats
    """With rates as decimals."""
    scale: float = 1.0
    """What a bare number in its file stands for: 0.01 if that is in percent."""

    @property
    def name(self) -> str:
        """As findings and corrections call it: fx:EURUSD, par:USD:10Y or vol:VIX."""
        return f"{self.prefix}:{self.label}"


class Derived(NamedTuple):
    """A risk factor on each day."""

    key: RiskFactor
    levels: Floats
    moves: Floats
    own: tuple[int, ...]
    """The series without whose quote it has none."""


@dataclass(frozen=True, eq=False)
class Feed(ABC):
    kind: ClassVar[FactorClass]
    limits: ClassVar[Range]
    """Of the values of its series."""

    name: str
    """Stands for all its series in a finding or a correction: fx, par:USD or vol."""
    source: Quotes
    series: tuple[Series, ...]
    notes: tuple[str, ...] = ()
    unusable: Mapping[RiskFactor, str] | None = None
    """Why a column gives no factor, by the key that the factor would have."""

    @cached_property
    def quotes(self) -> Quotes:
        """With a column for each of `series`."""
        count = len(self.series)
        values = np.array([own.values for own in self.series]).reshape(
            count, len(self.source.dates)
        )
        names = tuple(own.name for own in self.series)
        return replace(self.source, assets=names, values=values.T)

    @cached_property
    def days(self) -> Days:
        """On which it has a value."""
        return self.quotes.dates[~np.isnan(self.quotes.values).all(axis=1)]

    @property
    def title(self) -> str:
        """As a reader would call it."""
        return CLASSES[self.kind].group

    @abstractmethod
    def factors(self, dates: Days, levels: Floats) -> Iterator[Derived]:
        """From the cleaned levels of its series, days x series."""

    def behind(self, factor: Derived) -> Iterable[int]:
        """The series in which a fault would reach the factor."""
        return factor.own

    def derived(self, key: RiskFactor, levels: Floats, own: Iterable[int]) -> Derived:
        moves = np.r_[np.nan, key.moves(levels)]
        return Derived(key, levels, moves, tuple(own))


def read_columns(sources: Iterable[Any], options: ReadOptions) -> Quotes:
    """--kind, --field and --sheet are about DATA."""
    plain = options.model_copy(update={"kind": None, "field": None, "sheet": None})
    return read_series(tuple(sources), plain)
