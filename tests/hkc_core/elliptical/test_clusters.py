"""Gaussian and Student t copulas below the root."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from hkc_core import (
    Clayton,
    Frank,
    Gaussian,
    Gumbel,
    HierarchicalKendallCopula,
    Independence,
    Node,
    StudentT,
    fit,
    select,
    standard_errors,
)

THREE = np.array([[1, 0.8, 0.2], [0.8, 1, -0.1], [0.2, -0.1, 1]])
LOADINGS = np.array([0.9, 0.8, 0.6, 0.5, 0.3, 0.7, 0.75, 0.4, 0.85, 0.55, 0.65, 0.6])


def pair(rho):
    return [[1, rho], [rho, 1]]


def one_factor(dim):
    return np.outer(LOADINGS[:dim], LOADINGS[:dim]) + np.diag(1 - LOADINGS[:dim] ** 2)


def alone(copula):
    cluster = Node("c", copula, tuple(range(copula.dim)))
    return HierarchicalKendallCopula(Node("root", Gaussian([[1]]), (cluster,)))


@pytest.fixture(scope="module")
def tree():
    """Elliptical clusters above, below and beside Archimedean ones."""
    inner = Node("inner", Gaussian(THREE), (0, 1, 2))
    upper = Node("upper", StudentT(one_factor(3), 5.0), (inner, Node("g", Gumbel(2), (3, 4)), 5))
    mixed = Node("mixed", Frank(4.0), (Node("t", StudentT(pair(0.6), 4.0), (6, 7)), 8))
    return HierarchicalKendallCopula(Node("root", Clayton(2.0), (upper, mixed)))


@pytest.fixture(scope="module")
def draws(tree):
    return tree.sample(40_000, 1)


@pytest.fixture(scope="module")
def aggregates(tree, draws):
    return tree.aggregate(draws)


def pair_cdf(x, y, rho):
    def inner(s):
        return np.exp(-s * s / 2) * special.ndtr((y - rho * s) / np.sqrt(1 - rho * rho))

    return integrate.quad(inner, -12, x, epsabs=0, epsrel=1e-8)[0] / np.sqrt(2 * np.pi)


def pair_kendall(t, rho):
    """Twice the chance that the pair is below the level curve with the second variable lower."""
    corner = optimize.brentq(lambda x: pair_cdf(x, x, rho) - t, -8, 8)

    def below(x):
        y = optimize.brentq(lambda y: pair_cdf(y, x, rho) - t, -9, corner + 1e-6)
        return stats.norm.pdf(x) * special.ndtr((y - rho * x) / np.sqrt(1 - rho * rho))

    return (
        pair_cdf(corner, corner, rho)
        + 2 * integrate.fixed_quad(np.vectorize(below), corner, 7, n=40)[0]
    )


@pytest.mark.parametrize(
    "u",
    [
        [0.3, 0.6, 0.5, 0.4],
        [0.01, 0.02, 0.03, 0.005],
        [1e-5, 1e-4, 0.5, 0.2],
        [0.999, 0.995, 0.99, 0.999],
        [0.001, 0.99, 0.9, 0.001],
    ],
)
def test_two_gaussian_pairs_under_clayton_against_quadrature(u):
    children = [
        {"name": "c0", "family": "gaussian", "corr": pair(0.7), "children": [0, 1]},
        {"name": "c1", "family": "gaussian", "corr": pair(-0.4), "children": [2, 3]},
    ]
    model = HierarchicalKendallCopula.from_dict(
        {"family": "clayton", "theta": 2, "children": children}
    )
    expected, v = 0.0, []
    for z, rho in zip(special.ndtri(u).reshape(2, 2), (0.7, -0.4), strict=True):
        expected += stats.multivariate_normal(cov=pair(rho)).logpdf(z) - stats.norm.logpdf(z).sum()
        v.append(pair_kendall(pair_cdf(*z, rho), rho))
    expected += np.log(3 * np.prod(v) ** -3 * (v[0] ** -2 + v[1] ** -2 - 1) ** -2.5)
    assert model.logpdf(u) == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize("corr", [THREE, one_factor(5)], ids=["3", "5"])
@pytest.mark.parametrize("df", [np.inf, 4.0])
def test_c_against_scipy_and_k_against_counting(corr, df):
    copula = Gaussian(corr) if df == np.inf else StudentT(corr, df)
    u = copula.sample(60_000, 2)
    if df == np.inf:
        expected = stats.multivariate_normal(cov=corr, seed=0).cdf(special.ndtri(u[:6]))
    else:
        joint = stats.multivariate_t(shape=corr, df=df, seed=0)
        expected = joint.cdf(special.stdtrit(df, u[:6]), maxpts=50_000)
    assert_allclose(copula.cdf(u[:6]), expected, atol=1e-4)
    # Brute force: the share of the sample below a point, and the share of points with a lower one.
    pool = u[:12_000].T.copy()
    shares = np.array([(row[:, None] >= pool).all(axis=0).mean() for row in u[-4000:]])
    v = alone(copula).aggregate(u)["c"]
    assert_allclose(v[-4000:], stats.rankdata(shares) / 4000, atol=0.04)
    for p in 0.002, 0.02, 0.5, 0.98, 0.998:
        assert abs((v < p).mean() - p) < 3.5 * np.sqrt(p * (1 - p) / len(v))


@pytest.mark.parametrize("dim", [3, 5, 12])
def test_both_tails_of_c_are_relative_against_a_one_factor_integral(dim):
    rng, b = np.random.default_rng(dim), LOADINGS[:dim, None]
    factor = np.linspace(-14, 14, 5601)
    for centre in -6, -3, 0, 3, 5:
        z = centre + rng.uniform(-0.5, 0.5, (dim, 1))
        given = special.log_ndtr((z - b * factor) / np.sqrt(1 - b * b)).sum(axis=0)
        tails = [stats.norm.pdf(factor) @ p / 200 for p in (np.exp(given), -np.expm1(given))]
        found = Gaussian(one_factor(dim)).cdf(special.ndtr(z[:, 0]))
        assert_allclose([found, 1 - found], tails, rtol=0.05 if dim > 5 else 1e-3)


@pytest.mark.parametrize("dim", [2, 3, 5, 10])
def test_both_tails_of_k_are_relative_against_independence(dim):
    p = np.array([1e-6, 1e-4, 0.01, 0.5, 0.99, 1 - 1e-4])
    found = Gaussian(np.eye(dim)).kendall_cdf(Independence(dim=dim).kendall_quantile(p))
    assert_allclose(special.ndtri(found), special.ndtri(p), atol=0.002 if dim < 4 else 0.04)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6, 7, 19])
def test_v_is_finite_and_rises_for_any_matrix_and_any_point(seed):
    rng = np.random.default_rng(seed)
    dim = 2 + seed % 4
    rows = rng.normal(size=(dim, dim)) + [0, 0, 30][seed % 3]
    corr = np.corrcoef(np.hstack([rows, -rows]))
    copula = StudentT(corr, [1, 2.5, 30, 1e6][seed // 2 % 4]) if seed % 2 else Gaussian(corr)
    edges = rng.choice([1e-300, 1e-20, 0.3, 0.9, 1 - 1e-16], (100, dim))
    assert np.isfinite(special.logit(alone(copula).aggregate(edges)["c"])).all()
    t = special.ndtr(np.linspace(-30, 8, 500))
    k = copula.kendall_cdf(t)
    assert (np.diff(k) >= 0).all()
    assert (k >= t * (1 - 1e-9)).all()
    assert stats.kstest(alone(copula).aggregate(copula.sample(5000, rng))["c"], "uniform")[1] > 1e-3
    assert copula.kendall_cdf([0, 1]).tolist() == [0, 1]


def test_v_is_smooth_in_the_parameters():
    u = Gaussian(THREE).sample(50, 0)
    steps = np.linspace(0, 0.02, 9)
    v = [
        alone(StudentT(THREE * (1 - s) + s * np.eye(3), 5 + 20 * s)).aggregate(u)["c"]
        for s in steps
    ]
    assert np.abs(np.diff(v, 2, axis=0)).max() < 0.03 * np.abs(np.diff(v, axis=0)).max()


def test_a_sample_has_each_nodes_own_law(tree, draws, aggregates):
    v = aggregates
    for values in (*v.values(), *draws.T):
        assert stats.kstest(values, "uniform").pvalue > 1e-3
    assert_allclose(np.corrcoef(special.ndtri(draws[:, :3].T)), THREE, atol=0.015)
    upper = tree.nodes["upper"].copula.tau
    pairs = {
        0.5: (v["upper"], v["mixed"]),
        upper[0, 1]: (v["inner"], v["g"]),
        upper[0, 2]: (v["inner"], draws[:, 5]),
        Frank(4.0).tau: (v["t"], draws[:, 8]),
    }
    for tau, values in pairs.items():
        assert stats.kendalltau(*values).statistic == pytest.approx(tau, abs=0.01)
    both = (v["upper"] < 0.02) & (v["mixed"] < 0.02)
    assert both.mean() == pytest.approx(Clayton(2.0).cdf([0.02, 0.02]), rel=0.15)


def test_a_tiny_sample_keeps_the_dependence_between_clusters():
    clusters = Node("a", Gaussian(pair(0.5)), (0, 1)), 2
    model = HierarchicalKendallCopula(Node("root", Clayton(8.0), clusters))
    u = np.vstack([model.sample(1, seed) for seed in range(150)])
    assert stats.kendalltau(model.aggregate(u)["a"], u[:, 2])[0] == pytest.approx(0.8, abs=0.06)
    assert model.sample(0, 0).shape == model.sample(0, 0, given={"a": 0.1}).shape == (0, 3)


@pytest.mark.parametrize("copula", [Gaussian(THREE), StudentT(one_factor(4), 4.0)])
def test_a_level_set_against_rejection(copula):
    model, pool = alone(copula), copula.sample(150_000, 3)
    v = model.aggregate(pool)["c"]
    for level in 0.05, 0.8:
        kept, drawn = pool[abs(v - level) < 0.008], model.sample(4000, 4, given={"c": level})
        assert_allclose(model.aggregate(drawn)["c"], level, rtol=0.005)
        for statistic in *np.eye(copula.dim), np.eye(copula.dim)[0] - np.eye(copula.dim)[1]:
            scores = (special.ndtri(rows) @ statistic for rows in (kept, drawn))
            assert stats.ks_2samp(*scores).statistic < 0.05


@pytest.mark.parametrize("given", [{0: 0.1}, {"t": 0.2}, {"inner": 0.3, 8: 0.4}])
def test_conditioning_against_rejection(tree, draws, aggregates, given):
    values = aggregates | dict(enumerate(draws.T))
    near = np.all([abs(values[k] - p) < 0.04 * len(given) for k, p in given.items()], axis=0)
    drawn = tree.sample(3000, 2, given=given)
    assert_allclose(drawn.mean(axis=0), draws[near].mean(axis=0), atol=0.03)


@pytest.mark.parametrize("columns", [(0, 6), (2, 3), (7, 8)])
def test_a_margin_across_elliptical_clusters(tree, draws, columns):
    margin, u = tree.margin(*columns), draws[:, columns]
    assert margin.tau == pytest.approx(stats.kendalltau(*u.T).statistic, abs=0.01)
    assert margin.cdf([0.2, 0.4]) == pytest.approx((u < [0.2, 0.4]).all(axis=1).mean(), abs=0.006)
    density = (abs(u - [0.3, 0.6]) < 0.2).all(axis=1).mean() / 0.4**2
    gauss = [0.3, 0.6] + 0.2 / 3**0.5 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    assert np.exp(margin.logpdf(gauss)).mean() == pytest.approx(density, rel=0.04)


def test_tail_dependence_across_elliptical_clusters(tree):
    assert tree.margin(0, 5).tail_dependence == (0, 0)
    with pytest.raises(ValueError, match="across a Student t cluster"):
        _ = (
            HierarchicalKendallCopula(
                Node("root", Clayton(2.0), (Node("t", StudentT(pair(0.5), 4), (0, 1)), 2))
            )
            .margin(0, 2)
            .tail_dependence
        )


STRUCTURE = {"upper": [{"inner": [0, 1, 2], "g": [3, 4]}, 5], "mixed": [{"t": [6, 7]}, 8]}


def fitted(tree, u, method):
    families = {name: node.copula.family for name, node in tree.nodes.items()}
    return fit(u, STRUCTURE, clusters=families, nesting="clayton", method=method)


@pytest.mark.parametrize("method", ["sequential", "joint", "tau"])
def test_fitting_recovers_the_parameters(tree, draws, method):
    result = fitted(tree, draws[:5000], method)
    assert result.converged
    assert result.loglik == pytest.approx(result.copula.logpdf(draws[:5000]).sum(), abs=0.01)
    for name, node in tree.nodes.items():
        found = result.copula.nodes[name].copula
        assert_allclose(found.tau, node.copula.tau, atol=0.03)
        assert 1 / getattr(found, "df", 1) == pytest.approx(
            1 / getattr(node.copula, "df", 1), abs=0.06
        )


def test_the_joint_fit_reaches_the_maximum_of_a_general_optimiser():
    """The data are of another family, so that the joint step has much to gain."""
    u = Clayton(1.5, dim=4).sample(400, 5)
    result = fit(u, {"a": [{"b": [0, 1]}, 2], "c": [3]}, clusters="gaussian", nesting="gumbel")

    def loss(x):
        b = Node("b", Gaussian(pair(x[0])), (0, 1))
        root = Node("root", Gumbel(x[2]), (Node("a", Gaussian(pair(x[1])), (b, 2)), 3))
        return -HierarchicalKendallCopula(root).logpdf(u).sum()

    best = optimize.minimize(loss, [0.6, 0.6, 1.5], bounds=[(0, 0.9), (0, 0.9), (1, 3)])
    assert result.loglik - result.loglik_sequential > 0.2
    assert result.loglik == pytest.approx(-best.fun, abs=0.01)


def test_selection_finds_them_only_when_asked(tree, draws):
    u, structure = draws[:3000, [0, 1, 2, 3, 4, 6, 7]], [[0, 1, 2], [3, 4], [5, 6]]

    def chosen(**options):
        nodes = select(u, structure, criterion="bic", method="sequential", **options).copula.nodes
        return [node.copula.family for node in nodes.values()][1:]

    assert chosen(clusters=["gumbel", "student", "gaussian"]) == ["gaussian", "gumbel", "student"]
    assert not {"gaussian", "student"} & set(chosen())


def test_standard_errors_match_the_fisher_information(draws):
    u = draws[:1000, [0, 1, 5]]
    result = fit(u, {"a": [0, 1], "b": [2]}, clusters="gaussian", nesting="frank")
    table = standard_errors(result, u, block_size=1, n_resamples=40, rng=0)
    expected = (1 - 0.8**2) / np.sqrt(1000 * (1 + 0.8**2))
    assert table.loc[("a", "corr[0, 1]"), "standard_error"] == pytest.approx(expected, rel=0.3)


def test_a_tree_comes_back_from_json_and_pickle_with_the_same_bits(tree, draws):
    for copy in (
        HierarchicalKendallCopula.from_json(tree.to_json()),
        pickle.loads(pickle.dumps(tree)),
    ):
        assert copy == tree
        assert np.array_equal(copy.logpdf(draws[:20]), tree.logpdf(draws[:20]))
        assert np.array_equal(copy.sample(10, 1), tree.sample(10, 1))
    assert tree.logpdf(draws[7]) == pytest.approx(tree.logpdf(draws[:20])[7], abs=1e-12)
    assert "gaussian  corr -0.100 to 0.800" in tree.summary()


def test_too_large_a_cluster_is_refused_and_too_few_rows_are_noted():
    u = Clayton(1.0, dim=14).sample(50, 0)
    with pytest.raises(ValueError, match=r"'big'.*2 to 12 members, not 13. Split it"):
        fit(u, {"big": range(13), "other": [13]}, clusters="student")
    with pytest.raises(ValueError, match=r"'c'.*2 to 12 members, not 13"):
        alone(Gaussian(np.eye(13)))
    with pytest.raises(ValueError, match=r"'c'.*all but cancel"):
        alone(StudentT(1.249 * np.eye(5) - 0.249, 4.0))
    result = fit(u[:7, :5], {"a": range(4), "b": [4]}, clusters="gaussian", nesting="frank")
    assert result.method == "sequential"
    assert "Node 'a': 7 rows are too few" in result.notes[0]
    with pytest.raises(ValueError, match="perfectly dependent"):
        fit(u[:, [0, 0, 1]], [[0, 1], 2], clusters="gaussian")
