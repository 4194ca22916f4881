"""The root's part of a tree's likelihood, for each kind of root.

A root reports its log density, its own scores, and how that density responds when one input moves
a little. The response is all that the clusters below need to know about it.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from hkc_core import student
from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.arrays import Array
from hkc_core.copula import Copula
from hkc_core.elliptical import EllipticalCopula, Gaussian, StudentT, student_log_ratio
from hkc_core.estimation import correlation
from hkc_core.estimation.optimizer import Bounds, forward_step
from hkc_core.uniforms import Uniforms

# Below 2 the t has no variance; above 200 no realistic sample tells it from the Gaussian.
DF_BOUNDS = (2.0, 200.0)
INVERSE_DF_BOUNDS = (1 / DF_BOUNDS[1], 1 / DF_BOUNDS[0])
STARTING_DF = 12.0

# The derivative of the log density by each input's quantile x, and the log density of that x.
_Slopes = Callable[[], tuple[Array, Array]]


class RootValue(NamedTuple):
    log_density: Array
    scores: list[Array]
    response: Callable[[int, Uniforms], Array]


class Root(Protocol):
    start: list[float]
    bounds: Bounds
    converged: bool

    def evaluate(self, parameters: Array, inputs: Uniforms) -> RootValue: ...

    def copula(self, parameters: Array) -> Copula: ...


def root_for(copula: Copula) -> Root:
    if isinstance(copula, EllipticalCopula):
        return _EllipticalRoot(copula)
    assert isinstance(copula, ArchimedeanCopula)
    return _ArchimedeanRoot(copula)


def search_bounds(copula: ArchimedeanCopula) -> Bounds:
    return [(max(low, -limit), limit) for low, limit in copula._ranges(copula.dim).values()]


def nudged(copula: ArchimedeanCopula) -> list[tuple[ArchimedeanCopula, float]]:
    """For each parameter, the copula with that parameter moved a little, and the step taken."""
    values = list(copula.parameters.values())
    steps = [forward_step(v, b[1]) for v, b in zip(values, search_bounds(copula), strict=True)]
    return [
        (copula._with(*values[:i], values[i] + step, *values[i + 1 :]), step)
        for i, step in enumerate(steps)
    ]


def with_row(inputs: Uniforms, row: int, v: Uniforms) -> Uniforms:
    lower, upper = inputs.lower.copy(), inputs.upper.copy()
    lower[row], upper[row] = v.lower, v.upper
    return Uniforms(lower, upper)


class _ArchimedeanRoot:
    converged = True

    def __init__(self, copula: ArchimedeanCopula) -> None:
        self._template = copula
        self.start = list(copula.parameters.values())
        self.bounds = search_bounds(copula)

    def copula(self, parameters: Array) -> ArchimedeanCopula:
        return self._template._with(*parameters)

    def evaluate(self, parameters: Array, inputs: Uniforms) -> RootValue:
        copula = self.copula(parameters)
        density = copula._log_density(inputs)
        scores = [(other._log_density(inputs) - density) / step for other, step in nudged(copula)]
        return RootValue(
            density, scores, lambda row, v: copula._log_density(with_row(inputs, row, v)) - density
        )


class _EllipticalRoot:
    """Its one parameter is 1/df, if any. The correlations are maximised out at every point.

    At that maximum their own slopes are zero, so the other scores need no correction.
    """

    def __init__(self, copula: EllipticalCopula) -> None:
        self._matrix = copula.corr
        self.converged = True
        self.start = [1 / copula.df] if isinstance(copula, StudentT) else []
        self.bounds: Bounds = [INVERSE_DF_BOUNDS] * len(self.start)

    def copula(self, parameters: Array) -> EllipticalCopula:
        matrix = self._matrix
        return StudentT(matrix, 1 / parameters[0]) if len(parameters) else Gaussian(matrix)

    def evaluate(self, parameters: Array, inputs: Uniforms) -> RootValue:
        z = inputs.normal_scores
        density, scores, slopes = (
            self._student(z, *parameters) if len(parameters) else self._gaussian(z)
        )

        @cache
        def by_logit() -> Array:
            # Moves are measured in the logit, which `Uniforms` gives for free.
            by_x, log_margin = slopes()
            return by_x * np.exp(inputs.lower + inputs.upper - log_margin)

        def response(row: int, v: Uniforms) -> Array:
            return by_logit()[row] * ((v.lower - inputs.lower[row]) - (v.upper - inputs.upper[row]))

        return RootValue(density, scores, response)

    def _best_correlation(self, x: Array, df: float) -> correlation.Correlation:
        best, self.converged = correlation.maximize_correlation(x, df, self._matrix)
        self._matrix = best.matrix
        return best

    def _gaussian(self, z: Array) -> tuple[Array, list[Array], _Slopes]:
        best = self._best_correlation(z, np.inf)
        density = ((z * z).sum(axis=0) - best.squared_length) / 2 - best.half_log_determinant
        return density, [], lambda: (z - best.solved, -(z * z + np.log(2 * np.pi)) / 2)

    def _student(self, z: Array, inverse_df: float) -> tuple[Array, list[Array], _Slopes]:
        df, step = 1 / inverse_df, 1e-6
        x, spread = student.from_normal_scores(z, df)
        best = self._best_correlation(x, df)
        ratio = student_log_ratio(df, np.log1p(best.squared_length / df), spread)

        other_df = 1 / (inverse_df + step)
        other_x, other_spread = student.from_normal_scores(z, other_df)
        other_length = np.einsum("ij,ij->j", other_x, best.inverse @ other_x)
        other_ratio = student_log_ratio(other_df, np.log1p(other_length / other_df), other_spread)

        def slopes() -> tuple[Array, Array]:
            by_x = (df + 1) * x / (df + x * x) - correlation.weights(best, df) * best.solved
            return by_x, student.log_constant(df) - (df + 1) / 2 * spread

        return ratio - best.half_log_determinant, [(other_ratio - ratio) / step], slopes
