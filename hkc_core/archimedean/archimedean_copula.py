"""An Archimedean copula: everything that follows from a generator, written once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hkc_core.archimedean import kendall
from hkc_core.archimedean.generator import Generator
from hkc_core.arrays import Array
from hkc_core.copula import (
    Algorithm,
    ClusterCopula,
    Seed,
    TailDependence,
    check_choice,
    checked_count,
    checked_number,
    checked_probability,
    checked_rng,
)
from hkc_core.gradients import Bounds, Sloped, scored, sloped
from hkc_core.logspace import logsumexp
from hkc_core.uniforms import Uniforms, checked_probabilities

# Inclusion-exclusion adds 2^dim terms, each with its rounding error.
_LARGEST_SURVIVAL_CDF = 16


@dataclass(frozen=True, kw_only=True, repr=False)
class ArchimedeanCopula(Generator, ClusterCopula):
    """C(u) = psi(phi(u_1) + ... + phi(u_d)), or with `survival` the law of 1 - U.

    As a cluster it passes V = K(C(u)) to its parent. The survival form aggregates from the other
    corner, V = 1 - K(C(1 - u)), so a low V means low values of u either way. C and K are
    those of the family before reflection, here and in the `kendall_` methods.

    The `cdf` of a survival form needs inclusion-exclusion: it is limited to 16 variables, and its
    error is absolute, below 1e-11, where all others are relative.
    """

    dim: int = 2
    survival: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", checked_count(self.dim, "dim", least=2))
        for name, allowed in self._ranges(self.dim).items():
            value = checked_number(getattr(self, name), name)
            if value < allowed.lowest:
                raise ValueError(
                    f"{name} of a {self.family} copula of {self.dim} variables must be at least "
                    f"{allowed.lowest:g}, not {value:g}."
                )
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        fields = self.parameters | {"dim": self.dim} | ({"survival": True} if self.survival else {})
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in fields.items())})"

    @classmethod
    def from_tau(cls, tau: float, *, dim: int = 2, survival: bool = False) -> Self:
        """The member of the family whose pairs have a given Kendall's tau.

        Parameters
        ----------
        tau : float
            At least 0 and below 1. Only a Frank pair takes a negative one, and `Independence`
            takes only 0.
        dim : int, default 2
            The number of variables, at least 2.
        survival : bool, default False
            Give the law of ``1 - U``, which swaps the two tails.

        Returns
        -------
        Self
            A copula of this family.

        Examples
        --------
        >>> from hkc_core import Clayton
        >>> Clayton.from_tau(0.5, dim=3)
        Clayton(theta=2.0, dim=3)
        """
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

    def kendall_cdf(self, t: ArrayLike) -> Array:
        """The Kendall distribution, which ranks a cluster's day among all its days.

        ``K(t) = P(C(U) <= t)``, so ``V = K(C(U))`` is uniform. For a survival form, C and K are
        those of the family before reflection, here and in the other ``kendall_`` methods.

        Parameters
        ----------
        t : array_like
            Levels of the copula, from 0 to 1.

        Returns
        -------
        numpy.ndarray
            Probabilities, in the shape of `t`.

        Examples
        --------
        For a Clayton pair, ``K(t) = t + t (1 - t^theta) / theta``:

        >>> from hkc_core import Clayton
        >>> Clayton(2.0).kendall_cdf([0.1, 0.5]).round(4)
        array([0.1495, 0.6875])
        """
        return _shaped_like(t, self._kendall(checked_probabilities(t, closed=True)).values)

    def kendall_upper_tail(self, t: ArrayLike) -> Array:
        """The chance that the copula exceeds a level: ``1 - K(t)``, also where K rounds to 1.

        Parameters
        ----------
        t : array_like
            Levels of the copula, from 0 to 1.

        Returns
        -------
        numpy.ndarray
            Probabilities, in the shape of `t`.

        Examples
        --------
        >>> from hkc_core import Independence
        >>> print(f"{Independence(dim=20).kendall_upper_tail(0.5):.2e}")
        1.39e-22
        """
        return _shaped_like(t, np.exp(self._kendall(checked_probabilities(t, closed=True)).upper))

    def kendall_density(self, t: ArrayLike) -> Array:
        """The density of the copula's level ``C(U)``: the derivative of K.

        Parameters
        ----------
        t : array_like
            Levels of the copula, strictly between 0 and 1.

        Returns
        -------
        numpy.ndarray
            Densities, in the shape of `t`.

        Examples
        --------
        >>> from hkc_core import Clayton
        >>> print(f"{Clayton(2.0).kendall_density(0.5):.3f}")
        1.125
        """
        log_s, log_slope = self._log_phi(checked_probabilities(t, closed=False))
        log_density = kendall.log_radius_density(self, self.dim, log_s)
        return _shaped_like(t, np.exp(log_density + log_slope - log_s))

    def kendall_quantile(self, p: ArrayLike) -> Array:
        """The level of the copula on a day of a given rank: the t with ``K(t) = p``.

        Parameters
        ----------
        p : array_like
            Probabilities from 0 to 1.

        Returns
        -------
        numpy.ndarray
            Levels, in the shape of `p`.

        Examples
        --------
        >>> from hkc_core import Clayton
        >>> print(f"{Clayton(2.0).kendall_quantile(0.6875):.3f}")
        0.500
        """
        v = checked_probabilities(p, closed=True)
        t, inside = v.values, np.isfinite(v.lower + v.upper)
        t[inside] = self._psi(kendall.radius_quantile(self, self.dim, v[inside])).values
        return _shaped_like(p, t)

    def sample_level_set(
        self, level: float, n: int, rng: Seed, *, algorithm: Algorithm = "projection"
    ) -> Array:
        """Draw days that are equally bad for the cluster as a whole: U given ``C(U) = level``.

        For a survival form, the condition is ``C(1 - U) = level``.

        Parameters
        ----------
        level : float
            The value of the copula, strictly between 0 and 1.
        n : int
            The number of rows.
        rng : int or numpy.random.Generator
            A seed, or a generator to draw from.
        algorithm : {"projection", "conditional-inverse"}, default "projection"
            How a level set is split among its variables. Both give the same law.

        Returns
        -------
        numpy.ndarray of shape (n, dim)
            Points of the level set.

        Examples
        --------
        >>> from hkc_core import Clayton
        >>> copula = Clayton(2.0, dim=3)
        >>> copula.cdf(copula.sample_level_set(0.1, 4, rng=1)).round(6)
        array([0.1, 0.1, 0.1, 0.1])
        """
        check_choice(algorithm, Algorithm, "algorithm")
        log_s = self._log_phi(Uniforms.of(checked_probability(level, "level")))[0]
        shares = kendall.draw_log_shares(self.dim, checked_count(n), checked_rng(rng), algorithm)
        return self._oriented(self._psi(log_s + shares)).inside.T

    def _with(self, *values: float) -> Self:
        """The same family with other parameter values."""
        return type(self)(*values, dim=self.dim, survival=self.survival)

    @property
    def _search_bounds(self) -> Bounds:
        return [(max(low, -limit), limit) for low, limit in self._ranges(self.dim).values()]

    def _margin(self, positions: Sequence[int]) -> Self:
        return replace(self, dim=len(positions))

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
        log_s, log_jacobian = self._radius(u)
        k, log_density = self._radius_law(log_s)
        return log_density + log_jacobian, self._oriented(k)

    def _radius_law(self, log_s: Array) -> tuple[Uniforms, Array]:
        """K at these log radii, and their log density."""
        return kendall.distribution(self, self.dim, log_s)

    def _scored(self, u: Uniforms) -> tuple[Array, Array]:
        """The log density and its scores. A family may know them better than by differences."""
        values = np.array([*self.parameters.values()])
        return scored(lambda x: self._with(*x)._log_density(u), values, self._search_bounds)

    def _sloped(self, u: Uniforms) -> Sloped:
        values = np.array([*self.parameters.values()])
        return sloped(lambda x: self._with(*x)._aggregate(u), values, self._search_bounds)

    def _kendall(self, t: Uniforms) -> Uniforms:
        lower, upper, inside = t.lower.copy(), t.upper.copy(), np.isfinite(t.lower + t.upper)
        k, _ = self._radius_law(self._log_phi(t[inside])[0])
        lower[inside], upper[inside] = k.lower, k.upper
        return Uniforms(lower, upper)

    def _cdf(self, u: Uniforms) -> Array:
        x = self._oriented(u)
        log_phi, inside = np.where(x.lower < 0, np.inf, -np.inf), np.isfinite(x.lower + x.upper)
        log_phi[inside] = self._log_phi(x[inside])[0]
        if not self.survival:
            return self._closed_psi(np.logaddexp.reduce(log_phi)).values
        if self.dim > _LARGEST_SURVIVAL_CDF:
            raise ValueError(
                f"The cdf of a survival copula is limited to {_LARGEST_SURVIVAL_CDF} variables, "
                f"and this one has {self.dim}. Count the share of a sample instead."
            )
        blocks = np.array_split(log_phi, 1 + (log_phi.shape[1] << self.dim) // 2**20, axis=1)
        total = np.concatenate([self._inclusion_exclusion(block) for block in blocks])
        return total.clip(0.0, u.values.min(axis=0))  # Rounding may leave the bounds of a cdf.

    def _inclusion_exclusion(self, log_phi: Array) -> Array:
        """The sum over subsets A of (-1)^(|A| + 1) (1 - psi(sum of phi over A))."""
        log_s = np.full_like(log_phi[:1], -np.inf)
        for row in log_phi:
            log_s = np.concatenate([log_s, np.logaddexp(log_s, row)])
        terms = np.exp(self._closed_psi(log_s).upper)
        for _ in log_phi:
            without, with_it = np.split(terms, 2)
            terms = without - with_it
        return -terms[0]

    def _closed_psi(self, log_s: Array) -> Uniforms:
        """psi, also at 0 and infinity."""
        ends, inside = Uniforms.of(log_s < 0), np.isfinite(log_s)
        u = self._psi(log_s[inside])
        ends.lower[inside], ends.upper[inside] = u.lower, u.upper
        return ends

    def _draw(self, n: int, rng: np.random.Generator) -> Uniforms:
        return self._draw_below(Uniforms.random(n, rng), rng, "projection")

    def _draw_below(self, v: Uniforms, rng: np.random.Generator, algorithm: Algorithm) -> Uniforms:
        return self._member(v, kendall.draw_log_shares(self.dim, len(v), rng, algorithm))

    def _member(self, v: Uniforms, log_share: Array) -> Uniforms:
        """The variable that holds this share of the radius at V."""
        log_s = kendall.radius_quantile(self, self.dim, self._oriented(v))
        return self._oriented(self._psi(log_s + log_share))

    def _v_at_share(self, u: Uniforms, log_share: Array) -> Uniforms:
        """The inverse of `_member`: the V at which the variable with this share equals u."""
        return self._v_at(self._log_phi(self._oriented(u))[0] - log_share)

    def _v_given(self, u: Uniforms, noise: Uniforms) -> Uniforms:
        """A draw of V, given one variable."""
        log_s = self._log_phi(self._oriented(u))[0]
        return self._v_at(
            np.logaddexp(log_s, kendall.remaining_radius(self, self.dim, 1, log_s, noise))
        )

    def _v_at(self, log_s: Array) -> Uniforms:
        return self._oriented(self._radius_law(log_s)[0])

    def _draw_rest(self, positions: Sequence[int], known: Uniforms, noise: Uniforms) -> Uniforms:
        log_s = logsumexp(self._log_phi(self._oriented(known))[0])
        log_rest = kendall.remaining_radius(self, self.dim, len(positions), log_s, noise[0])
        return self._oriented(self._psi(log_rest + kendall.projected(-noise.lower[1:])))

    def _tail_exponent(self, lower: bool) -> float:
        """In a dependent tail, the distance to the corner is proportional to phi^exponent."""
        at_zero, at_one = self._tails()
        return math.log2(at_zero if lower != self.survival else 2 - at_one)

    def _joint_tail(self, x: Array, y: Array, lower: bool) -> Array:
        exponent = self._tail_exponent(lower)
        norm = np.exp(exponent * np.logaddexp(np.log(x) / exponent, np.log(y) / exponent))
        return norm if exponent < 0 else x + y - norm

    def _tail_ratio(self, log_share: Array, lower: bool) -> Array:
        """Far in a dependent tail, V's distance to the corner over that of one variable."""
        exponent = self._tail_exponent(lower)
        log_mean = math.log(self.dim - 1) + special.betaln(1 - exponent, self.dim - 1)
        return np.exp(-exponent * log_share - log_mean)


def _shaped_like(template: ArrayLike, flat: Array) -> Array:
    return flat.reshape(np.shape(template))[()]
