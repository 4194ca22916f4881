"""The forecasts of one model for one book at one level, and what then happened."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.backtests import monte_carlo
from pipeline.backtests.hits import Flags, Hits, Tail
from pipeline.backtests.monte_carlo import CorrectModel, Null, RandomPlacement
from pipeline.backtests.outcome import Outcome
from pipeline.base import levels
from pipeline.engine import distribution


@dataclass(frozen=True, eq=False)
class Series:
    """Days in order. A missing value is NaN; an input never given is absent from `columns`."""

    book: str
    model: str
    level: float
    dates: NDArray[np.datetime64] = field(repr=False)
    columns: dict[str, Array] = field(repr=False)
    seed: int = 0
    draws: int = monte_carlo.DRAWS
    horizon: int = 1
    awaited: int = 0
    """Forecasts after the last of `dates`, whose outcomes are not due yet."""
    outcomes: dict[str, Outcome] = field(default_factory=dict, init=False, repr=False)
    """Of the tests that have been run on it."""

    def __len__(self) -> int:
        return len(self.dates)

    def __getitem__(self, column: str) -> Array:
        return self.columns[column]

    @property
    def key(self) -> dict[str, Any]:
        return {"book": self.book, "model": self.model, "level": self.level}

    @cached_property
    def tail_probability(self) -> float:
        return levels.tail_probability(self.level)

    def known(self, *columns: str) -> Flags:
        """The days that have a return, a VaR and these further inputs."""
        return np.logical_and.reduce([*map(self._has, ("realized", "var", *columns))])

    def _has(self, column: str) -> Flags:
        values = self[column]  # A day has all of its quantiles or none.
        return ~np.isnan(values if values.ndim == 1 else values[:, 0])

    def having(self, *columns: str) -> Self:
        """The series closed up over the days that are not `known`."""
        return (
            self
            if self._gapless >= {"realized", "var", *columns}
            else self.select(self.known(*columns))
        )

    @cached_property
    def _gapless(self) -> set[str]:
        return {name for name in self.columns if self._has(name).all()}

    def select(self, days: Flags) -> Self:
        columns = {name: values[days] for name, values in self.columns.items()}
        return replace(self, dates=self.dates[days], columns=columns)

    def with_pit(self) -> Self:
        """With the PIT that the quantiles imply, unless one was given."""
        if "pit" in self.columns or "quantiles" not in self.columns:
            return self
        known, pit = self.known("quantiles"), np.full(len(self), np.nan)
        pit[known] = distribution.probability_of(self["quantiles"][known], self["realized"][known])
        return replace(self, columns={**self.columns, "pit": pit})

    def complete(self, column: str) -> bool:
        return column in self.columns and bool(self.known(column).all())

    @cached_property
    def hit(self) -> Flags:
        """False on a missing day too, so read it together with `known`."""
        return self["realized"] < -self["var"]

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.hit))

    @cached_property
    def hits(self) -> Hits:
        return Hits.observed(self.hit, self.tail_probability)

    @cached_property
    def tail(self) -> Tail:
        return Tail.of_pit(self["pit"], self.tail_probability)

    @property
    def correct_model(self) -> CorrectModel:
        return CorrectModel(len(self), self.tail_probability)

    @property
    def random_placement(self) -> RandomPlacement:
        return RandomPlacement(len(self), self.tail_probability, self.count)

    def monte_carlo(
        self, statistic: Callable[[Any], Array], observed: object, null: Null[Any]
    ) -> tuple[float, float]:
        """The statistic of the observed batch of one, and its p-value under the null."""
        value = float(statistic(observed)[0])
        return value, self.p_value(statistic, value, null)

    def p_value(self, statistic: Callable[[Any], Array], value: float, null: Null[Any]) -> float:
        simulated = monte_carlo.null_distribution(statistic, null, self.seed, self.draws)
        return monte_carlo.p_value(value, simulated)
