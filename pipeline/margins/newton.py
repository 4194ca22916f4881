"""Many small maximisations inside one box, by damped Newton steps taken side by side."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel

# From the numbers of some problems and their points, to values, gradients and Hessians.
Objective = Callable[[NDArray[np.intp], Array], tuple[Array, Array, Array]]

_TOLERANCE = 1e-8  # Of the gain that the next step promises.
_MAX_STEPS = 150
_FIRST_DAMPING = 1e-3


class Maxima(NamedTuple):
    points: Array
    values: Array
    converged: NDArray[np.bool_]


def maximize(objective: Objective, starts: Array, lower: Array, upper: Array) -> Maxima:
    """A problem has converged where no feasible, lightly damped Newton step promises a gain."""
    points, todo = starts.copy(), np.arange(len(starts))
    values, gradients, hessians = objective(todo, points)
    damping, converged = np.full(len(starts), _FIRST_DAMPING), np.zeros(len(starts), dtype=bool)
    for _ in range(_MAX_STEPS):
        trials, promised = _steps(todo, points, gradients, hessians, damping, lower, upper)
        going = promised > _TOLERANCE
        converged[todo] = (promised <= _TOLERANCE) & (damping[todo] < 1.0)
        todo, trials, promised = todo[going], trials[going], promised[going]
        if not todo.size:
            break
        value, gradient, hessian = objective(todo, trials)
        kept = (value - values[todo]) / promised
        better = kept > 0
        moved = todo[better]
        points[moved], values[moved] = trials[better], value[better]
        gradients[moved], hessians[moved] = gradient[better], hessian[better]
        damping[todo] = np.where(
            kept > 0.25,
            damping[todo] * np.where(kept > 0.75, 0.1, 0.7),
            np.maximum(damping[todo] * np.where(better, 2.0, 8.0), 1e-4),
        )
    return Maxima(points, values, converged)


@kernel
def _steps(
    todo: NDArray[np.intp],
    points: Array,
    gradients: Array,
    hessians: Array,
    damping: Array,
    lower: Array,
    upper: Array,
) -> tuple[Array, Array]:
    """Each quadratic model's best point in the box, and its gain there.

    A variable that reaches a bound stays on it while the others go on. `damping` is raised in
    place until the model is concave; the gain is NaN if it never is.
    """
    size = points.shape[1]
    trials, promised = np.empty((len(todo), size)), np.zeros(len(todo))
    free, move, work = np.empty(size, np.bool_), np.empty(size), np.empty((size, size + 1))
    for row, p in enumerate(todo):
        x, g, h, trial = points[p], gradients[p], hessians[p], trials[row]
        for i in range(size):
            trial[i] = x[i]
            free[i] = not ((x[i] <= lower[i] and g[i] < 0) or (x[i] >= upper[i] and g[i] > 0))
        while damping[p] < 1e12:
            for i in range(size):
                work[i, size] = g[i] * free[i]
                for j in range(size):
                    work[i, j] = -h[i, j] * (free[i] and free[j])
                    work[i, size] += h[i, j] * (trial[j] - x[j]) * free[i]
                penalty = damping[p] * (abs(h[i, i]) + 1e-6)
                work[i, i] += penalty if free[i] else 1.0
                work[i, size] -= penalty * (trial[i] - x[i]) * free[i]
            if not _solve(work, move):
                damping[p] = max(4.0 * damping[p], 1e-6)
                continue
            share, blocked = 1.0, -1
            for i in range(size):
                room = (upper[i] if move[i] > 0 else lower[i]) - trial[i]
                if abs(room) < share * abs(move[i]):
                    share, blocked = room / move[i], i
            for i in range(size):
                trial[i] = min(max(trial[i] + share * move[i], lower[i]), upper[i])
            if blocked < 0:
                break
            trial[blocked] = upper[blocked] if move[blocked] > 0 else lower[blocked]
            free[blocked] = False
        else:
            promised[row] = np.nan
        for i in range(size):
            promised[row] += g[i] * (trial[i] - x[i])
            for j in range(size):
                promised[row] += 0.5 * h[i, j] * (trial[i] - x[i]) * (trial[j] - x[j])
    return trials, promised


@kernel
def _solve(system: Array, solution: Array) -> bool:
    """Solve [A | b] by elimination, in place. False unless A is positive definite."""
    size = len(solution)
    for i in range(size):
        if not system[i, i] > 0:
            return False
        for below in range(i + 1, size):
            factor = system[below, i] / system[i, i]
            for j in range(i, size + 1):
                system[below, j] -= factor * system[i, j]
    for i in range(size - 1, -1, -1):
        rest = system[i, size]
        for j in range(i + 1, size):
            rest -= system[i, j] * solution[j]
        solution[i] = rest / system[i, i]
    return True
