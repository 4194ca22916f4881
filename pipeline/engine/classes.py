"""A book's gain by the class of the factors that cause it."""

from collections import defaultdict
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hkc_core.arrays import Array
from pipeline.engine.gains import Valuation
from pipeline.market.factors import RiskFactor
from pipeline.scenarios.source import Batch


class Cause(NamedTuple):
    """Exchange rates and zero rates are told apart by their currency."""

    factor_class: str
    currency: str | None = None


TIME, INTERACTION = Cause("time"), Cause("interaction")


@dataclass(frozen=True, eq=False)
class ByClass(Valuation):
    """Its weighted gains have a column for each of `causes`, where a valuation's are by line.

    Time is the gain if nothing moves. Each class adds its gain when it alone moves, and the rest
    is their interaction.
    """

    @classmethod
    def like(cls, valuation: Valuation) -> Self:
        return cls(*(getattr(valuation, field.name) for field in fields(valuation)))

    @property
    def causes(self) -> list[Cause]:
        return [*self._members, TIME, INTERACTION]

    def weighted_gains_in(self, batch: Batch, weights: Array) -> Array:
        found = super().weighted_gains_in(batch, weights)
        if self.priced or batch.blend is not None:
            return found
        # A linear book's come by line. Neither time nor an interaction adds to them.
        parts = [found[:, rows].sum(axis=1) for rows in self._members.values()]
        return np.column_stack([*parts, np.zeros((len(weights), 2))])

    def weighted_gains(self, changes: np.ndarray, weights: Array) -> Array:
        time = self.gains(np.zeros((len(changes), 1))) * weights.sum(axis=1)
        parts = []
        for rows in self._members.values():
            alone = np.zeros_like(changes)
            alone[rows] = changes[rows]
            parts.append(weights @ self.gains(alone) - time)
        return np.column_stack([*parts, time, weights @ self.gains(changes) - sum(parts) - time])

    @cached_property
    def _members(self) -> dict[Cause, list[int]]:
        members = defaultdict(list)
        for row in np.flatnonzero(self.depends_on).tolist():
            members[_cause(self.factors[row])].append(row)
        return dict(members)


def _cause(factor: RiskFactor) -> Cause:
    return Cause(factor.kind, factor.currency)
