"""Importance sampling: a proposal distribution that draws more scenarios where a book loses.

It is found from a pilot run. A poor proposal costs precision, and biases nothing. Similar linear
books share a proposal, and so their scenarios. The shared proposals follow from the model alone, so
no book's figures depend on which other books there are.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel
from pipeline.scenarios.points import Floats, Points
from pipeline.scenarios.sampler import UNSHIFTED, Proposal, Shift, TreeSampler
from pipeline.scenarios.source import Loss

# Fixed, so that a figure does not depend on which other levels were asked for.
_TARGET_TAIL, _FEWEST_WORST = 0.02, 16
# A book gets scenarios of its own where the shared ones would have so many times their variance.
_WORTHWHILE = 4.0


class _Tailored(NamedTuple):
    """A book's own proposal, its worst scenarios of the pilot, and their weight under it."""

    proposal: Proposal
    worst: NDArray[np.intp]
    weight: float


class ImportanceSampler:
    """The proposals of one sampler on one batch of points."""

    def __init__(self, sampler: TreeSampler, points: Points) -> None:
        self._sampler, self._pilot = sampler, sampler.pilot(points)

    def proposal(
        self,
        loss: Loss,
        changes: Callable[[Floats], Floats] = lambda draws: draws,
        slopes: Array | None = None,
    ) -> Proposal:
        """If the draws are not the changes themselves, `changes` maps them, with these `slopes`."""
        if loss.is_curved:
            return self._either_way(loss.pnl(changes(self._pilot.draws)))
        delta = loss.delta if slopes is None else loss.delta @ slopes
        exposure = delta / (abs(delta).sum() or 1)
        tailored = self._tailored(exposure)
        # The variance of a tail's probability is in proportion to its scenarios' mean weight.
        (shared, weights), least = self._shared, _TARGET_TAIL * len(tailored.worst)
        sums = weights.take(tailored.worst, axis=1).sum(axis=1).tolist()
        if min(sums) - least > _WORTHWHILE * (tailored.weight - least):
            return tailored.proposal
        return shared[sums.index(min(sums))]

    def _tailored(self, exposure: Array) -> _Tailored:
        """For a linear book, be it long, short or hedged."""
        worst = _worst(exposure.astype(np.float32) @ self._pilot.draws)
        direction = exposure @ self._directions
        if not (length := math.sqrt(direction @ direction)):
            return _Tailored(self._sampler.unshifted, worst, math.inf)
        direction /= length
        along, mixing, weight = _centre(direction, self._pilot.normals, self._mixing, worst)
        return _Tailored(Proposal(direction, (Shift(along, mixing),)), worst, weight)

    @cached_property
    def _shared(self) -> tuple[list[Proposal], Array]:
        """For a fall of everything, a rise, and a wild day; and their weights in the pilot."""
        even = np.full(len(self._pilot.draws), 1 / len(self._pilot.draws))
        fall, rise = self._tailored(even).proposal, self._tailored(-even).proposal
        if not fall.shifts:
            return [fall], np.ones((1, len(self._mixing)))
        wild = replace(fall, shifts=(fall.shifts[0]._replace(along=0.0),))
        proposals = [replace(proposal, is_shared=True) for proposal in (fall, rise, wild)]
        along = (
            np.array([proposal.direction for proposal in proposals], np.float32)
            @ self._pilot.normals
        )
        pairs = zip(proposals, along, strict=True)
        densities = np.array([proposal.shifts[0].density(x, self._mixing) for proposal, x in pairs])
        return proposals, 1 / (UNSHIFTED + (1 - UNSHIFTED) * densities)

    @cached_property
    def _directions(self) -> Array:
        """A row for each asset: the direction in which it loses."""
        pilot, children = self._pilot, self._sampler.child_of
        slopes = np.array([*map(np.dot, pilot.draws, (pilot.correlated[k] for k in children))])
        return -slopes[:, None] * self._sampler.factor[children]

    @cached_property
    def _mixing(self) -> Floats:
        pilot = self._pilot
        return np.zeros_like(pilot.normals[0]) if pilot.mixing is None else pilot.mixing

    def _either_way(self, pnl: np.ndarray) -> Proposal:
        """A short straddle loses at both ends of a direction, and its delta points to neither."""
        if not np.ptp(pnl):
            return self._sampler.unshifted
        worst = _worst(pnl)
        normals = self._pilot.normals[:, worst].astype(float)
        direction = np.linalg.eigh(normals @ normals.T)[1][:, -1]
        along = direction @ normals
        if along.sum() < 0:  # An eigenvector's sign is the library's choice.
            direction, along = -direction, -along
        sides = [side for side in (worst[along >= 0], worst[along < 0]) if len(side)]
        shifts = (self._toward(direction, side, len(side) / len(worst)) for side in sides)
        return Proposal(direction, tuple(shifts))

    def _toward(self, direction: Array, scenarios: np.ndarray, share: float = 1.0) -> Shift:
        return Shift(*_centre(direction, self._pilot.normals, self._mixing, scenarios)[:2], share)


@kernel
def _centre(
    direction: Array, normals: Floats, mixing: Floats, scenarios: NDArray[np.intp]
) -> tuple[float, float, float]:
    """The shift to the mean of some scenarios, and the sum of the weights that it gives them."""
    along, a, b, weight = np.zeros(len(scenarios)), 0.0, 0.0, 0.0
    for k in range(len(direction)):
        for j, i in enumerate(scenarios):
            along[j] += direction[k] * normals[k, i]
    for j, i in enumerate(scenarios):
        a, b = a + along[j] / len(along), b + mixing[i] / len(along)
    for j, i in enumerate(scenarios):
        density = math.exp(a * (along[j] - a / 2) + b * (mixing[i] - b / 2))
        weight += 1 / (UNSHIFTED + (1 - UNSHIFTED) * density)
    return a, b, weight


def _worst(pnl: np.ndarray) -> NDArray[np.intp]:
    count = max(int(_TARGET_TAIL * len(pnl)), _FEWEST_WORST)
    limit = np.partition(pnl, count - 1)[count - 1]
    (worst,) = (pnl <= limit).nonzero()
    return worst if len(worst) == count else np.argsort(pnl)[:count]
