from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from hkc_core import Clayton, Gaussian, HierarchicalKendallCopula, Node, StudentT
from pipeline.engine.simulator import Simulator
from pipeline.market.factors import RiskFactor
from pipeline.models.catalogue import model_named
from pipeline.models.elliptical import EllipticalTree
from pipeline.models.margins.spec import GARCH_T
from pipeline.models.model import Sample
from pipeline.models.trees import Tree
from pipeline.models.window import FittedWindow, Window, fit_windows
from pipeline.scenarios.elliptical import FromEllipticalTree
from pipeline.scenarios.source import Sampling
from tests.pipeline.engine.books import linear_book

DAY = date(2024, 6, 28)
FACTORS = tuple(map(RiskFactor, "abcdef"))
THREE = [[1, 0.85, 0.3], [0.85, 1, 0.4], [0.3, 0.4, 1]]
BOOKS = {"long": [1, 1, 1, 1, 1, 1], "pair": [1, -1, 0, 0, 0, 0], "spread": [1, 0, 1, -1, -1, 0]}


def tree(nesting):
    inner = Node("inner", Gaussian([[1, 0.7], [0.7, 1]]), (3, 4))
    outer = Node("outer", StudentT([[1, 0.5], [0.5, 1]], 6.0), (inner, 5))
    return Node("root", nesting, (Node("three", StudentT(THREE, 4.0), (0, 1, 2)), outer))


@pytest.fixture(scope="module")
def source():
    window = Window(DAY, FACTORS, 0.01 * np.random.default_rng(0).standard_t(6, (6, 600)))
    fitted = FittedWindow("", window, *fit_windows([(window, GARCH_T)]))
    return FromEllipticalTree(FACTORS, fitted.margins, tree(StudentT([[1, 0.6], [0.6, 1]], 7.0)))


def book(name):
    return linear_book(FACTORS, np.array(BOOKS[name], float))


def changes(source, u):
    return np.array([source._changes(i, z) for i, z in enumerate(special.ndtri(u.T))])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("hkc-gaussian", EllipticalTree(clusters="gaussian", nesting="student")),
        ("hkc-student-t", EllipticalTree(clusters="student", nesting="student")),
        ("hkc-gaussian-frank", EllipticalTree(clusters="gaussian", nesting="frank")),
        ("hkc-frank-gaussian", Tree(clusters="frank", nesting="gaussian")),
        ("hkc-frank-student-t", Tree(clusters="frank", nesting="student")),
        ("hkc-aic", Tree(clusters="aic", nesting="aic")),
        ("gaussian", Tree(nesting="gaussian")),
    ],
)
def test_names(name, expected):
    assert model_named(name) == expected


@pytest.mark.parametrize("nesting", [StudentT([[1, 0.6], [0.6, 1]], 7.0), Clayton(2.0)])
def test_var_and_es_against_the_librarys_other_sampler(source, nesting):
    source = FromEllipticalTree(FACTORS, source.margins, tree(nesting))
    plain = changes(source, HierarchicalKendallCopula(source.root).sample(300_000, 0))
    for name, exposure in BOOKS.items():
        losses = np.sort(-(exposure @ plain))[-6000:]
        risk = Simulator(source, Sampling()).distribution(book(name)).risk(0.02)
        # The plain sample has an error of its own, of about 0.6%.
        errors = np.hypot(risk[2:], 0.006 * np.array(risk[:2]))
        assert (abs(np.subtract(risk[:2], [losses[0], losses.mean()])) < 3.5 * errors).all()
        assert max(errors / risk[:2]) < 0.025


def test_the_reported_errors_are_the_spread_between_seeds(source):
    simulators = [Simulator(source, Sampling(seed, scenarios=4096)) for seed in range(30)]
    risks = np.array(
        [[s.distribution(book(name)).risk(0.01) for name in BOOKS] for s in simulators]
    )
    reported = np.sqrt((risks[..., 2:] ** 2).mean(axis=0))
    ratios = reported / risks[..., :2].std(axis=0, ddof=1)
    assert_allclose(ratios, 1, atol=0.55)  # Each spread is itself 13% off.
    assert ratios.mean() == pytest.approx(1, abs=0.2)


def test_a_stress_against_rejection(source):
    model = HierarchicalKendallCopula(source.root)
    u = model.sample(200_000, 1)
    kept = changes(source, u[abs(model.aggregate(u)["three"] - 0.05) < 0.01])
    stressed = source.stressed(Sampling(scenarios=8192), [0], 0.05)
    assert_allclose(stressed.mean(axis=1), kept.mean(axis=1), atol=6e-4)
    assert_allclose(stressed.std(axis=1), kept.std(axis=1), rtol=0.08)


def test_a_large_sector_is_split_and_says_so():
    rng = np.random.default_rng(0)
    common = rng.normal(size=(2, 300))[np.arange(15) % 2] + rng.normal(size=300)
    scores = (common + rng.normal(size=(15, 300))) / 3**0.5
    labels = [("big",)] * 14 + [()]
    model = EllipticalTree(clusters="gaussian", method="sequential")
    dependence = model.fit(Sample(scores, tuple(map(str, range(15))), labels))
    parts = model.tree(dependence).nodes["big"].children
    assert {part.children for part in parts} == {tuple(range(0, 14, 2)), tuple(range(1, 14, 2))}
    assert "'big': its 14 members are more than 12, so it joins 2 parts" in dependence.note
    assert "cluster of 14 members" in model.caution(labels)
    assert model.caution(labels[2:]) is None
    tau = model.tree(dependence).nodes["big"].copula.tau[0, 1]
    assert model.taus(dependence).within == {"big": pytest.approx(tau)}
