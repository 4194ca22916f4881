"""Many small maximisations inside one box, by damped Newton steps taken side by side.

It is written here because scipy's optimisers take one function at a time, and spend longer on a
step than the compiled likelihoods do. A backtest fits each asset on each day, from several starts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel

# From the numbers of some functions and a point for each, to values, gradients and Hessians.
Objective = Callable[[NDArray[np.intp], Array], tuple[Array, Array, Array]]

_TOLERANCE = 1e-8  # Of the gain that the next step promises.
_MAX_STEPS = 150
_FIRST_DAMPING = 1e-3
# Points this close to a peak, in its own units of value, are taken to be climbing it.
_SAME_PEAK = 0.2


class Maxima(NamedTuple):
    points: Array
    values: Array
    converged: NDArray[np.bool_]


def maximize(
    objective: Objective, starts: Array, lower: Array, upper: Array, tolerance: float = _TOLERANCE
) -> Maxima:
    """The best maximum of each function. `starts` is functions x tries x variables.

    A try has converged where no feasible, lightly damped Newton step promises a gain. One that is
    about to join a better try of the same function is given up.
    """
    count, tries, size = starts.shape
    points, todo = starts.reshape(-1, size).copy(), np.arange(count * tries)
    values, gradients, hessians = objective(todo // tries, points)
    damping, converged = np.full(len(todo), _FIRST_DAMPING), np.zeros(len(todo), dtype=bool)
    for _ in range(_MAX_STEPS):
        trials, promised = _steps(todo, points, gradients, hessians, damping, lower, upper)
        converged[todo] = (promised <= tolerance) & (damping[todo] < 1.0)
        joining = _joining(todo, trials, tries, points, values, hessians, damping)
        going = (promised > tolerance) & ~joining
        todo, trials, promised = todo[going], trials[going], promised[going]
        if not todo.size:
            break
        found = objective(todo // tries, trials)
        _accept(todo, trials, promised, *found, points, values, gradients, hessians, damping)
    # Among tries that reached the same maximum, prefer one that can prove it.
    merit = np.nan_to_num(values, nan=-np.inf) + 1e-5 * converged
    best = np.arange(count) * tries + merit.reshape(count, tries).argmax(axis=1)
    return Maxima(points[best], values[best], converged[best])


@kernel
def _accept(
    todo: NDArray[np.intp],
    trials: Array,
    promised: Array,
    value: Array,
    gradient: Array,
    hessian: Array,
    points: Array,
    values: Array,
    gradients: Array,
    hessians: Array,
    damping: Array,
) -> None:
    """Move to the trials that are better, and damp by how well each kept its promise."""
    for row, p in enumerate(todo):
        kept = (value[row] - values[p]) / promised[row]
        if kept > 0.25:
            damping[p] *= 0.1 if kept > 0.75 else 0.7
        else:
            damping[p] = max(damping[p] * (2.0 if kept > 0 else 8.0), 1e-4)
        if kept > 0:
            values[p] = value[row]
            for i in range(points.shape[1]):
                points[p, i], gradients[p, i] = trials[row, i], gradient[row, i]
                for j in range(points.shape[1]):
                    hessians[p, i, j] = hessian[row, i, j]


@kernel
def _joining(
    todo: NDArray[np.intp],
    trials: Array,
    tries: int,
    points: Array,
    values: Array,
    hessians: Array,
    damping: Array,
) -> NDArray[np.bool_]:
    """Whether each trial is close to a better try whose quadratic model has proved itself."""
    joining = np.zeros(len(todo), np.bool_)
    for row, p in enumerate(todo):
        for other in range(p - p % tries, p - p % tries + tries):
            if values[other] > values[p] and damping[other] < _FIRST_DAMPING:
                drop = 0.0
                for i in range(points.shape[1]):
                    for j in range(points.shape[1]):
                        gap = (trials[row, i] - points[other, i]) * (
                            trials[row, j] - points[other, j]
                        )
                        drop -= 0.5 * hessians[other, i, j] * gap
                joining[row] |= 0 <= drop < _SAME_PEAK
    return joining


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
