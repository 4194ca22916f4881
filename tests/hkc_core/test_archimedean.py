"""One contract for every Archimedean family, against multiprecision arithmetic on its generator."""

from dataclasses import replace
from itertools import product

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from hkc_core import BB1, Clayton, Frank, Gumbel, Independence, Joe, fit
from hkc_core.archimedean import FAMILIES, frank_direct
from hkc_core.gradients import rise
from hkc_core.uniforms import Uniforms

# phi and psi as the textbooks write them. A new family needs its line here.
GENERATORS = {
    Independence: (lambda u: -mp.log(u), lambda s: mp.exp(-s)),
    Clayton: (lambda u, t: u**-t - 1, lambda s, t: (1 + s) ** (-1 / t)),
    Gumbel: (lambda u, t: (-mp.log(u)) ** t, lambda s, t: mp.exp(-(s ** (1 / t)))),
    Frank: (
        lambda u, t: -mp.log(mp.expm1(-t * u) / mp.expm1(-t)),
        lambda s, t: -mp.log(1 + mp.exp(-s) * mp.expm1(-t)) / t,
    ),
    Joe: (lambda u, t: -mp.log(1 - (1 - u) ** t), lambda s, t: 1 - (1 - mp.exp(-s)) ** (1 / t)),
    BB1: (lambda u, t, d: (u**-t - 1) ** d, lambda s, t, d: (1 + s ** (1 / d)) ** (-1 / t)),
}
COPULAS = [
    kind.from_tau(0.0 if kind is Independence else 0.4, dim=4, survival=survival)
    for kind, survival in product(FAMILIES, [False, True])
] + [Frank(-5.0), Frank(-5.0, survival=True), BB1(0.05, 1.02, dim=6)]
DEPENDENT = [kind for kind in FAMILIES if kind is not Independence]


@pytest.fixture(params=COPULAS, ids=lambda copula: f"{copula.family}-{copula.dim}")
def copula(request):
    with mp.workdps(80):
        yield request.param


def generator(copula):
    phi, psi = GENERATORS[type(copula)]
    values = [mp.mpf(value) for value in copula.parameters.values()]
    return lambda u: phi(mp.mpf(u), *values), lambda s: psi(s, *values)


def exact_cdf(copula, u):
    phi, psi = generator(copula)
    if not copula.survival:
        return psi(sum(map(phi, u)))
    subsets = product(*[(0, phi(1 - mp.mpf(x))) for x in u])
    return sum((-1) ** sum(s != 0 for s in subset) * psi(mp.mpf(sum(subset))) for subset in subsets)


def points(copula):
    base = np.random.default_rng(0).uniform(0.2, 0.9, copula.dim)
    return np.array([base, base * 1e-6, 1 - base * 1e-6])


def test_cdf(copula):
    expected = [float(exact_cdf(copula, u)) for u in points(copula)]
    absolute = 1e-14 if copula.survival else 0
    assert_allclose(copula.cdf(points(copula)), expected, rtol=1e-11, atol=absolute)


def test_cdf_is_grounded_and_has_uniform_margins(copula):
    rest = copula.dim - 1
    u = [[0.3] + [1] * rest, [0] + [0.5] * rest, [1] * copula.dim, [0] * copula.dim]
    assert_allclose(copula.cdf(u), [0.3, 0, 1, 0], rtol=1e-13)


def test_density(copula):
    phi, psi = generator(copula)
    for u in points(copula):
        x = [1 - mp.mpf(value) if copula.survival else mp.mpf(value) for value in u]
        s = sum(map(phi, x))
        density = mp.diff(psi, s, copula.dim, h=s / 1e30) * mp.fprod(mp.diff(phi, v) for v in x)
        assert copula.logpdf(u) == pytest.approx(float(mp.log(density)), abs=1e-10)


@pytest.mark.parametrize("t", [1e-9, 0.2, 0.9, 0.9999])
def test_kendall_distribution(copula, t):
    phi, psi = generator(copula)

    def exact(t):
        s = phi(t)
        return sum((-s) ** k * mp.diff(psi, s, k) / mp.factorial(k) for k in range(copula.dim))

    step = mp.mpf(t) / 10**15
    slope = (exact(t + step) - exact(t - step)) / (2 * step)
    assert_allclose(copula.kendall_cdf(t), float(exact(t)), rtol=1e-10)
    assert_allclose(copula.kendall_upper_tail(t), float(1 - exact(t)), rtol=1e-9)
    assert_allclose(copula.kendall_density(t), float(slope), rtol=1e-10)
    assert_allclose(float(exact(copula.kendall_quantile(t))), t, rtol=1e-10)


def test_kendall_functions_keep_the_shape_and_the_ends(copula):
    assert copula.kendall_cdf([[0.0], [1.0]]).tolist() == [[0], [1]]
    assert copula.kendall_upper_tail([0.0, 1.0]).tolist() == [1, 0]
    assert copula.kendall_quantile([0.0, 1.0]).tolist() == [0, 1]
    assert isinstance(copula.kendall_cdf(0.5), float)


def test_tau(copula):
    phi, _ = generator(copula)
    with mp.workdps(25):
        integral = mp.quad(lambda u: phi(u) / mp.diff(phi, u), [1e-7, 0.5, 1 - 1e-7])
    assert copula.tau == pytest.approx(float(1 + 4 * integral), abs=1e-10)


def test_tail_dependence(copula):
    pair = replace(copula, dim=2)
    with mp.workdps(1500):
        q = mp.mpf(10) ** -400
        lower, upper = exact_cdf(pair, [q, q]), exact_cdf(pair, [1 - q, 1 - q]) - 1 + 2 * q
        assert_allclose(copula.tail_dependence, [float(lower / q), float(upper / q)], atol=1e-12)


def test_sample_follows_the_cdf_and_gives_its_parameters_back(copula):
    u = copula.sample(20_000, 0)
    probes = np.random.default_rng(1).uniform(0.3, 1, (10, copula.dim))
    assert_allclose((u[:, None] <= probes).all(axis=2).mean(axis=0), copula.cdf(probes), atol=0.012)
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-3
    result = fit(u, nesting=copula.family)
    assert result.converged
    assert 0 <= result.loglik - copula.logpdf(u).sum() + 1e-6 < 6


@pytest.mark.parametrize("algorithm", ["projection", "conditional-inverse"])
def test_level_set_is_split_uniformly(copula, algorithm):
    phi, _ = generator(copula)
    u = copula.sample_level_set(0.1, 400, 0, algorithm=algorithm)
    shares = np.vectorize(lambda x: float(phi(x) / phi(0.1)))(1 - u if copula.survival else u)
    assert_allclose(shares.sum(axis=1), 1, rtol=1e-10)
    assert min(stats.kstest(s, stats.beta(1, copula.dim - 1).cdf).pvalue for s in shares.T) > 1e-3


@settings(max_examples=150)
@given(
    kind=st.sampled_from(DEPENDENT),
    tau=st.floats(0, 0.99),
    dim=st.sampled_from([2, 3, 10, 100]),
    survival=st.booleans(),
    digits=st.floats(1, 15),
)
def test_any_member_stays_finite_and_invertible(kind, tau, dim, survival, digits):
    copula = kind.from_tau(tau, dim=dim, survival=survival)
    assert copula.tau == pytest.approx(tau, abs=1e-13)
    edge = 10**-digits
    u = [[edge] * dim, [1 - edge] * dim, [edge] + [1 - edge] * (dim - 1), *copula.sample(3, 0)]
    assert np.isfinite(copula.logpdf(u)).all()
    assert_allclose(copula.kendall_cdf(copula.kendall_quantile([edge, 0.5])), [edge, 0.5], 1e-8)


@pytest.mark.parametrize(
    ("limit", "other"),
    [
        (BB1(0.0, 1.7, dim=100), Gumbel(1.7, dim=100)),
        (BB1(1.3, 1.0, dim=100), Clayton(1.3, dim=100)),
        *[(kind.from_tau(0.0, dim=100), Independence(dim=100)) for kind in DEPENDENT],
    ],
    ids=repr,
)
def test_limits_of_families(limit, other):
    u, t = [*other.sample(5, 0), [0.999] * 100], [1e-40, 1e-5, 0.5]
    assert_allclose(limit.logpdf(u), other.logpdf(u), atol=1e-10)
    assert_allclose(limit.kendall_upper_tail(t), other.kendall_upper_tail(t), rtol=1e-9)


def test_bb1_from_tau_and_delta():
    assert BB1.from_tau(0.5, delta=1.6).theta == pytest.approx(0.5)


def test_survival_cdf_at_its_largest_dimension():
    u = np.linspace(0.7, 0.99, 16)
    assert Independence(dim=16, survival=True).cdf(u) == pytest.approx(u.prod(), abs=1e-11)


def test_repr_rebuilds_the_copula(copula):
    assert eval(repr(copula), {kind.__name__: kind for kind in FAMILIES}) == copula


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Gumbel(0.9), "theta of a gumbel copula .* at least 1"),
        (lambda: Frank(-1.0, dim=3), "of 3 variables must be at least 0"),
        (lambda: Clayton(np.nan), "finite number"),
        (lambda: Clayton("2"), "finite number"),
        (lambda: Clayton(1.0, dim=1), "dim must be"),
        (lambda: Clayton.from_tau(-0.1), "No clayton copula"),
        (lambda: Joe.from_tau(1.0), "No joe copula"),
        (lambda: BB1.from_tau(0.5, delta=3.0), "from 1 to 2"),
        (lambda: Joe(2.0).kendall_cdf([0.5, 1.2]), "1.2 is not between"),
        (lambda: Joe(2.0).kendall_quantile(np.nan), "nan is not between"),
        (lambda: Joe(2.0).kendall_density(0.0), "strictly"),
        (lambda: Joe(2.0).sample(5, None), "rng must be"),
        (lambda: Joe(2.0).sample(2.5, 0), "whole number"),
        (lambda: Joe(2.0).sample_level_set(1.0, 5, 0), "level must be"),
        (lambda: Joe(2.0).sample_level_set(0.5, 5, 0, algorithm="x"), "Unknown algorithm"),
        (lambda: Joe(2.0, dim=17, survival=True).cdf([0.5] * 17), "limited to 16"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def far_and_wide(dim):
    rng = np.random.default_rng(0)
    scores = rng.uniform(-1, 1, 600) ** 5 * 40 + rng.normal(size=(dim, 600)) * rng.random(600)
    return Uniforms.from_normal_scores(scores)


@pytest.mark.parametrize("dim", [2, 3, 7, 100])
@pytest.mark.parametrize("theta", [2e-20, 1e-6, 3.0, 40.0, 299.0])
def test_frank_compiled_equals_frank_in_logs(theta, dim, monkeypatch):
    copula, u = Frank(theta, dim=dim, survival=theta == 3), far_and_wide(dim)

    def figures():
        (density, v), log_s = copula._aggregate(u), copula._radius(u)[0]
        k, radius_density = copula._radius_law(log_s)
        return [density, copula._log_density(u), radius_density], [v.lower, v.upper, k.upper]

    compiled = figures()
    monkeypatch.setattr(frank_direct, "serves", lambda *_, **__: False)
    plain = figures()
    assert_allclose(compiled[0], plain[0], rtol=1e-11, atol=1e-9)
    assert_allclose(compiled[1], plain[1], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("dim", [2, 3, 7, 30])
@pytest.mark.parametrize("theta", [5e-3, 3.0, 40.0, 250.0])
def test_franks_slopes_are_those_of_frank_in_logs(theta, dim, monkeypatch):
    copula, u = Frank(theta, dim=dim, survival=theta == 3), far_and_wide(dim)
    compiled = frank_direct.at_points(theta, copula._oriented(u), with_k=True, with_slopes=True)
    u = u[:, ~np.isnan(compiled.log_density)]
    assert u.lower.shape[1] > 200
    found, (density, scores), step = copula._sloped(u), copula._scored(u), min(1e-4, theta / 1000)
    monkeypatch.setattr(frank_direct, "serves", lambda *_, **__: False)
    (low, low_v), (high, high_v) = (copula._with(theta + x)._aggregate(u) for x in (-step, step))
    assert_allclose([found.scores[0], scores[0]], [(high - low) / (2 * step)] * 2, 1e-4, 1e-4)
    assert_allclose(found.logit_slopes[0], rise(low_v, high_v) / (2 * step), 1e-4, 1e-4)
    assert_allclose([found.log_density, density], [copula._log_density(u)] * 2, 1e-11, 1e-9)
