import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hkc_core import BB1, Clayton, Comonotone, Gumbel, HierarchicalKendallCopula, Node, StudentT


def two_clusters(root, left, right):
    first = Node("left", left, tuple(range(left.dim)))
    second = Node("right", right, tuple(range(left.dim, left.dim + right.dim)))
    return HierarchicalKendallCopula(Node("root", root, (first, second)))


def test_within_a_cluster_it_is_the_cluster_copula(deep):
    margin, copula, u = deep.margin("a", "f"), deep.nodes["cars"].copula, [0.2, 0.4]
    assert (margin.tau, margin.tail_dependence) == (copula.tau, copula.tail_dependence)
    assert_allclose([margin.cdf(u), margin.logpdf(u)], [copula.cdf(u), copula.logpdf(u)])


@pytest.mark.parametrize("pair", [(0, 1), (4, 5), (0, 6), (8, 9)])
def test_across_clusters_it_agrees_with_a_sample(deep, deep_sample, pair):
    margin, u = deep.margin(*pair), deep_sample[:, pair]
    probes = np.array([[0.02, 0.03], [0.2, 0.7], [0.7, 0.2], [0.9, 0.95], [1, 0.4], [0, 0.4]])
    shares = (u[:, None] <= probes).all(axis=2).mean(axis=0)
    assert (
        np.abs(margin.cdf(probes) - shares) <= 4 * np.sqrt(shares * (1 - shares) / len(u))
    ).all()
    assert margin.tau == pytest.approx(stats.kendalltau(*u.T).statistic, abs=0.005)


def test_the_density_is_the_mixed_derivative_of_the_cdf(deep):
    margin, point, step = deep.margin("a", "g"), np.array([0.15, 0.6]), 1e-3
    corners = margin.cdf(point + step * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]))
    expected = corners @ [1, -1, -1, 1] / (2 * step) ** 2
    assert np.exp(margin.logpdf(point)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "root",
    [Clayton(2.0), Gumbel(2.0, survival=True), StudentT([[1, 0.6], [0.6, 1]], 3.0), Comonotone()],
)
@pytest.mark.parametrize("survival", [False, True])
def test_tail_dependence_is_the_limit_of_the_cdf(root, survival):
    margin = two_clusters(root, Clayton(1.5, dim=3), BB1(1.0, 2.0, survival=survival)).margin(0, 3)
    assert margin.tail_dependence.lower > 0.1
    assert margin.tail_dependence.lower == pytest.approx(margin.cdf([1e-9] * 2) * 1e9, abs=0.002)
    assert margin.tail_dependence.upper == 0


def test_upper_tail_dependence_against_a_sample():
    model = two_clusters(Gumbel(2.0), Gumbel(3.0), Gumbel(4.0))
    u = model.sample(10_000, 0, given={0: 1 - 1e-5})
    # The limit is the sum of the two conditional probabilities on the diagonal.
    other = model.sample(10_000, 0, given={2: 1 - 1e-5})
    expected = np.mean(u[:, 2] > 1 - 1e-5) + np.mean(other[:, 0] > 1 - 1e-5)
    assert model.margin(0, 2).tail_dependence.upper == pytest.approx(expected, abs=0.02)


def test_comonotone_clusters_leave_the_nesting_copula():
    margin = two_clusters(Clayton(2.0), Comonotone(), Comonotone()).margin(0, 2)
    assert margin.tau == 0.5


@pytest.mark.parametrize(("pair", "message"), [(("a", 0), "different"), (("a", "z"), "column 'z'")])
def test_bad_columns(deep, pair, message):
    with pytest.raises(ValueError, match=message):
        deep.margin(*pair)


def test_a_dataframe_is_matched_by_label(deep):
    margin, swapped = deep.margin("a", "g"), pd.DataFrame({"g": [0.6], "a": [0.15]})
    assert margin.cdf(swapped) == margin.cdf([0.15, 0.6]) != margin.cdf([0.6, 0.15])
    assert margin.logpdf(swapped) == margin.logpdf([0.15, 0.6])
    with pytest.raises(ValueError, match="no column 'g'"):
        margin.cdf(swapped.rename(columns={"g": "b"}))
