"""The correlations of standardised series: recent, and cleaned of the noise that optimisers find.

A sample's small eigenvalues are too small, so a book built on them has more risk than it shows.
Each is replaced by the variance of its eigenvector on days that were left out. That would also
wipe out the small but real risk of a closely related pair, so strong links are taken out first.
"""

from functools import cache

import numpy as np
from scipy import linalg
from scipy.optimize import isotonic_regression

from hkc_core.arrays import Array
from pipeline.models.covariance.filters import FARTHEST
from pipeline.models.covariance.selection import unit_columns

# Half-lives in days, and their shares of the weight.
_MEMORY = {20: 0.15, 80: 0.45, 500: 0.4}
_FOLDS = 4
# A link is a correlation over the whole window of at least this, and so many standard errors.
_WEAKEST_LINK, _LINK_ERRORS, _MOST_LINKS = 0.3, 4.5, 3
_RIDGE = 1e-8


def correlation_root(z: Array) -> Array:
    """Rows whose products are the correlations. A series that never moves has a row of zeros."""
    z, root = z.clip(-FARTHEST, FARTHEST), np.zeros((z.shape[1],) * 2)
    moving = np.flatnonzero(z.any(axis=0))
    if len(moving):
        z = z[:, moving]
        weighted = unit_columns(z * _root_weights(len(z)))[0]
        unlink = _unlinking(unit_columns(z)[0], weighted)
        rest, lengths = unit_columns(weighted @ unlink.T)
        linked = linalg.solve_triangular(unlink, lengths[:, None] * _cleaned(rest), lower=True)
        root[np.ix_(moving, moving)] = unit_columns(linked.T)[0].T
    return root


@cache
def _root_weights(days: int) -> Array:
    decays = 0.5 ** (np.arange(days)[::-1, None] / np.array(list(_MEMORY)))
    return np.sqrt(decays / decays.sum(axis=0) @ np.array(list(_MEMORY.values())))[:, None]


def _unlinking(even: Array, weighted: Array) -> Array:
    """The triangular map that takes from each series its regression on earlier, linked ones."""
    strength, unlink = np.tril(np.abs(even.T @ even), -1), np.eye(even.shape[1])
    is_link = strength > max(_WEAKEST_LINK, _LINK_ERRORS / np.sqrt(len(even)))
    for j in np.flatnonzero(is_link.any(axis=1)):
        links = np.argsort(-strength[j], kind="stable")[: min(is_link[j].sum(), _MOST_LINKS)]
        x = weighted[:, links]
        gram = x.T @ x + _RIDGE * np.eye(len(links))
        unlink[j, links] = -np.linalg.solve(gram, weighted[:, j] @ x)
    return unlink


def _cleaned(x: Array) -> Array:
    folds = [x[k::_FOLDS].T @ x[k::_FOLDS] for k in range(_FOLDS)]
    whole, variances = sum(folds[1:], folds[0]), np.zeros(x.shape[1])
    for left_out in folds:
        vectors = np.linalg.eigh(whole - left_out)[1]
        variances += np.einsum("ij,ij->j", vectors, left_out @ vectors)
    root = np.linalg.eigh(whole)[1] * np.sqrt(isotonic_regression(variances).x.clip(0))
    return unit_columns(root.T)[0].T
