"""The correlations of standardised series: recent, and cleaned of the noise that optimisers find.

A sample's small eigenvalues are too small, so a book built on them has more risk than it shows.
Each is replaced by the variance of its eigenvector on days that were left out. That would also
wipe out the small but real risk of a closely related pair, so strong links are taken out first.
"""

from functools import cache

import numpy as np
from scipy import linalg

from hkc_core.arrays import Array
from pipeline.models.covariance.filters import FARTHEST
from pipeline.models.covariance.regression import or_one, unit_columns, unit_products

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
        z = z if len(moving) == len(root) else z[:, moving]
        weighted = z * _root_weights(len(z))
        products, sizes = unit_products(weighted)
        unlink = _unlinking(unit_products(z)[0], products, len(z))
        cleaned = _cleaned(weighted @ (unlink / sizes).T)
        linked = linalg.solve_triangular(unlink, cleaned, lower=True, check_finite=False)
        root[np.ix_(moving, moving)] = unit_columns(linked.T)[0].T
    return root


@cache
def _root_weights(days: int) -> Array:
    decays = 0.5 ** (np.arange(days)[::-1, None] / np.array(list(_MEMORY)))
    return np.sqrt(decays / decays.sum(axis=0) @ np.array(list(_MEMORY.values())))[:, None]


def _unlinking(even: Array, weighted: Array, days: int) -> Array:
    """The triangular map that takes from each series its regression on earlier, linked ones.

    The links are chosen by the `even` correlations, and sized by the `weighted` ones.
    """
    strength, unlink = np.tril(np.abs(even), -1), np.eye(len(even))
    strength[strength <= max(_WEAKEST_LINK, _LINK_ERRORS / np.sqrt(days))] = 0
    links = np.argsort(-strength, axis=1, kind="stable")[:, :_MOST_LINKS]
    is_link = np.take_along_axis(strength, links, axis=1) > 0
    grams = weighted[links[:, :, None], links[:, None]] * (is_link[:, :, None] & is_link[:, None])
    targets = np.take_along_axis(weighted, links, axis=1) * is_link
    slopes = np.linalg.solve(grams + _RIDGE * np.eye(links.shape[1]), targets[..., None])[..., 0]
    unlink[np.arange(len(even))[:, None], links] -= slopes
    return unlink


def _cleaned(x: Array) -> Array:
    """Rows with the lengths of the columns, and their cleaned correlations."""
    from scipy.optimize import isotonic_regression  # Slow to import, and other models need none.

    folds = np.array([x[k::_FOLDS].T @ x[k::_FOLDS] for k in range(_FOLDS)])
    lengths = or_one(np.sqrt(np.einsum("kii->i", folds)))
    folds /= np.outer(lengths, lengths)
    whole, variances = folds.sum(axis=0), np.zeros(x.shape[1])
    for k, left_out in enumerate(folds.astype(np.float32)):  # These vectors may be rough.
        vectors = linalg.eigh(
            whole.astype(np.float32) - left_out, driver="evd", check_finite=False
        )[1]
        measured = np.einsum("ij,ij->j", vectors, left_out @ vectors)
        # With fewer days than series, rounding picks the vectors of the eigenvalue 0. Only the
        # mean of their variances is a fact of the data.
        if (null := x.shape[1] - (len(x) - len(x[k::_FOLDS]))) > 1:
            measured[:null] = measured[:null].mean()
        variances += measured
    root = np.linalg.eigh(whole)[1] * np.sqrt(isotonic_regression(variances).x.clip(0))
    return lengths[:, None] * unit_columns(root.T)[0].T
