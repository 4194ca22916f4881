"""What one position more or less does to a book, on the book's own scenarios."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from pipeline.analysis.basis import Basis
from pipeline.engine.gains import Valuation
from pipeline.engine.outcomes import Outcomes
from pipeline.scenarios.source import Batch

_HEDGES_TRIED = 10
_MOST_VALUES_HELD = 2**26
_BASIS_POINT = 1e-4


class _Variants:
    """The book's scenarios, held so that many small changes to it can be valued on them."""

    def __init__(self, basis: Basis) -> None:
        self._simulator, self._valuation = basis.engine.simulator, basis.valuation
        size = self._simulator.sampling.batch_size
        most = max(_MOST_VALUES_HELD // (size * len(self._valuation.factors)), 1)
        count = min(-(-len(basis.outcomes) // size), most)
        self.batches: list[Batch] = [*islice(self._simulator.batches(self._valuation), count)]
        self.weights = np.concatenate([batch.weights for batch in self.batches])
        self.gains = self._gains(self._valuation)

    def factor(self, row: int) -> np.ndarray:
        """Its change in each scenario."""
        rows = ((batch.changes[row], batch.blend) for batch in self.batches)
        return np.concatenate([own if blend is None else own @ blend for own, blend in rows])

    def with_more(self, row: int, amount: float) -> Outcomes:
        exposure = self._valuation.exposure.copy()
        exposure[row] += amount
        return self._of(replace(self._valuation, exposure=exposure), amount * self.factor(row))

    def without(self, line: int) -> Outcomes:
        if line < len(self._valuation.factors):
            return self.with_more(line, -self._valuation.exposure[line])
        alone = np.arange(len(self._valuation.names)) == line
        return self._of(self._valuation.only(~alone), -self._gains(self._valuation.only(alone)))

    def _of(self, changed: Valuation, more: np.ndarray) -> Outcomes:
        if self.batches[0].blend is not None:  # These scenarios are made for one book alone.
            return self._simulator.outcomes(changed)
        return Outcomes((self.gains + more) * changed.is_held.any(), self.weights, None)

    def _gains(self, valuation: Valuation) -> np.ndarray:
        return np.concatenate([valuation.gains_in(batch) for batch in self.batches])


def marginals(basis: Basis) -> pd.DataFrame:
    valuation, variants, tails = basis.valuation, _Variants(basis), basis.tails
    lines = np.flatnonzero(valuation.is_held)
    without = [
        [own.risk(tail).var for tail in tails] for own in map(variants.without, lines.tolist())
    ]
    by_value = np.array(
        [True] * len(valuation.factors)
        + ["value" in p.instrument.measures for p in valuation.priced]
    ) & (valuation.values != 0)
    quantities = np.append(valuation.exposure, [p.quantity or np.nan for p in valuation.priced])
    sizes, per = (
        np.where(by_value, valuation.values, quantities),
        np.where(by_value, "value", "quantity"),
    )
    table = basis.contributions()
    return table[["level", "asset", "sector", "position"]].assign(
        marginal_var=table["var"] / np.tile(sizes[lines], len(tails)),
        per=np.tile(per[lines], len(tails)),
        var_without=np.transpose(without).ravel(),
    )


def hedges(basis: Basis) -> pd.DataFrame:
    columns = ["level", "asset", "factor_class", "amount", "var", "es"]
    table = pd.DataFrame(_hedges(basis), columns=columns)
    return table.sort_values(["level", "var"], ascending=[False, True], ignore_index=True)


def _hedges(basis: Basis) -> Iterator[tuple[float, str, str, float, float, float]]:
    """Each factor in the amount that leaves the least variance. A volatility cannot be bought."""
    variants, factors = _Variants(basis), basis.valuation.factors
    p = variants.weights / variants.weights.sum()
    gains = p * (variants.gains - p @ variants.gains)
    found = []
    for row in (row for row, factor in enumerate(factors) if factor.kind != "volatility"):
        own = variants.factor(row)
        covariance, variance = gains @ own, p @ (own - p @ own) ** 2
        if covariance and variance:
            found.append((covariance**2 / variance, row, -covariance / variance))
    for _, row, amount in sorted(found, reverse=True)[:_HEDGES_TRIED]:
        factor, outcomes = factors[row], variants.with_more(row, amount)
        shown = amount if factor.in_logs else -amount * _BASIS_POINT
        for level, tail in zip(basis.levels, basis.tails, strict=True):
            yield level, factor.name, factor.kind, shown, *outcomes.risk(tail)[:2]
