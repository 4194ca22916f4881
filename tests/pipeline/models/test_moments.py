import numpy as np
import pytest
from scipy import special

from hkc_core import BB1, Gaussian, HierarchicalKendallCopula, Node, StudentT
from pipeline.models.clusters import structure_of
from pipeline.models.moments import _loading, match_moments

FLAT = [("a",)] * 2 + [("b",)] * 6 + [()]
DEEP = [("a", "x")] * 2 + [("a", "y")] * 3 + [("b",)] * 3 + [()]


def fitted(scores, labels):
    return match_moments(
        np.ascontiguousarray(scores), structure_of(labels), list(map(str, range(len(labels))))
    )


def blocks(labels, rho=(0.3, 0.5, 0.65)):
    """Correlation by how many labels two assets share."""
    shared = [[sum(x == y for x, y in zip(a, b, strict=False)) for b in labels] for a in labels]
    return np.where(np.eye(len(labels)), 1, np.take(rho, shared))


@pytest.mark.parametrize("labels", [FLAT, DEEP], ids=["two levels", "three levels"])
def test_the_tree_reproduces_the_correlation_of_every_block(labels, monkeypatch):
    monkeypatch.setattr("pipeline.models.moments._RECENT_SHARE", 0.0)
    data = special.ndtri(StudentT(blocks(labels), 12).sample(30_000, 0)).T
    drawn = special.ndtri(fitted(data, labels).copula.sample(30_000, 1)).T
    assert np.corrcoef(drawn) == pytest.approx(np.corrcoef(data), abs=0.035)


@pytest.mark.parametrize(("dim", "tau"), [(2, 0.0), (2, 0.6), (5, 0.3), (30, 0.2)])
def test_the_loading_is_a_members_correlation_with_v(dim, tau):
    copula = BB1.from_tau(tau, dim=dim)
    tree = HierarchicalKendallCopula(
        Node("root", Gaussian(np.eye(1)), (Node("c", copula, tuple(range(dim))),))
    )
    u = tree.sample(30_000, 0)
    simulated = (special.ndtri(u).mean(axis=1) * special.ndtri(tree.aggregate(u)["c"])).mean()
    assert _loading(copula) == pytest.approx(simulated, abs=0.015)


def test_the_log_likelihood_is_the_trees_and_no_other_df_is_better():
    u = StudentT(blocks(FLAT), 5).sample(800, 0)
    fit = fitted(special.ndtri(u).T, FLAT)
    assert fit.copula.logpdf(u).sum() == pytest.approx(fit.loglik, abs=1e-3)
    tree = fit.copula.to_dict()
    for factor in (0.9, 1.1):
        other = HierarchicalKendallCopula.from_dict(tree | {"df": factor * tree["df"]})
        assert other.logpdf(u).sum() < fit.loglik


def test_recent_days_count_for_more():
    calm, tense = (
        Gaussian(blocks(FLAT, (rho, rho))).sample(n, 0) for rho, n in ((0.2, 1040), (0.8, 120))
    )
    late, early = (
        fitted(special.ndtri(np.vstack(u)).T, FLAT) for u in ((calm, tense), (tense, calm))
    )
    taus = [fit.copula.nodes["b"].copula.tau for fit in (late, early)]
    # Half the weight is even, and three quarters of the other half lie on the last 120 days.
    expected = 0.2 + 0.6 * (0.5 * 120 / 1160 + np.array([0.5 * 0.75, 0]))
    assert np.sin(np.pi / 2 * np.array(taus)) == pytest.approx(expected, abs=0.07)


def test_copies_and_opposites_are_fitted_and_noted():
    x = np.random.default_rng(0).standard_normal((3, 300))
    scores = np.array([x[0], x[0], x[1], -x[1], x[2], x[2], x[0]])
    fit = fitted(scores, [("copies",)] * 2 + [("opposites",)] * 2 + [(), (), ()])
    assert np.isfinite(fit.loglik)
    assert fit.copula.nodes["copies"].copula.tau > 0.97
    assert fit.copula.nodes["opposites"].copula.tau == 0
    assert "'opposites'" in fit.notes[0]
    assert "shrunk" in fit.notes[1]
