"""A sampler's batches for one book after another. Those that books share are drawn once."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import count
from typing import Generic, TypeVar

import numpy as np
from scipy import linalg

from hkc_core import Gaussian, Node, StudentT
from hkc_core.arrays import Array
from pipeline.scenarios.importance import ImportanceSampler
from pipeline.scenarios.points import Floats
from pipeline.scenarios.sampler import Proposal, TreeSampler
from pipeline.scenarios.source import Batch, Loss, Sampling, Scenarios

_MOST_VALUES_KEPT = 5 * 2**22  # A full batch of 512 factors, and a quarter of one.

_Scenarios = TypeVar("_Scenarios", bound=Scenarios)


class Kept(Generic[_Scenarios]):
    """Batches by a key, as long as there is room. Nobody may write to them."""

    def __init__(self) -> None:
        self._batches: dict[Hashable, _Scenarios] = {}

    def get(self, key: Hashable | None, make: Callable[[], _Scenarios]) -> _Scenarios:
        """Without a key, the batch is of no use to anyone else."""
        if key in self._batches:
            return self._batches[key]
        made = make()
        values = sum(batch.size for batch in (made, *self._batches.values()))
        if key is not None and values <= _MOST_VALUES_KEPT:
            self._batches[key] = made = replace(made, is_shared=True)  # type: ignore[type-var]
        return made


@dataclass(frozen=True, eq=False)
class _OfOneBook(Scenarios):
    """Only the P&L of one linear book is drawn. The factors are drawn if anyone asks for them.

    Other books' P&L is added in another order, so it rounds differently, by 1e-7.
    """

    exposure: Array
    drawn_pnl: Floats
    weights: Array
    draw_all: Callable[[], Batch]

    @cached_property
    def changes(self) -> np.ndarray:  # type: ignore[override]
        return self.draw_all().changes

    @property
    def size(self) -> int:
        return (1 + len(self.exposure)) * len(self.weights)

    def linear(self, exposures: Array) -> np.ndarray:
        if np.array_equal(exposures, self.exposure[None]):
            return self.drawn_pnl[None]
        return super().linear(exposures)


class Draws:
    def __init__(self, sampler: TreeSampler) -> None:
        self.sampler, self._kept = sampler, Kept[Batch]()
        self._importance: dict[tuple[int, int], ImportanceSampler] = {}

    def proposal(
        self,
        sampling: Sampling,
        loss: Loss,
        changes: Callable[[Floats], Floats] = lambda draws: draws,
        slopes: Array | None = None,
    ) -> Proposal:
        if not sampling.samples_by_importance:
            return self.sampler.unshifted
        if (key := (sampling.seed, sampling.batch_size)) not in self._importance:
            self._importance = {
                key: ImportanceSampler(self.sampler, sampling.points(0, self.sampler.dim))
            }
        return self._importance[key].proposal(loss, changes, slopes)

    def batches(self, sampling: Sampling, loss: Loss) -> Iterator[Scenarios]:
        """The draws are the changes. A linear book with its own proposal needs only their sum."""
        proposal = self.proposal(sampling, loss)
        if proposal.is_shared or not loss.is_linear:
            return map(partial(self.batch, sampling, proposal), count())
        return map(partial(self._of_one_book, sampling, proposal, loss.delta), count())

    def batch(self, sampling: Sampling, proposal: Proposal, number: int) -> Batch:
        def draw() -> Batch:
            drawn, weights = self.sampler.draw(sampling.points(number, self.sampler.dim), proposal)
            drawn.flags.writeable = False
            return Batch(drawn, weights)

        return self._kept.get(key_of(sampling, proposal, number), draw)

    def _of_one_book(
        self, sampling: Sampling, proposal: Proposal, exposure: Array, number: int
    ) -> Scenarios:
        points = sampling.points(number, self.sampler.dim)
        pnl, weights = self.sampler.draw_sum(points, proposal, exposure)
        draw_all = partial(self.batch, sampling, proposal, number)
        return _OfOneBook(exposure, pnl, weights, draw_all)


def key_of(sampling: Sampling, proposal: Proposal, number: int) -> Hashable | None:
    return (sampling.seed, sampling.batch_size, proposal, number) if proposal.is_shared else None


@dataclass(frozen=True, eq=False)
class ScoreTree:
    """A tree's draws as normal scores. They depend on no margins, and so can serve many days."""

    root: Node
    _widened: dict[int, "ScoreTree"] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def draws(self) -> Draws:
        return Draws(TreeSampler(self.root, _as_they_are))

    @cached_property
    def below_root(self) -> TreeSampler:
        unrelated = Gaussian(np.eye(len(self.root.children)))
        return TreeSampler(replace(self.root, copula=unrelated), _as_they_are)

    @cached_property
    def parents(self) -> dict[int, int]:
        """A number for the cluster of each column that is in one."""
        return {
            child: k
            for k, node in enumerate(self.root.walk())
            for child in node.children
            if k and isinstance(child, int)
        }

    def widened(self, count: int) -> "ScoreTree":
        """With further columns, uncorrelated with all else but sharing the t's wild days."""
        if count and count not in self._widened:
            root, n = self.root, len(self.root.columns)
            assert isinstance(root.copula, Gaussian | StudentT)
            copula = replace(root.copula, corr=linalg.block_diag(root.copula.corr, np.eye(count)))
            children = (*root.children, *range(n, n + count))
            self._widened.clear()
            self._widened[count] = ScoreTree(Node(root.name, copula, children))
        return self._widened[count] if count else self


def _as_they_are(column: int, scores: Array) -> Array:
    return scores
