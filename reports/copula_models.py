"""The four-dimensional models of the paper's studies: two pairs, and something that joins them.

Each has `sample(n, rng)` and `logpdf(u)`. `taus` are those between the pairs and within each.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from hkc_core import Clayton, Frank, Gaussian, Gumbel, HierarchicalKendallCopula, Node, StudentT
from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.arrays import Array
from hkc_core.copula import Copula
from hkc_core.uniforms import Uniforms

Taus = tuple[float, ...]

PAIRS = {"first": [0, 1], "second": [2, 3]}
TAU = {"L": 0.4, "H": 0.7}
DF = 10.0
ARCHIMEDEAN = {"clayton": Clayton, "gumbel": Gumbel, "frank": Frank}
NESTINGS = ("gaussian", "student", *ARCHIMEDEAN)


def elliptical(family: str, tau: Any) -> Copula:
    corr = np.sin(np.pi / 2 * np.asarray(tau))
    return StudentT(corr, DF) if family == "student" else Gaussian(corr)


def pair(family: str, tau: float) -> Copula:
    if family in ARCHIMEDEAN:
        return ARCHIMEDEAN[family].from_tau(tau)
    return elliptical(family, [[1, tau], [tau, 1]])


def kendall(families: tuple[str, ...], taus: Taus) -> HierarchicalKendallCopula:
    nesting, *within = map(pair, families, taus)
    clusters = (Node(name, c, tuple(PAIRS[name])) for name, c in zip(PAIRS, within, strict=True))
    return HierarchicalKendallCopula(Node("root", nesting, tuple(clusters)))


def clustered_elliptical(family: str, taus: Taus) -> Copula:
    between, first, second = taus
    if between > max(first, second):  # The paper's way to keep the matrix positive definite.
        first = second = 0.6
    tau = np.full((4, 4), between)
    tau[:2, :2], tau[2:, 2:] = first, second
    np.fill_diagonal(tau, 1.0)
    return elliptical(family, tau)


@dataclass(frozen=True)
class Vine:
    """A D-vine on the order 1, 2, 3, 4, by pyvinecopulib."""

    vine: Any

    @staticmethod
    def of(families: tuple[str, ...], taus: Taus) -> "Vine":
        """The paper's: the nesting family joins 2 to 3, and fades in the higher trees."""
        import pyvinecopulib as pv

        def edge(family: str, tau: float) -> Any:
            values = pair(family, tau).parameters.values()
            parameters = np.array([[np.min(value)] for value in values])
            return pv.Bicop(family=getattr(pv.families, family), parameters=parameters)

        between, first, second = map(edge, families, taus)
        weaker, weakest = (edge(families[0], taus[0] * share) for share in (2 / 3, 1 / 3))
        edges = [[first, between, second], [weaker, weaker], [weakest]]
        return Vine(pv.Vinecop.from_structure(pv.DVineStructure([1, 2, 3, 4]), pair_copulas=edges))

    @staticmethod
    def fit(u: Array) -> "Vine":
        """Each edge by AIC from the one-parameter families of the study."""
        import pyvinecopulib as pv

        families = [getattr(pv.families, name) for name in ("gaussian", *ARCHIMEDEAN)]
        controls = pv.FitControlsVinecop(family_set=families, selection_criterion="aic")
        structure = pv.DVineStructure([1, 2, 3, 4])
        return Vine(pv.Vinecop.from_data(u, structure=structure, controls=controls))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.vine.inverse_rosenblatt(rng.random((n, 4)))

    def logpdf(self, u: Array) -> Array:
        return np.log(self.vine.pdf(u))


@dataclass(frozen=True)
class NestedArchimedean:
    """The hierarchical Archimedean copula C_0(C_1(u_1, u_2), C_2(u_3, u_4)).

    With the radii t_i of the pairs, that is psi_0(g_1(t_1) + g_2(t_2)) for g_i = phi_0(psi_i).
    """

    outer: ArchimedeanCopula
    first: ArchimedeanCopula
    second: ArchimedeanCopula

    @staticmethod
    def of(family: str, taus: Taus) -> "NestedArchimedean":
        return NestedArchimedean(*map(ARCHIMEDEAN[family].from_tau, taus))

    def logpdf(self, u: Array) -> Array:
        (t1, slopes1), (t2, slopes2) = _radius(self.first, u[:, :2]), _radius(self.second, u[:, 2:])
        (g, g1, g2), (h, h1, h2) = self._link(self.first, t1), self._link(self.second, t2)
        psi = _derivatives(self.outer, g + h)
        mixed = psi[4] * (g1 * h1) ** 2 + psi[3] * (g2 * h1**2 + g1**2 * h2) + psi[2] * g2 * h2
        return np.log(mixed) + slopes1 + slopes2

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """The first pair; then t_2 given t_1, by bisection; then a uniform split of t_2."""
        u = self.first.sample(n, rng)
        t1, _ = _radius(self.first, u)
        g, g1, g2 = self._link(self.first, t1)
        target = rng.random(n) * _derivatives(self.first, t1)[2]
        log_t = np.full(n, 10.0)
        for halving in range(1, 41):
            t = np.exp(log_t)
            with np.errstate(all="ignore"):  # Far too large a radius gives NaN, and a step down.
                h, h1, _ = self._link(self.second, t)
                psi = _derivatives(self.outer, g + h)
                tail = psi[2] * g1**2 + psi[1] * g2 - t * h1 * (psi[3] * g1**2 + psi[2] * g2)
            log_t += np.where(tail > target, 80.0, -80.0) / 2**halving
        shares = np.log(rng.dirichlet([1, 1], n).T)
        return np.hstack([u, self.second._psi(log_t + shares).values.T])

    def _link(self, inner: ArchimedeanCopula, t: Array) -> tuple[Array, Array, Array]:
        """g(t) and two derivatives, from psi_0(g) = psi_i."""
        g = np.exp(self.outer._log_phi(inner._psi(np.log(t)))[0])
        own, outer = _derivatives(inner, t), _derivatives(self.outer, g)
        slope = own[1] / outer[1]
        return g, slope, (own[2] - outer[2] * slope**2) / outer[1]


def _radius(copula: ArchimedeanCopula, u: Array) -> tuple[Array, Array]:
    log_phi, log_slope = copula._log_phi(Uniforms.of(u.T))
    return np.exp(log_phi).sum(axis=0), log_slope.sum(axis=0)


def _derivatives(copula: ArchimedeanCopula, s: Array) -> Array:
    """psi and its first four derivatives."""
    k = np.arange(5)[:, None]
    sizes = np.exp(copula._log_terms(np.log(s), 0, 4) - k * np.log(s))
    return (-1) ** k * special.factorial(k) * sizes
