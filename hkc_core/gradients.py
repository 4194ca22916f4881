"""How a cluster's log density and V move with its parameters, or with one of its inputs."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hkc_core.arrays import Array
from hkc_core.uniforms import Uniforms

Bounds = Sequence[tuple[float, float]]

STEP = 1e-6


class Sloped(NamedTuple):
    """Slopes have a row for each parameter, and a column for each observation."""

    log_density: Array
    v: Uniforms
    scores: Array  # The slopes of the log density.
    logit_slopes: Array  # Those of log(V / (1 - V)), which keeps its digits in both tails.


def _steps(values: Array, bounds: Bounds) -> Iterator[tuple[Array, float]]:
    """For each parameter, the values with that one moved a little within bounds, and the step."""
    for i, (_, upper) in enumerate(bounds):
        moved, step = values.copy(), STEP * max(abs(values[i]), 1.0)
        step = step if values[i] + step <= upper else -step
        moved[i] += step
        yield moved, step


def scored(
    log_density: Callable[[Array], Array], values: Array, bounds: Bounds
) -> tuple[Array, Array]:
    """The log density, and its scores by differences."""
    density = log_density(values)
    scores = [(log_density(moved) - density) / step for moved, step in _steps(values, bounds)]
    return density, np.array(scores).reshape(len(values), len(density))


def sloped(
    aggregate: Callable[[Array], tuple[Array, Uniforms]], values: Array, bounds: Bounds
) -> Sloped:
    """By differences of the log density and V."""
    density, v = aggregate(values)
    scores, logit_slopes = np.empty((2, len(values), len(density)))
    for i, (moved, step) in enumerate(_steps(values, bounds)):
        other_density, other_v = aggregate(moved)
        scores[i], logit_slopes[i] = (other_density - density) / step, rise(v, other_v) / step
    return Sloped(density, v, scores, logit_slopes)


def rise(v: Uniforms, other: Uniforms) -> Array:
    """Of the logit."""
    return (other.lower - v.lower) - (other.upper - v.upper)


def nudged(inputs: Uniforms, row: int) -> Uniforms:
    """With the logit of one row raised by `STEP`."""
    lower, upper = inputs.lower.copy(), inputs.upper.copy()
    lower[row] += STEP * np.exp(inputs.upper[row])
    upper[row] -= STEP * np.exp(inputs.lower[row])
    return Uniforms(lower, upper)
