"""The tree of `hkc` and `hkc-moments`: one that reproduces recent correlations, block by block.

Maximum likelihood spends a large cluster's parameters on how its members scatter. A portfolio's
risk depends on their mean correlation instead, and that moves with the market. A tree needs only
means over blocks of pairs, so it can afford a short memory where a full matrix could not.

The constants below were chosen on other data than docs/forecast-quality.md reports on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from hkc_core import BB1, Fit, Gaussian, HierarchicalKendallCopula, Node, StudentT, student
from hkc_core.archimedean import internals
from hkc_core.arrays import Array
from hkc_core.elliptical import student_log_ratio
from hkc_core.estimation.optimizer import maximize_densities
from hkc_core.estimation.roots import INVERSE_DF_BOUNDS, STARTING_DF
from hkc_core.structure import Cluster
from hkc_core.uniforms import Uniforms
from pipeline.models.clusters import structure_of
from pipeline.models.margins.asset_margin import Student
from pipeline.models.model import Sample
from pipeline.models.trees import Tree
from pipeline.scenarios.tables import radius_curve

# This share of the weight halves every so many days. The rest is spread evenly over the window.
_RECENT_SHARE, _HALF_LIFE = 0.5, 60
# Between Clayton (0) and Gumbel (1) at the same tau: a little more joint crashes than rallies.
_GUMBEL_SHARE = 0.45
# Correlations are those of returns with typical tails, where no single jump may dominate.
_TYPICAL = Student(6.0)

_FARTHEST_SCORE = 3.3  # About five standard deviations of the typical innovation.
_HIGHEST_CORRELATION = 0.9995
_NODES, _WEIGHTS = special.roots_hermitenorm(12)
_WEIGHTS /= _WEIGHTS.sum()


class _Branch(NamedTuple):
    """`proxy` is a series whose product with another branch's is the correlation of their V."""

    node: Node | int
    proxy: Array
    v: Uniforms
    loglik: float


@dataclass(frozen=True, kw_only=True)
class Moments(Tree):
    tag: ClassVar = {"kind": "tree", "method": "moments"}

    clusters: str | None = "bb1"
    method: str = "moments"

    def estimate(self, sample: Sample) -> Fit:
        return match_moments(sample.scores, structure_of(sample.labels), sample.assets)

    def fit_to_resample(self, sample: Sample) -> None:
        """Resampled days lose the order that the weights depend on."""


def match_moments(scores: Array, structure: Cluster, assets: Sequence[str]) -> Fit:
    """BB1 clusters under a Student t copula. `scores` has a row for each asset, oldest first."""
    u, unit = Uniforms.from_normal_scores(scores), _unit_series(scores)
    notes: list[str] = []
    nodes, proxies, inputs, loglik = _joined(structure, u, unit, notes)
    corr, mended = _valid_correlation(proxies @ proxies.T)
    if mended:
        notes.append("The nesting correlations were shrunk to keep their matrix positive definite.")
    nesting, of_root, converged = _with_best_df(corr, inputs.normal_scores)
    tree = HierarchicalKendallCopula(Node(structure.name, nesting, nodes), tuple(assets))
    return Fit(
        tree, "tau", scores.shape[1], loglik + of_root, loglik + of_root, converged, tuple(notes)
    )


def _joined(
    cluster: Cluster, u: Uniforms, unit: Array, notes: list[str]
) -> tuple[tuple[Node | int, ...], Array, Uniforms, float]:
    branches = [_branch(child, u, unit, notes) for child in cluster.children]
    nodes, proxies, v, logliks = zip(*branches, strict=True)
    return nodes, np.array(proxies), Uniforms.stack(v), sum(logliks)


def _branch(child: Cluster | int, u: Uniforms, unit: Array, notes: list[str]) -> _Branch:
    if isinstance(child, int):
        return _Branch(child, unit[child], u[child], 0.0)
    nodes, proxies, inputs, loglik = _joined(child, u, unit, notes)
    rho = (proxies @ proxies.T)[np.triu_indices(len(proxies), 1)]
    tau = np.mean(2 / np.pi * np.arcsin(rho.clip(-1, _HIGHEST_CORRELATION)))
    if tau < 0:
        notes.append(f"Node {child.name!r}: a negative mean tau is modelled as independence.")
    copula = internals.bb1_at(max(tau, 0.0), _GUMBEL_SHARE, len(nodes))
    density, v = internals.aggregate(copula, inputs)
    proxy = proxies.mean(axis=0) / _loading(copula)
    return _Branch(Node(child.name, copula, nodes), proxy, v, loglik + density.sum())


def _unit_series(scores: Array) -> Array:
    """Rows whose products are the assets' weighted correlations."""
    n = scores.shape[1]
    recent = 0.5 ** (np.arange(n)[::-1] / _HALF_LIFE)
    weights = (1 - _RECENT_SHARE) / n + _RECENT_SHARE * recent / recent.sum()
    x = _TYPICAL.quantiles(scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE))
    x = (x - x.mean(axis=1, keepdims=True)) * np.sqrt(weights)
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def _loading(copula: BB1) -> float:
    """The correlation of a member's normal score with that of the cluster's V.

    Members of two clusters are correlated by about their loadings times the correlation of the V.
    The integral is over the log radius and the member's share of it, which is Beta(1, d - 1).
    """
    log_shares = np.log(-np.expm1(special.log_ndtr(_NODES) / (copula.dim - 1)))
    x = np.interp(_NODES, *radius_curve(copula))[:, None] + log_shares
    members = internals.member_at(copula, x.ravel()).normal_scores.reshape(x.shape)
    return float(-(_WEIGHTS * _NODES) @ members @ _WEIGHTS)


def _valid_correlation(products: Array) -> tuple[Array, bool]:
    """The products off the diagonal, and whether they had to be moved.

    They need not form a valid matrix, but the proxies' own correlations do. The result goes just
    far enough toward those to keep half of their smallest eigenvalue.
    """
    identity, length = np.eye(len(products)), np.sqrt(np.diag(products)).clip(1e-8)
    wanted = np.where(identity, 1.0, products)
    safe = np.where(identity, 1.0, _HIGHEST_CORRELATION * products / np.outer(length, length))
    low, high = (np.linalg.eigvalsh(matrix)[0] for matrix in (wanted, safe))
    if low >= high / 2:
        return wanted, False
    return wanted + (high / 2 - low) / (high - low) * (safe - wanted), True


def _with_best_df(corr: Array, scores: Array) -> tuple[StudentT | Gaussian, float, bool]:
    """The most likely t copula with these correlations, its log-likelihood, and convergence."""
    if len(corr) == 1:
        return Gaussian(corr), 0.0, True
    whiten = np.linalg.inv(np.linalg.cholesky(corr))

    def log_densities(inverse_df: Array) -> Array:
        df = 1 / inverse_df[0]
        x, spread = student.from_normal_scores(scores, df)
        squared_length = ((whiten @ x) ** 2).sum(axis=0)
        ratio = student_log_ratio(df, np.log1p(squared_length / df), spread)
        return ratio + np.log(whiten.diagonal()).sum()

    best = maximize_densities(log_densities, np.array([1 / STARTING_DF]), [INVERSE_DF_BOUNDS])
    return StudentT(corr, 1 / best.parameters[0]), best.loglik, best.converged
