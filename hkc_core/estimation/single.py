"""Fitting one copula to its own inputs."""

from typing import NamedTuple

import numpy as np

from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.arrays import Array
from hkc_core.copula import Copula
from hkc_core.elliptical import Gaussian, StudentT
from hkc_core.estimation.joint import fit_jointly
from hkc_core.estimation.optimizer import forward_step, maximize
from hkc_core.families import Family
from hkc_core.node import Node
from hkc_core.structure import ROOT
from hkc_core.uniforms import Uniforms

_HIGHEST_TAU = 0.99
_STARTING_DF = 12.0


class SingleFit(NamedTuple):
    copula: Copula
    loglik: float
    converged: bool


def by_likelihood(family: Family, u: Uniforms) -> SingleFit:
    """Full maximum likelihood."""
    start = _elliptical_start(family, u) if family.is_elliptical else _with_sample_tau(family, u)
    node, loglik, converged = fit_jointly(Node(ROOT, start, tuple(range(len(u)))), u)
    return SingleFit(node.copula, loglik, converged)


def by_tau(family: Family, u: Uniforms) -> SingleFit:
    """Match the mean pairwise tau; a second parameter maximises the likelihood along that curve.

    Maximum likelihood underrates the dependence in a large cluster, because a single parameter
    must also explain how far its members scatter.
    """
    start = _with_sample_tau(family, u)
    tau, n_shapes = start.tau, max(start.n_parameters - 1, 0)

    def member(shape: Array) -> ArchimedeanCopula:
        return start._with(*start._parameters_at(tau, *shape))

    def objective(shape: Array) -> tuple[float, Array]:
        density = member(shape)._log_density(u)
        steps = np.diag([forward_step(value, 1.0) for value in shape])
        scores = [(member(shape + step)._log_density(u) - density) / step.sum() for step in steps]
        return float(density.sum()), np.reshape(scores, (n_shapes, len(density)))

    best = maximize(objective, np.full(n_shapes, 0.5), [(0.0, 1.0)] * n_shapes)
    return SingleFit(member(best.parameters), best.loglik, best.converged)


def mean_tau(u: Uniforms) -> float:
    """The mean over pairs of (2/pi) asin(rho), rho being the correlation of normal scores."""
    rho = np.corrcoef(u.normal_scores)[np.triu_indices(len(u), 1)]
    return float(np.mean(2 / np.pi * np.arcsin(rho)))


def _with_sample_tau(family: Family, u: Uniforms) -> ArchimedeanCopula:
    """The family's member nearest to the sample's tau: for most, negative means independence."""
    ranges = family.kind._ranges(len(u)).values()
    lowest = -_HIGHEST_TAU if any(allowed.lowest < 0 for allowed in ranges) else 0.0
    tau = float(np.clip(mean_tau(u), lowest, _HIGHEST_TAU)) if ranges else 0.0
    return family.kind.from_tau(tau, dim=len(u), survival=family.survival)


def _elliptical_start(family: Family, u: Uniforms) -> Copula:
    dim, n = u.lower.shape
    if n <= dim:
        raise ValueError(
            f"A {family.name} copula of {dim} variables needs more than {dim} rows, not {n}."
        )
    corr = np.atleast_2d(np.corrcoef(u.normal_scores))
    eigenvalues, eigenvectors = np.linalg.eigh(corr)
    if eigenvalues[0] < 1e-10:
        raise CollinearError(np.flatnonzero(np.abs(eigenvectors[:, 0]) > 1e-3).tolist())
    return StudentT(corr, _STARTING_DF) if family.kind is StudentT else Gaussian(corr)


class CollinearError(ValueError):
    """Some inputs determine each other, so the likelihood has no maximum."""

    def __init__(self, inputs: list[int]) -> None:
        super().__init__(inputs)
        self.inputs = inputs
