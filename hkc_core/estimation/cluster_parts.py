"""A cluster's part in a joint fit: its density and its V, as functions of a few numbers."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hkc_core import student
from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.arrays import Array
from hkc_core.copula import ClusterCopula
from hkc_core.elliptical import EllipticalCopula, StudentT, student_log_ratio
from hkc_core.elliptical.lines import Lines
from hkc_core.estimation.roots import INVERSE_DF_BOUNDS
from hkc_core.gradients import Bounds, Sloped, sloped
from hkc_core.uniforms import Uniforms

# Slopes of V need two digits only. Each gets this effort at most, and all together the second.
_EFFORT_FOR_A_SLOPE, _EFFORT_FOR_ALL = 1 / 4, 4.0
# Below a standard error, yet it outweighs the small jumps in C where two variables change places.
_STEP = 0.01


class Part(Protocol):
    @property
    def start(self) -> list[float]: ...

    @property
    def bounds(self) -> Bounds: ...

    def copula(self, values: Array) -> ClusterCopula: ...

    def aggregate(self, values: Array, inputs: Uniforms) -> tuple[Array, Uniforms]:
        """The log density, and V."""

    def sloped(self, values: Array, inputs: Uniforms) -> Sloped: ...


@dataclass(frozen=True)
class ExactPart:
    template: ArchimedeanCopula

    @property
    def start(self) -> list[float]:
        return list(self.template.parameters.values())

    @property
    def bounds(self) -> Bounds:
        return self.template._search_bounds

    def copula(self, values: Array) -> ArchimedeanCopula:
        return self.template._with(*values.tolist())

    def aggregate(self, values: Array, inputs: Uniforms) -> tuple[Array, Uniforms]:
        return self.copula(values)._aggregate(inputs)

    def sloped(self, values: Array, inputs: Uniforms) -> Sloped:
        return self.copula(values)._sloped(inputs)


class LinearPart:
    """An elliptical cluster near one estimate. Its density is exact, and the score of V linear.

    The values are 1/df, if any, and the entries below the diagonal of a unit triangular matrix
    that multiplies the estimate's Cholesky factor. So any values give a correlation matrix.
    """

    def __init__(self, template: EllipticalCopula, inputs: Uniforms, inputs_move: bool) -> None:
        self._template, self._below = template, np.tril_indices(template.dim, -1)
        inverse_df = [1 / template.df] if isinstance(template, StudentT) else []
        pairs = len(self._below[0])
        self.start = inverse_df + [0.0] * pairs
        self.bounds: Bounds = [INVERSE_DF_BOUNDS] * len(inverse_df) + [(-np.inf, np.inf)] * pairs

        z = self._scores = inputs.normal_scores
        self._v = template._v(inputs).normal_scores
        effort = min(_EFFORT_FOR_A_SLOPE, _EFFORT_FOR_ALL / len(self.start))
        lines, *moved = (
            Lines.fixed(self.copula(self.start + step)._law, effort)
            for step in _STEP * np.eye(len(self.start) + 1, len(self.start), k=-1)
        )
        v = _rough_v(lines, z, effort)
        self._by_value = np.array([_rough_v(other, z, effort) - v for other in moved]) / _STEP
        self._by_input = np.zeros_like(z)
        for row, step in enumerate(_STEP * np.eye(len(z)) if inputs_move else ()):
            self._by_input[row] = (_rough_v(lines, z + step[:, None], effort) - v) / _STEP

    def copula(self, values: Array) -> EllipticalCopula:
        triangle = np.eye(self._template.dim)
        triangle[self._below] = values[-len(self._below[0]) :]
        rows = self._template._cholesky @ triangle
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        if isinstance(self._template, StudentT):
            return StudentT(rows @ rows.T, 1 / values[0])
        return replace(self._template, corr=rows @ rows.T)

    def aggregate(self, values: Array, inputs: Uniforms) -> tuple[Array, Uniforms]:
        v = self._v + (values - self.start) @ self._by_value
        v += (self._by_input * (inputs.normal_scores - self._scores)).sum(axis=0)
        return quick_log_density(self.copula(values), inputs), Uniforms.from_normal_scores(v)

    def sloped(self, values: Array, inputs: Uniforms) -> Sloped:
        return sloped(lambda moved: self.aggregate(moved, inputs), values, self.bounds)


def quick_log_density(copula: EllipticalCopula, u: Uniforms) -> Array:
    """With the t's quantiles from a table, as in all fits."""
    if not isinstance(copula, StudentT):
        return copula._log_density(u)
    x, spread = student.from_normal_scores(u.normal_scores, copula.df)
    joint_spread = np.log1p(copula._squared_length(x) / copula.df)
    return student_log_ratio(copula.df, joint_spread, spread) - copula._half_log_determinant


def _rough_v(lines: Lines, scores: Array, effort: float) -> Array:
    return lines.kendall(lines.law.levels_at(scores, effort))
