"""One day's scenarios, drawn until a book's figures are precise enough."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from pipeline.base.settings import MOST_SCENARIOS
from pipeline.measures.outcomes import Outcomes
from pipeline.scenarios.source import Batch, Sampling, ScenarioSource
from pipeline.valuation.gains import Valuation

# `precision` is judged at this tail whichever levels are asked for, so that they do not interact.
_REFERENCE_TAIL = 0.01
_MOST_VALUES_SHARED = 2**24


@dataclass(frozen=True, eq=False)
class Simulator:
    source: ScenarioSource
    sampling: Sampling
    _kept: dict[Valuation | None, list[Batch]] = field(default_factory=dict, init=False, repr=False)

    def batches(self, valuation: Valuation) -> Iterator[Batch]:
        """The first are drawn only once: for all books if they can share, or else for the last."""
        owner = valuation if self.source.follows_book(self.sampling) else None
        if owner not in self._kept:
            self._kept.clear()
        own = self._kept.setdefault(owner, [])
        yield from (kept := tuple(own))
        drawn = enumerate(self.source.batches(self.sampling, valuation))
        for number, batch in islice(drawn, len(kept), None):
            fits = (number + 1) * batch.rows.size <= _MOST_VALUES_SHARED
            if fits and number == len(own):
                own.append(batch)
            yield batch

    def outcomes(self, valuation: Valuation) -> Outcomes:
        """The distribution of the book's gain over the horizon."""
        return self.in_common(valuation)[0]

    def in_common(self, valuation: Valuation, *others: Valuation) -> list[Outcomes]:
        """Of several books on the scenarios of the first, until all their figures are precise."""
        batches, more, books = (
            self.batches(valuation),
            self.sampling.least_batches,
            (valuation, *others),
        )
        gains, weights = [], []
        while True:
            for batch in islice(batches, more):
                if others and batch.blend is not None:  # These are made for one book alone.
                    return [*map(self.outcomes, books)]
                gains.append([book.gains_in(batch) for book in books])
                weights.append(batch.weights)
            run, more = None if batch.is_exact else self.sampling.run, len(gains)
            by_book, joined = zip(*gains, strict=True), np.concatenate(weights)
            found = [Outcomes(np.concatenate(own), joined, run) for own in by_book]
            if 2 * len(joined) > MOST_SCENARIOS or all(map(self.is_precise, found)):
                return found

    def is_precise(self, outcomes: Outcomes) -> bool:
        if self.sampling.precision is None:
            return True
        risk = outcomes.risk(_REFERENCE_TAIL)
        return risk.var_se <= self.sampling.precision * abs(risk.var)
