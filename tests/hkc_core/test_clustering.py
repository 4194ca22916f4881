import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from hkc_core import Gaussian, cluster, fit, pseudo_observations
from hkc_core.clustering import cluster_tree
from hkc_core.uniforms import Uniforms


@pytest.fixture(scope="module")
def u():
    """Two groups, each of two groups of three, with their columns interleaved."""
    j = np.arange(12)
    corr = 0.1 + 0.3 * sum(j % m == j[:, None] % m for m in (2, 4, 12))
    return Gaussian(corr).sample(600, 0)


def test_average_linkage_is_scipys_also_with_ties(u):
    tied = u.round(2).clip(0.01, 0.99)
    distances = squareform(np.sqrt(np.abs(1 - stats.spearmanr(tied).statistic)), checks=False)
    expected = hierarchy.linkage(distances, "average")
    assert_allclose(cluster(tied).linkage_matrix, expected)
    for count in range(1, 13):
        labels = hierarchy.fcluster(expected, count, "maxclust")
        groups = sorted(np.flatnonzero(labels == label).tolist() for label in set(labels))
        assert list(cluster(tied, n_clusters=count).values()) == groups


def test_kendall_linkage_follows_its_definition(u):
    u = u[:100, :7]
    groups = {j: [j] for j in range(7)}

    def distance(*pair):
        v = [(u[:, groups[g]] <= u[:, None, groups[g]]).all(axis=2).mean(axis=1) for g in pair]
        return np.sqrt(1 - stats.spearmanr(*v).statistic)

    for new, row in enumerate(cluster(u, linkage="kendall").linkage_matrix, start=7):
        height, a, b = min((distance(a, b), a, b) for a in groups for b in groups if a < b)
        groups[new] = groups.pop(a) + groups.pop(b)
        assert_allclose(row, [a, b, height, len(groups[new])])


@pytest.mark.parametrize("linkage", ["average", "kendall"])
@pytest.mark.parametrize("cut", [{"n_clusters": (2, 4)}, {"max_size": [6, 3]}], ids=str)
def test_two_levels_are_found(u, linkage, cut):
    assert cluster(u, linkage=linkage, **cut) == {
        "cluster 1": {"cluster 1.1": [0, 4, 8], "cluster 1.2": [2, 6, 10]},
        "cluster 2": {"cluster 2.1": [1, 5, 9], "cluster 2.2": [3, 7, 11]},
    }


def test_default_size_is_the_square_root(u):
    tree = cluster_tree(Uniforms.of(u.T))
    assert [child.columns for child in tree.children] == [(j, j + 4, j + 8) for j in range(4)]


def test_fit_takes_the_result_by_label(u):
    frame = pd.DataFrame(u, columns=list("abcdefghijkl"))
    model = fit(frame.iloc[:, ::-1], cluster(frame)).copula
    assert [model.columns[j] for j in model.nodes["cluster 1"].columns] == ["a", "e", "i"]


def test_one_column():
    assert cluster([[0.1], [0.5], [0.3]]) == {"cluster 1": [0]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"linkage": "ward"}, "Unknown linkage"),
        ({"n_clusters": 13}, "12 columns cannot form 13"),
        ({"n_clusters": (4, 2)}, "must rise"),
        ({"max_size": (2, 4)}, "must fall"),
        ({"max_size": 0}, "positive whole number"),
        ({"max_size": 2.5}, "positive whole number"),
        ({"max_size": 3, "n_clusters": 2}, "not both"),
    ],
)
def test_bad_options(u, options, message):
    with pytest.raises(ValueError, match=message):
        cluster(u, **options)


def test_pseudo_observations_keep_labels_and_share_ties():
    frame = pd.DataFrame({"a": [3, 1, 3, 2], "b": [-0.1, 5.0, 0.0, 0.2]}, index=list("wxyz"))
    pd.testing.assert_frame_equal(pseudo_observations(frame), frame.rank() / 5)
    with pytest.raises(ValueError, match="Column 'a', row 0"):
        pseudo_observations(frame.diff())
    with pytest.raises(ValueError, match="Expected rows"):
        pseudo_observations(frame["a"])
