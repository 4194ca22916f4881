"""Where a book loses, found from a pilot run. A poor aim costs precision, and biases nothing.

Books that lose together share a tilt, and so their scenarios. The shared tilts follow from the
model alone, so no book's figures depend on which other books there are.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hkc_core.arrays import Array
from pipeline.scenarios.points import Floats, Points
from pipeline.scenarios.sampler import UNSHIFTED, Shift, Tilt, TreeSampler
from pipeline.scenarios.source import Loss

# Fixed, so that a figure does not depend on which other levels were asked for.
_AIMED_TAIL, _FEWEST_WORST = 0.02, 16
# A book gets scenarios of its own where the shared ones would have so many times their variance.
_WORTHWHILE = 4.0


class _Line(NamedTuple):
    """A shift along a direction of the root's independent normals."""

    direction: Array
    shift: Shift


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
        return (may_share and self._shared_for(exposure)) or self._tilt(self._line(exposure))

    def _line(self, exposure: Array) -> _Line | None:
        """For a linear book, be it long, short or hedged."""
        direction = exposure @ self._directions
        if not direction.any():
            return None
        direction /= np.linalg.norm(direction)
        gains = exposure.astype(np.float32) @ self._pilot.draws
        return _Line(direction, self._toward(direction, _worst(gains)))

    def _tilt(self, line: _Line | None, is_shared: bool = False) -> Tilt:
        untilted = self._sampler.untilted
        if line is None:
            return untilted
        return Tilt(_rotated(untilted.factor, line.direction), (line.shift,), is_shared)

    def _shared_for(self, exposure: Array) -> Tilt | None:
        """The variance of a tail's probability is in proportion to its scenarios' mean weight."""
        pilot, (tilts, weights) = self._pilot, self._shared
        worst = _worst(exposure.astype(np.float32) @ pilot.draws)
        direction = exposure @ self._directions
        sums, least = weights.take(worst, axis=1).sum(axis=1), _AIMED_TAIL * len(worst)
        if length := np.sqrt(direction @ direction):
            along = self._normals.take(worst, axis=0) @ (direction / length)
            mixing = self._mixing[worst]
            shift = Shift(along.sum() / len(worst), mixing.sum() / len(worst))
            if min(sums) - least > _WORTHWHILE * (_weights(along, mixing, shift).sum() - least):
                return None
        return tilts[sums.argmin()]

    @cached_property
    def _normals(self) -> Array:
        """A row for each scenario of the pilot, which is quicker to pick from."""
        return np.ascontiguousarray(self._pilot.normals.T, float)

    @cached_property
    def _shared(self) -> tuple[list[Tilt], Array]:
        """For a fall of everything, a rise, and a wild day; and their weights in the pilot."""
        even = np.full(len(self._pilot.draws), 1 / len(self._pilot.draws))
        fall, rise = self._line(even), self._line(-even)
        if fall is None or rise is None:
            return [self._sampler.untilted], np.ones((1, len(self._mixing)))
        lines = fall, rise, _Line(fall.direction, fall.shift._replace(along=0.0))
        weights = [_weights(d @ self._pilot.normals, self._mixing, shift) for d, shift in lines]
        return [self._tilt(line, is_shared=True) for line in lines], np.array(weights)

    @cached_property
    def _directions(self) -> Array:
        """A row for each asset: the direction in which it loses."""
        pilot, children = self._pilot, self._sampler.child_of
        slopes = np.array([*map(np.dot, pilot.draws, (pilot.correlated[k] for k in children))])
        return -slopes[:, None] * self._sampler.untilted.factor[children]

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
        return Tilt(_rotated(self._sampler.untilted.factor, direction), tuple(shifts))

    def _toward(self, direction: Array, scenarios: np.ndarray, share: float = 1.0) -> Shift:
        along = direction @ self._pilot.normals[:, scenarios]
        return Shift(float(along.mean()), float(self._mixing[scenarios].mean()), share)


def _worst(gains: np.ndarray) -> np.ndarray:
    count = max(int(_AIMED_TAIL * len(gains)), _FEWEST_WORST)
    limit = np.partition(gains, count - 1)[count - 1]
    (worst,) = (gains <= limit).nonzero()
    return worst if len(worst) == count else np.argsort(gains)[:count]


def _weights(along: Array, mixing: Floats, shift: Shift) -> Array:
    return 1 / (UNSHIFTED + (1 - UNSHIFTED) * shift.density(along, mixing))


def _rotated(factor: Array, direction: Array) -> Array:
    """`factor` times an orthogonal matrix whose first column is `direction` (Householder)."""
    sign = np.copysign(1.0, direction[0])
    mirror = direction + sign * np.eye(len(direction))[0]
    rotated = factor - np.outer(factor @ mirror, mirror / abs(mirror[0]))
    rotated[:, 0] *= -sign
    return rotated
