"""The numerical error of an elliptical cluster's V, and the bias of sampling it by ranks.

python -m reports.copula_accuracy
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import special, stats

from hkc_core import Clayton, Gaussian, StudentT
from hkc_core.elliptical.level_sets import EFFORT_FOR_RANKS, LevelSets
from hkc_core.elliptical.lines import Lines
from hkc_core.uniforms import Uniforms
from reports.markdown import Row, markdown

SIZES = 2, 3, 5
TAILS = {"0.01": 0.01, "10⁻⁴": 1e-4, "10⁻⁶": 1e-6, "1 - 10⁻⁴": 1 - 1e-4}
POINTS = 100


def errors() -> Iterator[Row]:
    """Against 16 times the points for C, and 8192 other lines with twice the points for K."""
    yield "Members", "Family", "Any V", *(f"V = {name}" for name in TAILS), "Ranking"
    for dim, df in product(SIZES, (None, 4.0)):
        rng = np.random.default_rng(dim)
        loadings = np.array([rng.uniform(0.4, 0.9, dim), rng.uniform(-0.35, 0.35, dim)])
        corr = loadings.T @ loadings
        np.fill_diagonal(corr, 1.0)
        copula = StudentT(corr, df) if df else Gaussian(corr)
        law, lines = copula._law, Lines.random(copula._law, 13, 2.0, rng)
        wanted = special.ndtri([rng.random(POINTS), *(np.full(POINTS, v) for v in TAILS.values())])
        points = LevelSets.of(lines, -5, 5).members(wanted.ravel(), rng.random(wanted.size))
        exact = lines.kendall(law.levels_at(points, 16.0)).reshape(wanted.shape)
        found = copula._v(Uniforms.from_normal_scores(points)).normal_scores.reshape(wanted.shape)
        absolute = np.abs(special.ndtr(found[0]) - special.ndtr(exact[0])).max()
        relative = np.abs(special.ndtr(-abs(found[1:])) / special.ndtr(-abs(exact[1:])) - 1)
        ranked = lines.kendall(law.levels_at(points[:, :POINTS], EFFORT_FOR_RANKS))
        cells = (f"{error:.2%}" for error in relative.max(axis=1))
        yield str(dim), copula.family, f"{absolute:.5f}", *cells, f"{np.std(ranked - exact[0]):.4f}"


def rank_bias() -> Iterator[Row]:
    """Of the chance that a cluster and a column crash together, under a Clayton root of tau 0.5.

    The cluster crashes in the k rows with the lowest V, for a binomial k. Given the next V, those
    are uniform below it.
    """
    root, tails, nodes = Clayton(2.0), (0.05, 0.01, 0.001), (np.arange(400) + 0.5) / 400
    yield "Draws", *(f"Both below {p:g}" for p in tails)
    for n in 4096, 32_768, 262_144:
        cells = []
        for p in tails:
            k = np.arange(max(stats.binom.ppf(1e-9, n, p), 1), stats.binom.isf(1e-9, n, p))
            v = special.betaincinv(k[:, None] + 1, n - k[:, None], nodes)
            share = root.cdf(np.c_[v.ravel(), np.full(v.size, p)]).reshape(v.shape) / v
            both = stats.binom.pmf(k, n, p) @ (k / n * share.mean(axis=1))
            cells.append(f"{both / root.cdf([p, p]) - 1:.3%}")
        yield f"{n:,}", *cells


if __name__ == "__main__":
    print(markdown(errors()), markdown(rank_bias()), sep="\n\n")
