"""Fitting one copula to its own inputs.

With no more rows than columns, an elliptical copula's likelihood has no maximum. Close to that it
has a poor one: the matrix fits the noise, which also hides the tails from the degrees of freedom.

So the correlations of the normal scores are shrunk towards their mean, by the weight that
minimises the estimated squared error (the idea of Ledoit and Wolf). That target keeps the average
correlation, and with it the risk of a broad portfolio, where the identity would lower both. The
degrees of freedom come from pairs of columns, for which the sample is large.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hkc_core import student
from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.arrays import Array
from hkc_core.copula import Copula
from hkc_core.elliptical import EllipticalCopula, Gaussian, StudentT, student_log_ratio
from hkc_core.estimation.cluster_parts import quick_log_density
from hkc_core.estimation.correlation_fit import CollinearError, sample_correlation, standardized
from hkc_core.estimation.optimizer import Optimum, maximize, maximize_densities
from hkc_core.estimation.roots import INVERSE_DF_BOUNDS, STARTING_DF, root_for
from hkc_core.families import Family
from hkc_core.uniforms import Uniforms

HIGHEST_TAU = 0.99
_FEW_COLUMNS = 15

# Maximum likelihood is used from this many rows for each column.
ROWS_PER_COLUMN = 2


class SingleFit(NamedTuple):
    copula: Copula
    loglik: float
    converged: bool
    curvature: Array = np.empty((0, 0))  # Only from maximum likelihood.
    shrinkage: float = 0.0


def by_likelihood(family: Family, u: Uniforms) -> SingleFit:
    """Full maximum likelihood, unless an elliptical copula has too few rows for it."""
    dim, n = u.lower.shape
    if dim == 1:  # Nothing to join: every family is the same here.
        return SingleFit(Gaussian(np.eye(1)), 0.0, True)
    if family.is_elliptical and n < ROWS_PER_COLUMN * dim:
        return _by_shrinkage(family, u)
    if family.is_elliptical:
        root = root_for(_elliptical_start(family, u.normal_scores))
    else:
        root = root_for(_with_sample_tau(family, u))

    def objective(parameters: Array) -> tuple[float, Array]:
        density, scores, _ = root.evaluate(parameters, u)
        return float(density.sum()), scores

    best = maximize(objective, np.array(root.start), root.bounds)
    converged = best.converged and root.converged
    return SingleFit(root.copula(best.parameters), best.loglik, converged, best.curvature)


def by_tau(family: Family, u: Uniforms) -> SingleFit:
    """Match the mean pairwise tau; a second parameter maximises the likelihood along that curve.

    Maximum likelihood underrates the dependence in a large cluster, because a single parameter
    must also explain how far its members scatter.
    """
    if family.is_elliptical:
        return _by_each_tau(family, u)
    start = _with_sample_tau(family, u)
    tau, n_shapes = start.tau, max(start.n_parameters - 1, 0)

    def member(shape: Array) -> ArchimedeanCopula:
        return start._with(*start._parameters_at(tau, *shape))

    best = maximize_densities(
        lambda shape: member(shape)._log_density(u), np.full(n_shapes, 0.5), [(0.0, 1.0)] * n_shapes
    )
    return SingleFit(member(best.parameters), best.loglik, best.converged)


def _by_each_tau(family: Family, u: Uniforms) -> SingleFit:
    """An elliptical copula can match every pair's tau. Given that, the df are the likeliest."""
    if u.lower.shape[1] < ROWS_PER_COLUMN * len(u):
        return _by_shrinkage(family, u)
    corr, count = sample_correlation(u.normal_scores), int(family.kind is StudentT)

    def member(inverse_df: Array) -> EllipticalCopula:
        return _elliptical(family, corr, 1 / inverse_df[0] if count else np.inf)

    best = maximize_densities(
        lambda inverse_df: quick_log_density(member(inverse_df), u),
        np.full(count, 1 / STARTING_DF),
        [INVERSE_DF_BOUNDS] * count,
    )
    return SingleFit(member(best.parameters), best.loglik, best.converged)


def mean_tau(u: Uniforms) -> float:
    """The mean over pairs of (2/pi) asin(rho), rho being the correlation of normal scores."""
    angles = np.arcsin(sample_correlation(u.normal_scores))
    return float(2 / np.pi * (angles.sum() - angles.trace()) / (len(u) * (len(u) - 1)))


def _with_sample_tau(family: Family, u: Uniforms) -> ArchimedeanCopula:
    """The family's member nearest to the sample's tau: for most, negative means independence."""
    ranges = family.kind._ranges(len(u)).values()
    lowest = -HIGHEST_TAU if any(allowed.lowest < 0 for allowed in ranges) else 0.0
    tau = min(max(mean_tau(u), lowest), HIGHEST_TAU) if ranges else 0.0
    return family.kind.from_tau(tau, dim=len(u), survival=family.survival)


def _elliptical_start(family: Family, scores: Array) -> Copula:
    """With many columns, the df show in how much more the rows' lengths vary than Gaussian ones.

    On stock returns that excess is about 3 / df. For 500 of them it cuts the search to a fifth.
    """
    corr, (dim, n) = sample_correlation(scores), scores.shape
    start = _elliptical(family, corr, STARTING_DF)
    if family.kind is Gaussian or dim <= _FEW_COLUMNS:
        return start
    lengths = (scores * np.linalg.solve(corr, scores)).sum(axis=0)
    excess = lengths.var() / lengths.mean() ** 2 / (1 - dim / n) - 2 / dim
    return StudentT(corr, 1 / np.clip(excess / 3, 1 / 100, 1 / 4))


def _by_shrinkage(family: Family, u: Uniforms) -> SingleFit:
    corr, weight = shrunk_correlation(u.normal_scores)
    df, converged = np.inf, True
    if family.kind is StudentT:
        best = pairwise_inverse_df(u.normal_scores)
        df, converged = 1 / best.parameters[0], best.converged
    copula = _elliptical(family, corr, df)
    return SingleFit(copula, float(copula._log_density(u).sum()), converged, shrinkage=weight)


def _elliptical(family: Family, corr: Array, df: float) -> EllipticalCopula:
    if lapack.dpotrf(corr - 1e-10 * np.eye(len(corr)))[1]:
        relation = np.linalg.eigh(corr).eigenvectors[:, 0]
        raise CollinearError(np.flatnonzero(np.abs(relation) > 1e-3).tolist())
    return StudentT(corr, df) if family.kind is StudentT else Gaussian(corr)


def shrunk_correlation(z: Array) -> tuple[Array, float]:
    """The matrix, and the weight in it of the mean correlation."""
    dim = len(z)
    pairs = sample_correlation(z)
    np.fill_diagonal(pairs, 0.0)
    for copies in np.argwhere(np.abs(pairs) > 1 - 1e-10):
        raise CollinearError(copies.tolist())
    target = pairs.sum() / (dim * (dim - 1)) * (1 - np.eye(dim))
    scatter, noise = ((pairs - target) ** 2).sum(), _noise(z, pairs)
    weight = noise / scatter if 0 < noise < scatter else 1.0
    return np.eye(dim) + weight * target + (1 - weight) * pairs, float(weight)


def _noise(z: Array, r: Array) -> float:
    """The sampling variance of r_ij minus their mean, summed over all i != j.

    An observation moves r_ij by z_i z_j - r_ij (z_i^2 + z_j^2) / 2. The sums of that and of its
    square over all pairs reduce to matrix products.
    """
    z = standardized(z)
    z2, r2, dim = z * z, r * r, len(z)
    moves = z.sum(axis=0) ** 2 - z2.sum(axis=0) - r.sum(axis=0) @ z2
    squares = (z2.sum(axis=0) ** 2).sum() - np.vdot(z2, z2) - 2 * np.vdot(z2 * z, r @ z)
    squares += ((r2.sum(axis=0) @ (z2 * z2)).sum() + np.vdot(z2, r2 @ z2)) / 2
    return float(squares - moves @ moves / (dim * (dim - 1)))


def pairwise_inverse_df(z: Array) -> Optimum:
    """The 1/df that maximises the summed likelihood of each column with the next."""
    unit = standardized(z)
    rho = np.vecdot(unit[:-1], unit[1:])[:, None]

    def log_densities(inverse_df: Array) -> Array:
        df = 1 / inverse_df[0]
        x, spread = student.from_normal_scores(z, df)
        length = (x[1:] - rho * x[:-1]) ** 2 / (1 - rho * rho) + x[:-1] ** 2
        both = np.array([spread[:-1], spread[1:]])
        return student_log_ratio(df, np.log1p(length / df), both).sum(axis=0)

    return maximize_densities(log_densities, np.array([1 / STARTING_DF]), [INVERSE_DF_BOUNDS])
