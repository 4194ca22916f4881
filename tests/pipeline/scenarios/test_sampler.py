"""The lookup tables and the importance sampling, against the library's exact sampler."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

from hkc_core import BB1, Clayton, Frank, Gaussian, Gumbel, Independence, Joe, Node, StudentT
from hkc_core import HierarchicalKendallCopula as Tree
from pipeline.engine.measures import PnlDistribution
from pipeline.scenarios import importance
from pipeline.scenarios.draws import Draws
from pipeline.scenarios.importance import ImportanceSampler
from pipeline.scenarios.points import FULL_BATCH, SCRAMBLES, points
from pipeline.scenarios.sampler import Proposal, TreeSampler
from pipeline.scenarios.source import Sampling

CORR = np.array([[1, 0.6, 0.3], [0.6, 1, -0.2], [0.3, -0.2, 1]])
INNER = Node("inner", Gumbel(2.5, survival=True), (0, 4))
CHILDREN = (Node("a", BB1(0.4, 1.3, dim=3), (INNER, 1, 5)), Node("b", Frank(-3.0), (2, 6)), 3)
ROOTS = [StudentT(CORR, 3), Gaussian(CORR), Clayton(1.0, dim=3), Independence(dim=3)]


def linear(exposure):
    return SimpleNamespace(delta=exposure, is_curved=False, is_linear=True)


def scores_sampler(root):
    return TreeSampler(root, lambda asset, scores: scores)


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize("dim", [2, 7, 80])
@pytest.mark.parametrize("tau", [0.0, 0.02, 0.4, 0.97])
@pytest.mark.parametrize("family", [Clayton, Gumbel, Frank, Joe, BB1])
def test_each_draw_lies_on_the_level_set_of_its_v(family, tau, dim, survival):
    """The exact aggregation of the tabulated draws must give back the V that they came from."""
    cluster = Node("c", family.from_tau(tau, dim=dim, survival=survival), tuple(range(dim)))
    root = Node("root", Gaussian(np.eye(1)), (cluster,))
    sampler, v = scores_sampler(root), np.linspace(-4, 4, 128)
    scores = sampler.draw_below(v[None], points(0, 0, 1024, sampler.dim)).astype(float)
    untruncated = np.abs(scores).max(axis=0) < 5.6
    found = special.ndtri(Tree(root).aggregate(special.ndtr(scores.T))["c"])
    assert untruncated.mean() > 0.9
    assert found[untruncated] == pytest.approx(v[untruncated], abs=3e-3)


@pytest.mark.parametrize("copula", ROOTS, ids=lambda copula: copula.family)
def test_tilted_draws_keep_uniform_margins_and_the_exact_samplers_quantiles(copula):
    root = Node("root", copula, CHILDREN)
    sampler = scores_sampler(root)
    batch = points(0, 0, FULL_BATCH, sampler.dim)
    exact = special.ndtri(Tree(root).sample(150_000, 1))
    for exposure in np.array([[1.0] * 7, [-1.0] * 7, [1, 1, -1, 0, -1, 0.5, -1]]):
        scores, weights = sampler.draw(
            batch, ImportanceSampler(sampler, batch).proposal(linear(exposure))
        )
        assert weights.mean() == pytest.approx(1, abs=0.01)
        assert weights.max() <= 4
        assert (scores < -1) @ weights / len(weights) == pytest.approx(
            stats.norm.cdf(-1), abs=0.012
        )
        outcomes = PnlDistribution(exposure @ scores, weights, FULL_BATCH // SCRAMBLES)
        for tail in (0.01, 0.1):
            hits = (exact @ exposure < -outcomes.risk(tail).var).sum()
            assert stats.binomtest(hits, len(exact), tail).pvalue > 1e-4


def test_a_gaussian_portfolio_has_its_closed_form_var_and_es():
    sampler, exposure = (
        scores_sampler(Node("root", Gaussian(CORR), (0, 1, 2))),
        np.array([1, -2, 0.5]),
    )
    batch = points(0, 0, FULL_BATCH, sampler.dim)
    scores, weights = sampler.draw(
        batch, ImportanceSampler(sampler, batch).proposal(linear(exposure))
    )
    risk = PnlDistribution(exposure @ scores, weights, FULL_BATCH // SCRAMBLES).risk(0.01)
    sd, z = np.sqrt(exposure @ CORR @ exposure), special.ndtri(0.99)
    assert risk.var == pytest.approx(sd * z, rel=5e-4)
    assert risk.es == pytest.approx(sd * stats.norm.pdf(z) / 0.01, rel=5e-4)


@pytest.mark.parametrize("lean", [0.0, 0.4])
def test_a_book_that_loses_on_both_sides_is_unbiased_and_gains_from_the_tilt(lean):
    """The loss (x + lean)^2 of a standard normal x is a non-central chi-square."""
    sampler, exposure = scores_sampler(Node("root", Gaussian(CORR), (0, 1, 2))), np.ones(3)
    unit = exposure / np.sqrt(exposure @ CORR @ exposure)
    straddle = SimpleNamespace(is_curved=True, pnl=lambda x: -((unit @ x + lean) ** 2))
    law = stats.ncx2(1, lean**2)

    def risk(seed, tilted):
        batch = points(seed, 0, 4096, sampler.dim)
        x, weights = sampler.draw(
            batch,
            ImportanceSampler(sampler, batch).proposal(straddle) if tilted else sampler.unshifted,
        )
        return PnlDistribution(straddle.pnl(x), weights, 4096 // SCRAMBLES).risk(0.01)[:2]

    tilted, plain = (np.array([risk(seed, how) for seed in range(30)]) for how in (True, False))
    exact = law.isf(0.01), law.expect(lb=law.isf(0.01), conditional=True)
    assert tilted.mean(axis=0) == pytest.approx(exact, rel=0.003)
    assert (tilted.std(axis=0) < plain.std(axis=0) / 2).all()


@pytest.mark.parametrize("direction", [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [-0.48, 0.6, 0.64]])
def test_a_tilt_turns_the_first_normal_to_its_direction_and_keeps_all_lengths(direction):
    sampler = scores_sampler(Node("root", Gaussian(CORR), (0, 1, 2)))
    batch = points(0, 0, 1024, sampler.dim)
    scores, _ = sampler.draw(batch, Proposal(np.array(direction, float)))
    turned, given = np.linalg.solve(np.linalg.cholesky(CORR), scores), batch.normals(4)[[0, 2, 3]]
    assert direction @ turned == pytest.approx(given[0], abs=1e-3)
    assert np.linalg.norm(turned, axis=0) == pytest.approx(np.linalg.norm(given, axis=0), abs=1e-3)


@pytest.mark.parametrize("copula", ROOTS, ids=lambda copula: copula.family)
@pytest.mark.parametrize("held", [[3], [2, 6], [0, 3, 6]])
def test_a_book_with_its_own_tilt_draws_its_gains_and_the_factors_on_demand(
    copula, held, monkeypatch
):
    draws = Draws(scores_sampler(Node("root", copula, CHILDREN)))
    sampling, exposure = Sampling(scenarios=1024), np.zeros(7)
    exposure[held] = np.linspace(1, -2, len(held))
    monkeypatch.setattr(importance, "_WORTHWHILE", -np.inf)
    batch = next(draws.batches(sampling, linear(exposure)))
    whole = draws.batch(sampling, draws.proposal(sampling, linear(exposure)), 0)
    assert "changes" not in vars(batch)
    for book in exposure, np.arange(7.0):
        assert batch.linear(book[None])[0] == pytest.approx(book @ whole.changes, abs=1e-4)
    assert np.array_equal(batch.changes, whole.changes)
    assert np.array_equal(batch.weights, whole.weights)
    assert batch.weighted(batch.weights[None])[0] == pytest.approx(whole.changes @ whole.weights)


def test_points_do_not_depend_on_what_was_drawn_before():
    first = points(5, 0, 1024, 3).normals(3)[2].copy()
    points(6, 0, FULL_BATCH, 1024)  # Pushes the others out of memory.
    assert np.array_equal(points(5, 0, 1024, 30).normals(3)[2], first)
    assert not np.array_equal(points(5, 1, 1024, 3).normals(3)[2], first)
