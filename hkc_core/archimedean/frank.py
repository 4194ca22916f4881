"""The Frank family. Its generator is compiled, and on the log scale holds for any theta."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from hkc_core import elementary
from hkc_core.archimedean import frank_direct
from hkc_core.archimedean.archimedean_copula import ArchimedeanCopula
from hkc_core.archimedean.generator import Range, parameter_with_tau
from hkc_core.arrays import Array, kernel
from hkc_core.copula import TailDependence
from hkc_core.elementary import exp, log_complement, log_exprel
from hkc_core.gradients import Sloped
from hkc_core.lanes import WIDTH, at_most, load, store, where
from hkc_core.logspace import (
    log1pexp,
    log_exponential_cdf,
    log_log1pexp,
    log_polynomials,
)
from hkc_core.uniforms import Uniforms

# Evaluated in place of theta = 0. The density differs from independence by up to theta 2^dim.
_NEARLY_ZERO = 1e-250

# tau = sum over even n of 4 B_n theta^(n-1) / (n+1)!, with the Bernoulli numbers B_n.
_ORDERS = np.arange(2, 42, 2)
_TAU_SERIES = (4 * special.bernoulli(40)[_ORDERS] / special.factorial(_ORDERS + 1)).tolist()


@dataclass(frozen=True, repr=False)
class Frank(ArchimedeanCopula):
    """A copula without tail dependence: extremes come alone, in either direction.

    Its generator is ``phi(u) = -log((1 - e^(-theta u)) / (1 - e^-theta))``.

    Parameters
    ----------
    theta : float
        0 is independence. Only a pair can have a negative one.
    dim : int, default 2
        The number of variables, at least 2.
    survival : bool, default False
        Give the law of ``1 - U``, which swaps the two tails.

    Attributes
    ----------
    name : str
        The family's name, without ``survival-``.

    Examples
    --------
    >>> from hkc_core import Frank
    >>> Frank(10.0).tail_dependence
    TailDependence(lower=0.0, upper=0.0)
    """

    name = "frank"
    theta: float

    @classmethod
    def _ranges(cls, dim: int) -> dict[str, Range]:
        return {"theta": Range(-np.inf if dim == 2 else 0.0, 400.0)}

    @classmethod
    def _parameters_at(cls, tau: float, *shape: float) -> tuple[float, ...]:
        size = abs(tau)  # tau > 1 - 4/theta gives the bracket.
        theta = parameter_with_tau(_tau, size, 0.0, 5 / (1 - size))
        return (math.copysign(theta, tau),)

    @property
    def tau(self) -> float:
        """Kendall's tau: how much more often two variables move together than apart.

        Here it is ``1 - 4 (1 - D(theta)) / theta``, with the Debye function D of order 1.

        Returns
        -------
        float
            The same for every pair.

        Examples
        --------
        >>> from hkc_core import Frank
        >>> round(Frank(-5.0).tau, 3)
        -0.457
        """
        return math.copysign(_tau(abs(self.theta)), self.theta)

    @property
    def _size(self) -> float:
        return max(abs(self.theta), _NEARLY_ZERO)

    def _tails(self) -> TailDependence:
        return TailDependence(0.0, 0.0)

    def _log_phi(self, u: Uniforms) -> tuple[Array, Array]:
        log_phi, log_slope = np.empty(u.lower.shape), np.empty(u.lower.shape)
        flat = (x.ravel() for x in (u.lower, u.upper, log_phi, log_slope))
        _fill_log_phi(self._size, self.theta < 0, *flat)
        return log_phi, log_slope

    # The compiled forms, with the general ones wherever those are out of range.

    def _log_density(self, u: Uniforms) -> Array:
        if not frank_direct.serves(self.theta, self.dim):
            return super()._log_density(u)
        density, *_, far = frank_direct.at_points(self.theta, self._oriented(u), with_k=False)
        if far is not None:
            density[far] = super()._log_density(u[:, far])
        return density

    def _aggregate(self, u: Uniforms) -> tuple[Array, Uniforms]:
        if not frank_direct.serves(self.theta, self.dim):
            return super()._aggregate(u)
        density, k, *_, far = frank_direct.at_points(self.theta, self._oriented(u), with_k=True)
        v = self._oriented(k)
        if far is not None:
            density[far], exact = super()._aggregate(u[:, far])
            v.lower[far], v.upper[far] = exact.lower, exact.upper
        return density, v

    def _radius_law(self, log_s: Array) -> tuple[Uniforms, Array]:
        if not frank_direct.serves(self.theta, self.dim):
            return super()._radius_law(log_s)
        density, k, *_, far = frank_direct.at_radii(self.theta, self.dim, log_s)
        if far is not None:
            exact, density[far] = super()._radius_law(log_s[far])
            k.lower[far], k.upper[far] = exact.lower, exact.upper
        return k, density

    def _scored(self, u: Uniforms) -> tuple[Array, Array]:
        if not frank_direct.serves(self.theta, self.dim, with_slopes=True):
            return super()._scored(u)
        density, _, scores, _, far = frank_direct.at_points(
            self.theta, self._oriented(u), with_k=False, with_slopes=True
        )
        if far is not None:
            density[far], scores[:, far] = super()._scored(u[:, far])
        return density, scores

    def _sloped(self, u: Uniforms) -> Sloped:
        if not frank_direct.serves(self.theta, self.dim, with_slopes=True):
            return super()._sloped(u)
        density, k, scores, slopes, far = frank_direct.at_points(
            self.theta, self._oriented(u), with_k=True, with_slopes=True
        )
        v, slopes = self._oriented(k), -slopes if self.survival else slopes
        if far is not None:
            density[far], exact, scores[:, far], slopes[:, far] = super()._sloped(u[:, far])
            v.lower[far], v.upper[far] = exact.lower, exact.upper
        return Sloped(density, v, scores, slopes)

    def _psi(self, log_s: Array) -> Uniforms:
        u = Uniforms.from_loglog(log_s)
        turned = u.reflected if self.theta < 0 else u
        _unwarp(self._size, turned.lower.ravel(), turned.upper.ravel())
        return u

    def _log_terms(self, log_s: Array, first: int, last: int) -> Array:
        # With z = (1 - e^-theta) e^-s and the Eulerian polynomials A, for k >= 1:
        # |psi^(k)| = z A_(k-1)(z) / (theta (1 - z)^k). Pairs need only A_0 = A_1 = 1.
        size, s = self._size, np.exp(log_s)
        log_z = np.log(-np.expm1(-size)) + max(-self.theta, 0.0) - s
        log_gap = log_exponential_cdf(log_s)
        log_rest = log_gap + log1pexp(-s - self.theta - log_gap)
        k = np.arange(first, last + 1.0)[:, None]
        terms = k * (log_s - log_rest) + (log_z - np.log(size)) - special.gammaln(k + 1)
        if last > 2:
            terms += log_polynomials(frank_direct.log_eulerian(last)[first:], log_z)
        if first == 0:
            log_odds = log_z if self.theta < 0 else log_z - log_rest
            terms[0] = log_log1pexp(log_odds) - np.log(size)
        return terms


def _tau(theta: float) -> float:
    if theta < 2:  # The closed form cancels near 0.
        total = 0.0
        for coefficient in reversed(_TAU_SERIES):
            total = total * theta * theta + coefficient
        return float(total * theta)
    rest = -math.expm1(-theta)
    debye_integral = math.pi**2 / 6 + theta * math.log(rest) - float(special.spence(rest))
    return 1 - 4 / theta + 4 * debye_integral / theta**2


@kernel
def _fill_log_phi(
    size: float, is_negative: bool, lower: Array, upper: Array, log_phi: Array, log_slope: Array
) -> None:
    """From |theta|, log u and log(1 - u). phi = log(1 + odds), whose factors never cancel."""
    for i in range(0, len(lower), WIDTH):
        below = load(lower, i)
        x = -size * exp(below)
        store(log_slope, i, (0.0 if is_negative else 1.0) * x - log_exprel(x) - below)
    for i in range(0, len(lower), WIDTH):
        above = load(upper, i)
        x = -size * exp(above)
        log_odds = load(log_slope, i) + log_exprel(x) + above
        store(log_phi, i, log_odds - x if is_negative else log_odds)
    for i in range(0, len(lower), WIDTH):
        store(log_phi, i, elementary.log_log1pexp(load(log_phi, i)))


@kernel
def _unwarp(size: float, lower: Array, upper: Array) -> None:
    """In place, from the tails of r = (1 - e^(-size u)) / (1 - e^-size) to those of u."""
    log_scale = math.log(-math.expm1(-size))
    for i in range(0, len(lower), WIDTH):
        below, above = load(lower, i), load(upper, i)
        store(lower, i, below + log_scale - (above + elementary.log1pexp(below - size - above)))
    for i in range(0, len(lower), WIDTH):
        below, above = load(lower, i), load(upper, i) + log_scale + size
        store(upper, i, elementary.log_log1pexp(at_most(below, above)) - math.log(size))
        store(lower, i, where(below < above, 1.0, 0.0))
    for i in range(0, len(lower), WIDTH):
        is_lower, near = load(lower, i) > 0.0, load(upper, i)
        other = log_complement(near)
        store(lower, i, where(is_lower, near, other))
        store(upper, i, where(is_lower, other, near))
