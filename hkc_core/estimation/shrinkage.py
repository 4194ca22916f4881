"""An elliptical copula for samples with too few rows for maximum likelihood.

With no more rows than columns the likelihood has no maximum, and close to that it has a poor one:
the matrix fits the sample's noise, which also hides the tails from the degrees of freedom.

So the correlations of the normal scores are shrunk towards their mean, by the weight that
minimises the estimated squared error (the idea of Ledoit and Wolf). That target keeps the average
correlation, and with it the risk of a broad portfolio, where the identity would lower both. The
degrees of freedom come from pairs of columns, for which the sample is large.
"""

import numpy as np

from hkc_core import student
from hkc_core.arrays import Array
from hkc_core.elliptical import student_log_ratio
from hkc_core.estimation.correlation import CollinearError, sample_correlation, standardized
from hkc_core.estimation.optimizer import Optimum, maximize_densities
from hkc_core.estimation.roots import INVERSE_DF_BOUNDS, STARTING_DF

# Maximum likelihood is used from this many rows for each column.
ROWS_PER_COLUMN = 2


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
