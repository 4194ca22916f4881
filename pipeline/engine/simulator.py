"""One day's scenarios, drawn until a book's figures are precise enough."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from pipeline.base.settings import MOST_SCENARIOS
from pipeline.engine.gains import Valuation
from pipeline.engine.outcomes import Outcomes
from pipeline.scenarios.source import Batch, Sampling, ScenarioSource

# `precision` is judged at this tail whichever levels are asked for, so that they do not interact.
_REFERENCE_TAIL = 0.01
_MOST_VALUES_SHARED, _BOOKS_AT_ONCE = 2**24, 16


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
            fits = (number + 1) * batch.size <= _MOST_VALUES_SHARED
            if fits and number == len(own):
                own.append(batch)
            yield batch

    def outcomes(self, valuation: Valuation) -> Outcomes:
        """The distribution of the book's gain over the horizon."""
        return self.in_common(valuation)[0]

    def of_each(self, valuations: Iterable[Valuation]) -> Iterator[tuple[int, Valuation, Outcomes]]:
        """As `outcomes`, numbered and in any order. Linear books on one batch are one product."""
        together: dict[Batch, list[tuple[int, Valuation]]] = {}
        for number, valuation in enumerate(valuations):
            may_wait = valuation.is_linear and self.sampling.least_batches == 1
            if may_wait and (batch := next(self.batches(valuation))).is_shared:
                together.setdefault(batch, []).append((number, valuation))
            else:
                yield number, valuation, self.outcomes(valuation)
        for batch, books in together.items():
            for first in range(0, len(books), _BOOKS_AT_ONCE):
                some = books[first : first + _BOOKS_AT_ONCE]
                gains = batch.linear(np.array([valuation.exposure for _, valuation in some]))
                for (number, valuation), own in zip(some, gains, strict=True):
                    found = Outcomes(own, batch.weights, self.sampling.run)
                    yield (
                        number,
                        valuation,
                        found if self.is_precise(found) else self.outcomes(valuation),
                    )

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
            if (
                batch.is_exact
                or 2 * len(joined) > MOST_SCENARIOS
                or all(map(self.is_precise, found))
            ):
                return found

    def is_precise(self, outcomes: Outcomes) -> bool:
        if self.sampling.precision is None:
            return True
        risk = outcomes.risk(_REFERENCE_TAIL)
        return risk.var_se <= self.sampling.precision * abs(risk.var)
