"""Spreads and implied volatilities: each column is a factor, known by its header."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from pipeline.base.errors import InputError
from pipeline.base.names import listing
from pipeline.base.options import MarketOptions
from pipeline.base.ranges import RATE, VOLATILITY
from pipeline.market.factors import CLASSES, RiskFactor
from pipeline.market.feeds.feed import (
    UNIT_NAMES,
    Derived,
    Feed,
    Series,
    rate_scale,
    read_columns,
    scaled,
    stated_scale,
    volatility_scale,
)
from pipeline.reading.dates import Days
from pipeline.reading.numbers import Floats
from pipeline.reading.quotes import Quotes


@dataclass(frozen=True, eq=False)
class _Named(Feed):
    def factors(self, dates: Days, levels: Floats) -> Iterator[Derived]:
        for at, series in enumerate(self.series):
            yield self.derived(RiskFactor(series.label, self.kind), levels[:, at], [at])

    @classmethod
    def _read(
        cls, sources: Iterable[Any], options: MarketOptions, judge: Callable[[Quotes, int], float]
    ) -> Self:
        """A column whose unit is in doubt stops only a book that needs it."""
        quotes = read_columns(sources, options)
        series: dict[RiskFactor, Series] = {}
        unusable = {}
        for at, header in enumerate(quotes.assets):
            label = re.sub(r"(?i)\s*[(\[](in )?(%|bps?|basis points)[)\]]$", "", header)
            if (key := RiskFactor(label, cls.kind)) in series:
                raise InputError(f"{quotes.name}: {label!r} heads two columns. Remove one.")
            try:
                scale = stated_scale(quotes, at) or judge(quotes, at)
            except InputError as doubt:
                unusable[key] = str(doubt)
            else:
                series[key] = scaled(quotes, at, CLASSES[cls.kind].prefix, label, scale)
        notes = [*quotes.notes, *(f"Not usable: {reason}" for reason in unusable.values())]
        for scale, unit in UNIT_NAMES.items():
            if headers := [s.header for s in series.values() if s.scale == scale]:
                notes.append(f"In {unit}: {listing(headers)}.")
        prefix = CLASSES[cls.kind].prefix
        return cls(prefix, quotes, tuple(series.values()), tuple(notes), unusable)


class Spreads(_Named):
    kind: ClassVar = "spread"
    limits: ClassVar = RATE

    @classmethod
    def read(cls, options: MarketOptions) -> Self:
        def judge(quotes: Quotes, column: int) -> float:
            return rate_scale(quotes, [column], cls.kind, options.rate_unit)

        return cls._read(options.spreads or (), options, judge)


class Volatilities(_Named):
    kind: ClassVar = "volatility"
    limits: ClassVar = VOLATILITY

    @classmethod
    def read(cls, options: MarketOptions) -> Self:
        return cls._read(options.volatilities or (), options, volatility_scale)
