"""Maximum likelihood for GARCH(1,1)-t with a constant mean, for many series at once.

The likelihood, its backcast and its bounds are arch's, so that arch can check the result.
The search runs over (mu, omega, alpha, beta / (1 - alpha), 1 / nu), where alpha + beta <= 1 is a
box and the likelihood is closer to quadratic.
"""

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.models.margins.likelihood import ALPHA, BETA, NU, derivatives
from pipeline.models.margins.newton import Maxima, maximize

_LOWER = np.array([-10.0, 1e-8, 0.0, 0.0, 1 / 500])
_UPPER = np.array([10.0, 10.0, 1.0, 1.0, 1 / 2.05])

# (alpha, beta). One real window in ten has several local maxima, of different memory. Any one
# start misses the best in 4% of windows or more; these four together, in under 0.1%.
_STARTS = np.array([(0.02, 0.97), (0.15, 0.6), (0.002, 0.997), (0.1, 0.1)])
_STARTING_NU = 6.0


def fit_garch(series: Array, backcasts: Array) -> Maxima:
    """(mu, omega, alpha, beta, nu) for each row of `series`, which has unit variance."""
    alpha, beta = _STARTS.T
    starts = np.column_stack(
        np.broadcast_arrays(0.0, 1 - alpha - beta, alpha, beta / (1 - alpha), 1 / _STARTING_NU)
    )

    def objective(which: NDArray[np.intp], points: Array) -> tuple[Array, Array, Array]:
        parameters = _parameters(points)
        loglik, gradient, hessian = derivatives(series, backcasts, which, parameters)
        # The chain rule, in place: only alpha, beta and nu differ from what is searched.
        share, room, nu = points[:, BETA], 1 - points[:, ALPHA], parameters[:, NU]
        by_beta, by_nu = gradient[:, BETA].copy(), gradient[:, NU].copy()
        for slopes in gradient.T, hessian.T, hessian.T.swapaxes(0, 1):
            slopes[ALPHA] -= share * slopes[BETA]
            slopes[BETA] *= room
            slopes[NU] *= -nu * nu
        hessian[:, ALPHA, BETA] -= by_beta
        hessian[:, BETA, ALPHA] -= by_beta
        hessian[:, NU, NU] += 2 * nu * nu * nu * by_nu
        return loglik, np.ascontiguousarray(gradient), np.ascontiguousarray(hessian)

    found = maximize(objective, np.tile(starts, (len(series), 1, 1)), _LOWER, _UPPER)
    return found._replace(points=_parameters(found.points))


def _parameters(points: Array) -> Array:
    parameters = points.copy()
    parameters[:, BETA] *= 1 - points[:, ALPHA]
    parameters[:, NU] = 1 / points[:, NU]
    return parameters
