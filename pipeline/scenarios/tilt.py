"""Where a book loses, found from a pilot run. A poor aim costs precision, and biases nothing.

Books that lose together share a tilt, and so their scenarios. The shared tilts follow from the
model alone, so no book's figures depend on which other books there are.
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
from pipeline.scenarios.sampler import UNSHIFTED, Shift, Tilt, TreeSampler
from pipeline.scenarios.source import Loss

# Fixed, so that a figure does not depend on which other levels were asked for.
_AIMED_TAIL, _FEWEST_WORST = 0.02, 16
# A book gets scenarios of its own where the shared ones would have so many times their variance.
_WORTHWHILE = 4.0


class _Aim(NamedTuple):
    """A book's own tilt, its worst scenarios of the pilot, and their weight under that tilt."""

    tilt: Tilt
    worst: NDArray[np.intp]
    weight: float


class Aims:
    """The tilts of one sampler on one batch of points."""

    def __init__(self, sampler: TreeSampler, points: Points) -> None:
        self._sampler, self._pilot = sampler, sampler.pilot(points)

    def tilt(
        self,
        loss: Loss,
        may_share: bool = False,
        changes: Callable[[Floats], Floats] = lambda draws: draws,
        slopes: Array | None = None,
    ) -> Tilt:
        """If the draws are not the changes themselves, `changes` maps them, with these `slopes`."""
        if loss.is_curved:
            return self._either_way(loss.gains(changes(self._pilot.draws)))
        delta = loss.delta if slopes is None else loss.delta @ slopes
        exposure = delta / (abs(delta).sum() or 1)
        own = self._aim(exposure)
        if not may_share:
            return own.tilt
        # The variance of a tail's probability is in proportion to its scenarios' mean weight.
        (shared, weights), least = self._shared, _AIMED_TAIL * len(own.worst)
        sums = weights.take(own.worst, axis=1).sum(axis=1).tolist()
        if min(sums) - least > _WORTHWHILE * (own.weight - least):
            return own.tilt
        return shared[sums.index(min(sums))]

    def _aim(self, exposure: Array) -> _Aim:
        """For a linear book, be it long, short or hedged."""
        worst = _worst(exposure.astype(np.float32) @ self._pilot.draws)
        direction = exposure @ self._directions
        if not (length := math.sqrt(direction @ direction)):
            return _Aim(self._sampler.untilted, worst, math.inf)
        direction /= length
        along, mixing, weight = _centre(direction, self._pilot.normals, self._mixing, worst)
        return _Aim(Tilt(direction, (Shift(along, mixing),)), worst, weight)

    @cached_property
    def _shared(self) -> tuple[list[Tilt], Array]:
        """For a fall of everything, a rise, and a wild day; and their weights in the pilot."""
        even = np.full(len(self._pilot.draws), 1 / len(self._pilot.draws))
        fall, rise = self._aim(even).tilt, self._aim(-even).tilt
        if not fall.shifts:
            return [fall], np.ones((1, len(self._mixing)))
        wild = replace(fall, shifts=(fall.shifts[0]._replace(along=0.0),))
        tilts = [replace(tilt, is_shared=True) for tilt in (fall, rise, wild)]
        along = np.array([tilt.direction for tilt in tilts], np.float32) @ self._pilot.normals
        pairs = zip(tilts, along, strict=True)
        densities = np.array([tilt.shifts[0].density(x, self._mixing) for tilt, x in pairs])
        return tilts, 1 / (UNSHIFTED + (1 - UNSHIFTED) * densities)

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

    def _either_way(self, gains: np.ndarray) -> Tilt:
        """A short straddle loses at both ends of a direction, and its delta points to neither."""
        if not np.ptp(gains):
            return self._sampler.untilted
        worst = _worst(gains)
        normals = self._pilot.normals[:, worst].astype(float)
        direction = np.linalg.eigh(normals @ normals.T)[1][:, -1]
        along = direction @ normals
        if along.sum() < 0:  # An eigenvector's sign is the library's choice.
            direction, along = -direction, -along
        sides = [side for side in (worst[along >= 0], worst[along < 0]) if len(side)]
        shifts = (self._toward(direction, side, len(side) / len(worst)) for side in sides)
        return Tilt(direction, tuple(shifts))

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


def _worst(gains: np.ndarray) -> NDArray[np.intp]:
    count = max(int(_AIMED_TAIL * len(gains)), _FEWEST_WORST)
    limit = np.partition(gains, count - 1)[count - 1]
    (worst,) = (gains <= limit).nonzero()
    return worst if len(worst) == count else np.argsort(gains)[:count]
