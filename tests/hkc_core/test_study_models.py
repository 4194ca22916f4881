"""The true models of the studies in `reports/`, on which their figures rest."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from reports.copula_models import NestedArchimedean, Vine


@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank"])
def test_nested_archimedean_follows_its_cdf(family):
    model, rng = NestedArchimedean.of(family, (0.4, 0.5, 0.7)), np.random.default_rng(0)

    def cdf(u):
        return model.outer.cdf(np.c_[model.first.cdf(u[:, :2]), model.second.cdf(u[:, 2:])])

    probes, u = rng.uniform(0.2, 1, (20, 4)), model.sample(20_000, rng)
    assert_allclose((u[:, None] <= probes).all(axis=2).mean(axis=0), cdf(probes), atol=0.012)
    point, signs = np.array([[0.3, 0.5, 0.6, 0.55]]), np.array(list(product([-1, 1], repeat=4)))
    derivative = signs.prod(axis=1) @ cdf(point + 0.002 * signs) / 0.004**4
    assert_allclose(np.exp(model.logpdf(point)), derivative, rtol=1e-3)


def test_the_vine_has_its_edges_in_order():
    vine = Vine.of(("student", "clayton", "gumbel"), (0.4, 0.2, 0.7))
    u = vine.sample(3000, np.random.default_rng(0))
    taus = [stats.kendalltau(u[:, j], u[:, j + 1]).statistic for j in range(3)]
    assert_allclose(taus, [0.2, 0.4, 0.7], atol=0.035)
