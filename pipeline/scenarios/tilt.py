"""Where a book loses, found from a pilot run. A poor aim costs precision, and biases nothing."""

from collections.abc import Callable

import numpy as np

from hkc_core.arrays import Array
from pipeline.scenarios.points import Floats, Points
from pipeline.scenarios.sampler import Pilot, Shift, Tilt, TreeSampler
from pipeline.scenarios.source import Loss

# Fixed, so that a figure does not depend on which other levels were asked for.
_AIMED_TAIL, _FEWEST_WORST = 0.02, 16


def aim(
    sampler: TreeSampler,
    points: Points,
    loss: Loss,
    changes: Callable[[Floats], Floats] = lambda draws: draws,
    slopes: Array | None = None,
) -> Tilt:
    """If the draws are not the changes themselves, `changes` maps them, with these `slopes`."""
    pilot = sampler.pilot(points)
    if loss.is_curved:
        return _either_way(sampler, pilot, loss.gains(changes(pilot.draws)))
    delta = loss.delta if slopes is None else loss.delta @ slopes
    return _one_way(sampler, pilot, delta / (abs(delta).sum() or 1))


def _one_way(sampler: TreeSampler, pilot: Pilot, exposure: Array) -> Tilt:
    """For a linear book, be it long, short or hedged."""
    gains = sampler.by_child(pilot.draws * exposure.astype(np.float32)[:, None])
    factor = sampler.untilted.factor
    direction = -factor.T @ (gains * pilot.correlated).mean(axis=1, dtype=float)
    if not direction.any():
        return sampler.untilted
    direction /= np.linalg.norm(direction)
    shift = _toward(pilot, direction, _worst(gains.sum(axis=0)))
    return Tilt(_rotated(factor, direction), (shift,))


def _either_way(sampler: TreeSampler, pilot: Pilot, gains: np.ndarray) -> Tilt:
    """A short straddle loses at both ends of a direction, and its delta points to neither."""
    if not np.ptp(gains):
        return sampler.untilted
    worst = _worst(gains)
    normals = pilot.normals[:, worst].astype(float)
    direction = np.linalg.eigh(normals @ normals.T)[1][:, -1]
    along = direction @ normals
    if along.sum() < 0:  # An eigenvector's sign is the library's choice.
        direction, along = -direction, -along
    sides = [side for side in (worst[along >= 0], worst[along < 0]) if len(side)]
    shifts = (_toward(pilot, direction, side, len(side) / len(worst)) for side in sides)
    return Tilt(_rotated(sampler.untilted.factor, direction), tuple(shifts))


def _worst(gains: np.ndarray) -> np.ndarray:
    return np.argsort(gains)[: max(int(_AIMED_TAIL * len(gains)), _FEWEST_WORST)]


def _toward(pilot: Pilot, direction: Array, scenarios: np.ndarray, share: float = 1.0) -> Shift:
    mixing = 0.0 if pilot.mixing is None else float(pilot.mixing[scenarios].mean())
    return Shift(float((direction @ pilot.normals[:, scenarios]).mean()), mixing, share)


def _rotated(factor: Array, direction: Array) -> Array:
    """`factor` times an orthogonal matrix whose first column is `direction` (Householder)."""
    sign = np.copysign(1.0, direction[0])
    mirror = direction + sign * np.eye(len(direction))[0]
    rotated = factor - np.outer(factor @ mirror, mirror / abs(mirror[0]))
    rotated[:, 0] *= -sign
    return rotated
