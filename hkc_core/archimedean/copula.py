"""An Archimedean copula: everything that follows from a generator, written once."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hkc_core.archimedean import kendall
from hkc_core.archimedean.generator import Generator, TailDependence
from hkc_core.arrays import Array
from hkc_core.copula import Copula, checked_number, is_integer
from hkc_core.logspace import logsumexp
from hkc_core.uniforms import Uniforms


@dataclass(frozen=True, kw_only=True)
class ArchimedeanCopula(Generator, Copula):
    """C(u) = psi(phi(u_1) + ... + phi(u_d)), or with `survival` the law of 1 - U.

    As a cluster it passes V = K(C(u)) to its parent. The survival form aggregates from the other
    corner, V = 1 - K(C(1 - u)), so a low V means low values of u either way.
    """

    dim: int = 2
    survival: bool = False

    def __post_init__(self) -> None:
        if not is_integer(self.dim) or self.dim < 2:
            raise ValueError(f"dim must be a whole number of at least 2, not {self.dim!r}.")
        for name, allowed in self._ranges(self.dim).items():
            value = checked_number(getattr(self, name), name)
            if value < allowed.lowest:
                raise ValueError(
                    f"{name} of a {self.family} copula of {self.dim} variables must be at least "
                    f"{allowed.lowest:g}, not {value:g}."
                )
            object.__setattr__(self, name, value)

    @classmethod
    def from_tau(cls, tau: float, *, dim: int = 2, survival: bool = False) -> Self:
        """The member of the family with this Kendall's tau."""
        ranges = cls._ranges(dim)
        negative_allowed = any(allowed.lowest < 0 for allowed in ranges.values())
        if not abs(checked_number(tau, "tau")) < 1 or (tau < 0 and not negative_allowed):
            raise ValueError(f"No {cls.name} copula of {dim} variables has tau = {tau:g}.")
        values = cls._parameters_at(tau, *[0.5] * (len(ranges) - 1))
        return cls(*values, dim=dim, survival=survival)

    @property
    def family(self) -> str:
        return f"survival-{self.name}" if self.survival else self.name

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._ranges(self.dim)}

    @property
    def tail_dependence(self) -> TailDependence:
        lower, upper = self._tails()
        return TailDependence(upper, lower) if self.survival else TailDependence(lower, upper)

    def _with(self, *values: float) -> Self:
        """The same family with other parameter values."""
        changes: dict[str, Any] = dict(zip(self._ranges(self.dim), values, strict=True))
        return replace(self, **changes)

    def _oriented(self, u: Uniforms) -> Uniforms:
        """Between the copula's own corner and the generator's, in either direction."""
        return u.reflected if self.survival else u

    def _radius(self, u: Uniforms) -> tuple[Array, Array]:
        """log s, and what turns its log density into that of u."""
        log_phi, log_slope = self._log_phi(self._oriented(u))
        log_s = logsumexp(log_phi)
        return log_s, math.lgamma(self.dim) - self.dim * log_s + log_slope.sum(axis=0)

    def _log_density(self, u: Uniforms) -> Array:
        log_s, log_jacobian = self._radius(u)
        return kendall.log_radius_density(self, self.dim, log_s) + log_jacobian

    def _aggregate(self, u: Uniforms) -> tuple[Array, Uniforms]:
        """The log density of u, and the V that the cluster passes up."""
        log_s, log_jacobian = self._radius(u)
        k, log_density = kendall.distribution(self, self.dim, log_s)
        return log_density + log_jacobian, self._oriented(k)

    def _draw(self, n: int, rng: np.random.Generator) -> Uniforms:
        return self._draw_below(Uniforms.from_normal_scores(rng.standard_normal(n)), rng)

    def _draw_below(self, v: Uniforms, rng: np.random.Generator) -> Uniforms:
        """One draw for each V: its radius, split by shares that are uniform on the simplex."""
        log_s = kendall.radius_quantile(self, self.dim, self._oriented(v))
        weights = rng.standard_exponential((self.dim, len(v)))
        return self._oriented(self._psi(log_s + np.log(weights / weights.sum(axis=0))))
