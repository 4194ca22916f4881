import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from hkc_core import Gaussian, StudentT, student

CORR = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])


def pair(rho, df):
    corr = [[1, rho], [rho, 1]]
    return Gaussian(corr) if df is None else StudentT(corr, df)


@pytest.mark.parametrize(
    ("copula", "joint", "margin"),
    [
        (Gaussian(CORR), stats.multivariate_normal(cov=CORR), stats.norm),
        (StudentT(CORR, 3.5), stats.multivariate_t(shape=CORR, df=3.5), stats.t(3.5)),
    ],
)
def test_density_and_sample_against_scipy(copula, joint, margin):
    u = copula.sample(30_000, 0)
    x = margin.ppf(u[:100])
    assert_allclose(copula.logpdf(u[:100]), joint.logpdf(x) - margin.logpdf(x).sum(axis=1), 1e-9)
    other = margin.cdf(joint.rvs(30_000, random_state=1))
    for statistic in np.min, np.prod, np.std:
        assert stats.ks_2samp(statistic(u, axis=1), statistic(other, axis=1)).pvalue > 1e-3
    assert stats.kendalltau(*u.T[:2]).statistic == pytest.approx(copula.tau[0, 1], abs=0.01)


@pytest.mark.parametrize("df", [None, 2.5])
@pytest.mark.parametrize("rho", [-0.8, 0.0, 0.99])
@pytest.mark.parametrize("u", [(0.3, 0.8), (0.3, 0.7001), (0.5, 0.5), (1e-5, 1e-4), (0.99, 0.9)])
def test_pair_cdf_is_the_integral_of_the_conditional_one(df, rho, u):
    margin, conditional = (stats.t(df), stats.t(df + 1)) if df else (stats.norm, stats.norm)
    y = margin.ppf(u[1])

    def given(x):
        variance = (1 - rho**2) * ((df + x * x) / (df + 1) if df else 1)
        return conditional.cdf((y - rho * x) / np.sqrt(variance)) * margin.pdf(x)

    expected = integrate.tanhsinh(given, -np.inf, margin.ppf(u[0]), rtol=1e-12, minlevel=7).integral
    assert_allclose(pair(rho, df).cdf(u), expected, rtol=1e-8)


def test_pair_cdf_on_the_edges():
    assert_allclose(pair(0.5, 4.0).cdf([[0, 0.4], [1, 0.4], [1, 1], [0, 1]]), [0, 0.4, 1, 0])


def test_tail_dependence_is_the_limit_of_the_cdf():
    copula = pair(0.5, 4.0)
    assert copula.tail_dependence.lower[0, 1] == pytest.approx(copula.cdf([1e-20] * 2) * 1e20)
    assert pair(0.9, None).tail_dependence.upper.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize("df", [1.5, 2.0, 2.05, 4.63, 30.0, 200.0, 1e6])
def test_tabulated_t_against_scipy(df):
    z = np.random.default_rng(0).uniform(-12, 0, 2000)
    t, _ = student.from_normal_scores(z, df)
    assert_allclose(stats.norm.ppf(stats.t.cdf(t, df)), z, atol=1e-7)
    assert_allclose(student.to_normal_scores(stats.t.isf(stats.norm.cdf(z), df), df), -z, atol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Gaussian([[1, 0.5], [0.4, 1]]), "symmetric"),
        (lambda: Gaussian([[2, 0.5], [0.5, 2]]), "ones on its diagonal"),
        (lambda: Gaussian([[1, 1], [1, 1]]), "positive definite"),
        (lambda: Gaussian(0.5), "square matrix"),
        (lambda: StudentT(CORR, 0.5), "df must be at least 1"),
        (lambda: Gaussian(np.eye(13)).cdf([0.5] * 13), "limited to 12"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
