import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hkc_core import (
    BB1,
    Clayton,
    Comonotone,
    Frank,
    Gaussian,
    Gumbel,
    HierarchicalKendallCopula,
    Independence,
    Joe,
    Node,
    StudentT,
)

CORR = 0.4 + 0.6 * np.eye(4)
CORR[0, 3] = CORR[3, 0] = -0.2


def flat(copula):
    return HierarchicalKendallCopula(Node("root", copula, tuple(range(copula.dim))))


def features(u):
    """Each column and each product of two."""
    i, j = np.triu_indices(u.shape[1], 1)
    return np.hstack([u, (u[:, i] - 0.5) * (u[:, j] - 0.5)])


def assert_same_law(u, other, slack=0.0):
    a, b = features(u), features(other)
    error = np.sqrt(a.var(axis=0) / len(a) + b.var(axis=0) / len(b))
    assert (np.abs(a.mean(axis=0) - b.mean(axis=0)) <= 4.5 * error + slack).all()


def test_margins_are_uniform(deep_sample):
    assert min(stats.kstest(u, "uniform").pvalue for u in deep_sample[:50_000].T) > 1e-3


def test_the_inputs_of_every_node_follow_its_copula(deep, deep_sample):
    u = deep_sample[:50_000]
    v = deep.aggregate(u)
    for node in deep.nodes.values():
        inputs = np.array([u[:, c] if isinstance(c, int) else v[c.name] for c in node.children]).T
        direct = node.copula.sample(len(u), 2)
        assert_same_law(inputs, direct)
        assert stats.ks_2samp(node.copula.logpdf(inputs), node.copula.logpdf(direct)).pvalue > 1e-3


def test_clayton_agrees_with_the_gamma_frailty_construction():
    rng = np.random.default_rng(0)
    frailty = (1 + rng.exponential(size=(50_000, 5)) / rng.gamma(0.5, size=(50_000, 1))) ** -0.5
    assert_same_law(Clayton(2.0, dim=5).sample(50_000, 1), frailty)


def test_both_algorithms_agree(deep, deep_sample):
    assert_same_law(deep.sample(50_000, 2, algorithm="conditional-inverse"), deep_sample[:50_000])


@pytest.mark.parametrize(
    "copula",
    [
        Clayton(1.5, dim=4),
        Gumbel(1.8, dim=4, survival=True),
        Frank(5.0, dim=4),
        Joe(2.0, dim=4),
        BB1(0.5, 1.4, dim=4),
        Independence(dim=4),
        Gaussian(CORR),
        StudentT(CORR, 3.0),
    ],
    ids=lambda copula: copula.family,
)
def test_given_columns_the_rest_follow_the_density(copula):
    u = flat(copula).sample(30_000, 0, given={3: 0.05, 1: 0.6})
    grid = (np.arange(300) + 0.5) / 300
    points = np.stack(np.broadcast_arrays(grid[:, None], 0.6, grid, 0.05), axis=-1).reshape(-1, 4)
    expected = np.average(features(points), axis=0, weights=np.exp(copula.logpdf(points)))
    assert_allclose(features(u).mean(axis=0), expected, atol=0.006)
    assert_allclose(features(u).mean(axis=0)[4:], expected[4:], atol=0.003)


@pytest.mark.parametrize(
    "copula", [Frank(-6.0), Frank(60.0), Clayton(30.0), Joe(25.0), Gumbel(1.0)]
)
@pytest.mark.parametrize("value", [1e-6, 0.3, 1 - 1e-6])
def test_a_pair_given_one_value_follows_the_derivative_of_its_cdf(copula, value):
    second = flat(copula).sample(2000, 0, given={0: value})[:, 1]
    step = 1e-3 * min(value, 1 - value)
    below, above = (copula.cdf(np.c_[np.full(2000, value + s), second]) for s in (-step, step))
    assert stats.kstest((above - below) / (2 * step), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "given",
    [
        {"industry": 0.1},
        {"cars": 0.1},
        {"a": 0.85},
        {"cars": 0.1, "steel": 0.2},
        {"industry": 0.1, "i": 0.3},
        {"cars": 0.15, "banks": 0.8},
        {"a": 0.2, "b": 0.7},
        {"steel": 0.7, "g": 0.2},
    ],
    ids=str,
)
def test_given_values_agree_with_filtering_a_plain_sample(deep, deep_sample, deep_values, given):
    u = deep.sample(10_000, 3, given=given)
    values = deep.aggregate(u) | dict(zip(deep.columns, u.T, strict=True))
    for name, value in given.items():
        assert_allclose(values[name], value, rtol=1e-8)
    near = np.all([np.abs(deep_values[name] - v) < 0.04 for name, v in given.items()], axis=0)
    assert_same_law(u, deep_sample[near], slack=0.003)  # The window has a width.


@pytest.fixture(scope="module")
def deep_values(deep, deep_sample):
    return deep.aggregate(deep_sample) | dict(zip(deep.columns, deep_sample.T, strict=True))


def test_comonotone_nodes_copy_their_v():
    twins = Node("twins", Comonotone(), (0, 1))
    model = HierarchicalKendallCopula(Node("root", Comonotone(), (twins, 2)))
    model = HierarchicalKendallCopula.from_json(model.to_json())
    u = model.sample(2000, 0)
    assert_array_equal(u, u[:, [0, 0, 0]])
    assert stats.kstest(u[:, 0], "uniform").pvalue > 1e-3
    assert_allclose(model.sample(3, 0, given={1: 0.2}), 0.2)
    assert Comonotone(dim=3).cdf([0.5, 0.2, 1.0]) == pytest.approx(0.2)
    with pytest.raises(ValueError, match=r"Node 'root'.* no density"):
        model.logpdf(u)
    with pytest.raises(ValueError, match="fixes all others"):
        model.sample(3, 0, given={0: 0.2, 2: 0.3})


def test_a_value_beyond_the_reach_of_a_t_is_refused():
    with pytest.raises(ValueError, match="too close to 0 or 1"):
        flat(StudentT(CORR, 1.0)).sample(5, 0, given={0: 1e-200})


def test_no_draws(deep):
    for given in None, {"cars": 0.1}, {"cars": 0.1, "banks": 0.1}:
        assert deep.sample(0, 0, given=given).shape == (0, 11)


def test_values_that_contradict_each_other_are_refused():
    left, right = Node("left", Frank(20.0), (0, 1)), Node("right", Frank(20.0), (2, 3))
    root = Node("root", Gaussian([[1, 0.999], [0.999, 1]]), (left, right))
    with pytest.raises(ValueError, match="too unlikely together"):
        HierarchicalKendallCopula(root).sample(100, 0, given={0: 0.001, "right": 0.999})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"bank": 0.1}, "no cluster or column 'bank'"),
        ({"root": 0.1}, "no cluster or column 'root'"),
        ({11: 0.1}, "no column 11"),
        ({"banks": 0.0}, "strictly between"),
        ({"banks": 5}, "strictly between"),
        ({"a": 0.1, 0: 0.2}, "given twice"),
        ({"industry": 0.1, "cars": 0.1}, "either node 'industry' or what lies below"),
    ],
)
def test_bad_given(deep, given, message):
    with pytest.raises(ValueError, match=message):
        deep.sample(5, 0, given=given)
