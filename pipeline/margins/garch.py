"""Maximum likelihood for GARCH(1,1)-t with a constant mean, for many series at once.

The likelihood, its backcast and its bounds are arch's, so that arch can check the result.
The search runs over (mu, omega, alpha, beta / (1 - alpha), 1 / nu), where alpha + beta <= 1 is a
box and the likelihood is closer to quadratic.
"""

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.margins.likelihood import ALPHA, BETA, NU, derivatives
from pipeline.margins.newton import Maxima, maximize

_LOWER = np.array([-10.0, 1e-8, 0.0, 0.0, 1 / 500])
_UPPER = np.array([10.0, 10.0, 1.0, 1.0, 1 / 2.05])

# (alpha, beta). Real windows often have two or three local maxima, of different memory.
_STARTS = np.array([(0.05, 0.93), (0.15, 0.6), (0.01, 0.988), (0.1, 0.1)])
_STARTING_NU = 6.0


def fit_garch(series: Array, backcasts: Array) -> Maxima:
    """(mu, omega, alpha, beta, nu) for each row of `series`, which has unit variance."""
    count, tries = len(series), len(_STARTS)
    alpha, beta = _STARTS.T
    starts = np.column_stack(
        np.broadcast_arrays(0.0, 1 - alpha - beta, alpha, beta / (1 - alpha), 1 / _STARTING_NU)
    )

    def objective(problems: NDArray[np.intp], points: Array) -> tuple[Array, Array, Array]:
        parameters = _parameters(points)
        loglik, gradient, hessian = derivatives(series, backcasts, problems // tries, parameters)
        nu = parameters[:, NU]
        jacobian = np.tile(np.eye(5), (len(points), 1, 1))
        jacobian[:, BETA, ALPHA] = -points[:, BETA]
        jacobian[:, BETA, BETA] = 1 - points[:, ALPHA]
        jacobian[:, NU, NU] = -nu * nu
        hessian = jacobian.mT @ hessian @ jacobian
        hessian[:, ALPHA, BETA] -= gradient[:, BETA]
        hessian[:, BETA, ALPHA] -= gradient[:, BETA]
        hessian[:, NU, NU] += 2 * nu * nu * nu * gradient[:, NU]
        return loglik, (gradient[:, :, None] * jacobian).sum(axis=1), hessian

    found = maximize(objective, np.tile(starts, (count, 1)), _LOWER, _UPPER)
    # Among starts that reached the same maximum, prefer one that can prove it.
    merit = np.nan_to_num(found.values, nan=-np.inf) + 1e-5 * found.converged
    best = np.arange(count) * tries + merit.reshape(count, tries).argmax(axis=1)
    return Maxima(_parameters(found.points[best]), found.values[best], found.converged[best])


def _parameters(points: Array) -> Array:
    parameters = points.copy()
    parameters[:, BETA] *= 1 - points[:, ALPHA]
    parameters[:, NU] = 1 / points[:, NU]
    return parameters
