import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from hkc_core import (
    BB1,
    Clayton,
    DegenerateKendallWarning,
    Frank,
    Gaussian,
    Gumbel,
    HierarchicalKendallCopula,
    Independence,
    Node,
    StudentT,
    fit,
    select,
)
from hkc_core.estimation import optimizer

STRUCTURE = {
    "industry": [{"cars": [0, 5], "steel": [1, 2, 3]}, 4],
    "banks": [6, 7],
    "alone": [8],
    "power": [9, 10],
}


def families(model):
    return {name: node.copula.family for name, node in model.nodes.items()}


def best_nearby(model, u):
    """The maximum that a general optimiser finds from the model, through the public density."""
    tree = model.to_dict()
    nodes, slots = [tree], []
    for node in nodes:
        nodes += [child for child in node["children"] if isinstance(child, dict)]
        slots += [(node, key) for key in ("theta", "delta", "df") if key in node]
    corr = np.array(tree.get("corr", [[1.0]]))
    upper = np.triu_indices(len(corr), 1)

    def loss(x):
        for (node, key), value in zip(slots, x, strict=False):
            node[key] = value
        if "corr" in tree:
            corr[upper] = corr.T[upper] = x[len(slots) :]
            tree["corr"] = corr
        return -HierarchicalKendallCopula.from_dict(tree).logpdf(u).sum()

    start = np.array([node[key] for node, key in slots] + list(corr[upper]))
    bounds = [(x - 0.05, x + 0.05) for x in start]
    return -optimize.minimize(loss, start, bounds=bounds, options={"ftol": 1e-13}).fun


@pytest.mark.parametrize("method", ["sequential", "joint"])
def test_three_levels_are_recovered(deep, deep_sample, method):
    u = deep_sample[:8000]
    result = fit(u, STRUCTURE, clusters=families(deep), method=method)
    assert result.converged
    assert not result.notes
    assert result.loglik == pytest.approx(result.copula.logpdf(u).sum(), abs=1e-3)
    for name, node in deep.nodes.items():
        assert_allclose(result.copula.nodes[name].copula.tau, node.copula.tau, atol=0.02)
    assert result.copula.root.copula.df == pytest.approx(5, abs=0.6)
    assert result.copula.nodes["banks"].copula.delta == pytest.approx(1.5, abs=0.06)


@pytest.mark.parametrize(
    ("clusters", "nesting"), [("frank", "student"), ("gumbel", "gaussian"), ("clayton", "frank")]
)
def test_joint_fit_of_a_wrong_model_is_a_maximum(deep_sample, clusters, nesting):
    u = deep_sample[:300]
    result = fit(u, STRUCTURE, clusters=clusters, nesting=nesting)
    assert result.loglik > result.loglik_sequential + 0.01
    assert best_nearby(result.copula, u) == pytest.approx(result.loglik, abs=1e-4)


@pytest.mark.parametrize("nesting", ["gaussian", "student"])
def test_elliptical_fit_is_full_maximum_likelihood(deep_sample, nesting):
    u = deep_sample[:150, :5]
    result = fit(u, nesting=nesting)
    assert best_nearby(result.copula, u) == pytest.approx(result.loglik, abs=1e-4)


def test_tau_method_matches_tau_and_maximises_along_it(deep_sample):
    u = deep_sample[:1000, :7]
    result = fit(u, {"a": range(6), "b": [6]}, clusters="survival-bb1", method="tau")
    rho = np.corrcoef(stats.norm.ppf(u[:, :6]).T)[np.triu_indices(6, 1)]
    tau, fitted = np.mean(2 / np.pi * np.arcsin(rho)), result.copula.nodes["a"].copula
    assert fitted.tau == pytest.approx(tau)
    best = optimize.minimize_scalar(
        lambda delta: -BB1.from_tau(tau, delta=delta, dim=6, survival=True).logpdf(u[:, :6]).sum(),
        bounds=(1, 1 / (1 - tau)),
    )
    assert fitted.delta == pytest.approx(best.x, abs=1e-4)


def test_criteria_and_summary(deep_sample):
    result = fit(deep_sample[:200], STRUCTURE)
    assert result.aic == pytest.approx(2 * 12 - 2 * result.loglik)
    assert result.bic == pytest.approx(np.log(200) * 12 - 2 * result.loglik)
    assert f"AIC {result.aic:.2f}" in result.summary()
    assert repr(result).startswith("<Fit: joint, 200 rows, 11 columns, converged")


def test_a_search_that_is_cut_short_says_so(deep_sample, monkeypatch):
    monkeypatch.setattr(optimizer, "_MAX_STEPS", 0)
    assert "NOT CONVERGED" in repr(fit(deep_sample[:200], STRUCTURE))


def test_a_single_cluster_keeps_its_family():
    u = Clayton(2.0, dim=3).sample(300, 0)
    result = fit(u, {"all": [0, 1, 2]}, clusters="clayton")
    assert result.n_parameters == 1
    assert result.loglik == pytest.approx(fit(u, nesting="clayton").loglik)


@pytest.mark.parametrize("method", ["joint", "tau"])
@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank", "joe", "survival-bb1"])
def test_copies_and_opposites_end_on_a_bound_with_a_note(family, method):
    u = Independence(dim=3).sample(200, 0)[:, [0, 0, 1, 1, 2]]
    u[:, 3] = 1 - u[:, 3]
    result = fit(u, {"same": [0, 1], "opposite": [2, 3], "c": [4]}, clusters=family, method=method)
    assert np.isfinite(result.loglik)
    assert {"'same':", "'opposite':"} <= {note.split()[1] for note in result.notes}


def test_light_tails_put_df_on_its_bound():
    angle = np.linspace(0, 2 * np.pi, 500)  # On a circle, no two values are extreme together.
    u = stats.norm.cdf(np.sqrt(2) * np.c_[np.cos(angle), np.sin(angle)])
    assert "df of the student copula is at its upper bound, 200" in fit(u).notes[0]


def test_only_a_large_weak_cluster_degenerates():
    structure = {"big": range(40), "other": [40]}
    with pytest.warns(DegenerateKendallWarning, match="'big': with 40 members"):
        result = fit(Frank(0.2, dim=41).sample(300, 0), structure, nesting="gaussian")
    assert "degenerates" in result.summary()
    assert not fit(Frank(3.0, dim=41).sample(300, 0), structure, nesting="gaussian").notes
    assert not fit(Frank(0.5, dim=4).sample(900, 0), [[0, 1, 2], 3], nesting="gaussian").notes


def test_selection_finds_the_families(deep, deep_sample):
    result = select(deep_sample[:3000], STRUCTURE, criterion="bic")
    found, truth = families(result.copula), families(deep)
    assert found.pop("banks").endswith("bb1")  # Its two orientations are close.
    assert found.items() <= truth.items()
    single = fit(deep_sample[:3000, [0, 5]], nesting="joe")
    assert result.candidates["cars"]["joe"] == pytest.approx(single.bic)


def test_bic_asks_more_of_a_parameter_than_aic():
    samples = (Frank(0.3).sample(1000, seed) for seed in range(50))
    u = next(u for u in samples if 1.1 < fit(u, nesting="frank").loglik < 3.3)
    for criterion, expected in ("aic", "frank"), ("bic", "independence"):
        result = select(u, nesting=["independence", "frank", "survival-frank"], criterion=criterion)
        assert result.copula.root.copula.family == expected


@pytest.mark.parametrize("nesting", ["gaussian", "student"])
def test_collinear_columns_are_named(nesting):
    for rows in 100, 5:
        frame = pd.DataFrame(Gumbel(2.0, dim=3).sample(rows, 0), columns=["a", "b", "c"])
        with pytest.raises(ValueError, match="column 'b' and column 'd' are perfectly dependent"):
            fit(frame.assign(d=frame["b"]), nesting=nesting)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": [["a", "b"]]}, "No cluster holds column 'c'"),
        ({"structure": [["a", "b"], ["b", "c"]]}, "column 'b' is already in"),
        ({"structure": {"x": ["a", "b", "z"]}}, "Node 'x': the data have no column 'z'"),
        ({"structure": {"x": [], "y": ["a", "b", "c"]}}, "Node 'x' is empty"),
        ({"structure": {"x": ["a", "b"], "y": "c"}, "clusters": {}}, "'x' has no family"),
        ({"clusters": ["frank", "joe"]}, "use select"),
        ({"clusters": "frnak"}, "Unknown family"),
        ({"nesting": "comonotone"}, "no density to fit"),
        ({"method": "mle"}, "Unknown method"),
    ],
)
def test_bad_options(options, message):
    frame = pd.DataFrame(Gumbel(2.0, dim=3).sample(50, 0), columns=["a", "b", "c"])
    with pytest.raises(ValueError, match=message):
        fit(frame, **options)


def test_bad_samples():
    with pytest.raises(ValueError, match="Column 1 is constant"):
        fit([[0.1, 0.5], [0.2, 0.5], [0.3, 0.5]])
    with pytest.raises(ValueError, match="at least 3 rows"):
        fit([[0.1, 0.5], [0.2, 0.6]])


@pytest.mark.parametrize("rows", [60, 120, 239])
def test_shrinkage_keeps_the_mean_correlation_and_the_tails(rows):
    sector = np.arange(120) // 20
    corr = 0.3 + 0.2 * (sector == sector[:, None]) + 0.5 * np.eye(120)
    u = StudentT(corr, 5.0).sample(rows, 0)
    result = fit(u)
    copula, sample = result.copula.root.copula, np.corrcoef(stats.norm.ppf(u).T)
    assert result.method == "sequential"
    assert f"shrunk {result.shrinkage:.0%}" in result.notes[0]
    assert copula.corr.mean() == pytest.approx(sample.mean())
    assert np.linalg.norm(copula.corr - corr) < np.linalg.norm(sample - corr)
    assert 3 < copula.df < 9


def test_shrinkage_weight_is_the_share_of_noise_by_the_jackknife():
    sector = np.arange(60) // 20
    u = Gaussian(0.3 + 0.3 * (sector == sector[:, None]) + 0.4 * np.eye(60)).sample(110, 0)
    z, upper = stats.norm.ppf(u), np.triu_indices(60, 1)
    left_out = np.array([np.corrcoef(np.delete(z, i, axis=0).T)[upper] for i in range(110)])
    noise = 109 * (left_out - left_out.mean(axis=1, keepdims=True)).var(axis=0).mean()
    # The jackknife's variance is larger by a few parts in n.
    expected = noise / np.corrcoef(z.T)[upper].var()
    assert fit(u, nesting="gaussian").shrinkage == pytest.approx(expected, rel=0.08)


def test_two_rows_for_each_column_need_no_shrinkage():
    cluster = Node("pair", Frank(4.0), (0, 1))
    root = Node("root", StudentT(0.5 + 0.5 * np.eye(30), 6.0), (cluster, *range(2, 31)))
    u = HierarchicalKendallCopula(root).sample(60, 0)
    result = fit(u, [[0, 1], *range(2, 31)])
    assert (result.shrinkage, result.method, result.converged) == (0, "joint", True)
    assert fit(u[:59], [[0, 1], *range(2, 31)]).shrinkage > 0
