"""A tree's draws as normal scores. They depend on no margins, and so can serve many days."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from hkc_core import Gaussian, Node, StudentT
from hkc_core.arrays import Array
from pipeline.scenarios.draws import Draws
from pipeline.scenarios.sampler import TreeSampler


@dataclass(frozen=True, eq=False)
class ScoreTree:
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
