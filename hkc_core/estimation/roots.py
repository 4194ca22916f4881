"""The root's part of a tree's likelihood, for each kind of root.

A root reports its log density, its own scores, and the slope of that density by the logit of any
input. That slope is all that the clusters below need to know about it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from hkc_core import student
from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.arrays import Array, kernel
from hkc_core.copula import Copula
from hkc_core.elementary import exp
from hkc_core.elliptical import EllipticalCopula, Gaussian, StudentT, student_log_ratio
from hkc_core.estimation import correlation_fit
from hkc_core.gradients import STEP, Bounds, nudged
from hkc_core.lanes import WIDTH, load, store
from hkc_core.uniforms import Uniforms

# Below 2 the t has no variance; above 200 no realistic sample tells it from the Gaussian.
DF_BOUNDS = (2.0, 200.0)
INVERSE_DF_BOUNDS = (1 / DF_BOUNDS[1], 1 / DF_BOUNDS[0])
STARTING_DF = 12.0


class RootValue(NamedTuple):
    log_density: Array
    scores: Array
    by_logit: Callable[[int], Array]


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


class _ArchimedeanRoot:
    converged = True

    def __init__(self, copula: ArchimedeanCopula) -> None:
        self._template = copula
        self.start = list(copula.parameters.values())
        self.bounds = copula._search_bounds

    def copula(self, parameters: Array) -> ArchimedeanCopula:
        return self._template._with(*parameters)

    def evaluate(self, parameters: Array, inputs: Uniforms) -> RootValue:
        copula = self.copula(parameters)
        density, scores = copula._scored(inputs)
        return RootValue(
            density, scores, lambda row: (copula._log_density(nudged(inputs, row)) - density) / STEP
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
        return self._student(inputs, *parameters.tolist()) if self.start else self._gaussian(inputs)

    def _best_correlation(self, x: Array, df: float) -> correlation_fit.Correlation:
        best, self.converged = correlation_fit.maximize_correlation(x, df, self._matrix)
        self._matrix = best.matrix
        return best

    def _gaussian(self, u: Uniforms) -> RootValue:
        z = u.normal_scores
        best = self._best_correlation(z, np.inf)
        density = ((z * z).sum(axis=0) - best.squared_length) / 2 - best.half_log_determinant

        def by_logit(row: int) -> Array:
            log_margin = -(z[row] ** 2 + math.log(2 * math.pi)) / 2
            return (z[row] - best.solved[row]) * np.exp(u.lower[row] + u.upper[row] - log_margin)

        return RootValue(density, np.empty((0, len(density))), by_logit)

    def _student(self, u: Uniforms, inverse_df: float) -> RootValue:
        df, other_df = 1 / inverse_df, 1 / (inverse_df + STEP)
        x, spread = student.from_normal_scores(u.normal_scores, df)
        best = self._best_correlation(x, df)
        ratio = student_log_ratio(df, np.log1p(best.squared_length / df), spread)

        other_x, other_spread = student.from_normal_scores(u.normal_scores, other_df)
        # To first order, which is all that a slope needs.
        other_length = 2 * np.einsum("ij,ij->j", other_x, best.solved) - best.squared_length
        other_ratio = student_log_ratio(other_df, np.log1p(other_length / other_df), other_spread)
        log_peak = student.log_constant(df)

        def by_logit(row: int) -> Array:
            result = np.empty_like(ratio)
            of_row = u.lower[row], u.upper[row], spread[row], x[row], best.solved[row]
            _by_logit(df, len(x), log_peak, *of_row, best.squared_length, result)
            return result

        scores = (other_ratio - ratio)[None] / STEP
        return RootValue(ratio - best.half_log_determinant, scores, by_logit)


@kernel
def _by_logit(
    df: float,
    dim: int,
    log_peak: float,
    lower: Array,
    upper: Array,
    spread: Array,
    quantiles: Array,
    solved: Array,
    squared_length: Array,
    out: Array,
) -> None:
    """The t copula's log density by one input's quantile x, times x by the logit."""
    for i in range(0, len(out), WIDTH):
        x, weight = load(quantiles, i), correlation_fit.weight(load(squared_length, i), dim, df)
        by_x = (df + 1) * x / (df + x * x) - weight * load(solved, i)
        log_margin = log_peak - (df + 1) / 2 * load(spread, i)
        store(out, i, by_x * exp(load(lower, i) + load(upper, i) - log_margin))
