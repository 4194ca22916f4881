import numpy as np
import pytest

from hkc_core import Gaussian, fit, pseudo_observations, standard_errors

RHO, ROWS = 0.6, 1000
# The inverse Fisher information of a correlation between normals of known variance.
ASYMPTOTIC = (1 - RHO**2) / np.sqrt(ROWS * (1 + RHO**2))


@pytest.fixture(scope="module")
def u():
    return Gaussian([[1, RHO], [RHO, 1]]).sample(ROWS, 0)


def error(u, **options):
    table = standard_errors(fit(u, nesting="gaussian"), u, rng=0, **options)
    return table.loc[("root", "corr[0, 1]"), "standard_error"]


@pytest.mark.parametrize(
    ("resampling", "block_size"), [("bootstrap", 5), ("jackknife", 5), ("jackknife", 1)]
)
def test_independent_rows_give_the_fisher_information(u, resampling, block_size):
    found = error(u, resampling=resampling, block_size=block_size)
    assert found == pytest.approx(ASYMPTOTIC, rel=0.15)


@pytest.mark.parametrize("resampling", ["bootstrap", "jackknife"])
def test_blocks_see_that_repeated_rows_add_nothing(u, resampling):
    repeated = np.repeat(u, 4, axis=0)
    assert error(repeated, resampling=resampling) == pytest.approx(ASYMPTOTIC, rel=0.2)


def test_a_tree_has_a_row_for_each_parameter_and_tau(deep_sample):
    u = deep_sample[:300, :5]
    result = fit(u, {"a": [0, 4], "b": [1, 2, 3]}, clusters={"a": "bb1", "b": "frank"})
    table = standard_errors(result, u, n_resamples=5, rng=0)
    assert [" ".join(key) for key in table.index] == [
        *("root df", "root corr[a, b]"),
        *("a theta", "a delta", "a tau", "b theta", "b tau"),
    ]
    assert table.loc[("b", "theta"), "estimate"] == result.copula.nodes["b"].copula.theta
    assert table.equals(standard_errors(result, u, n_resamples=5, rng=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "rng must be"),
        ({"resampling": "sandwich"}, "Unknown resampling"),
        ({"block_size": 500}, "too few for blocks"),
        ({"n_resamples": 1}, "at least 2"),
    ],
)
def test_bad_options(u, options, message):
    with pytest.raises(ValueError, match=message):
        standard_errors(fit(u, nesting="gaussian"), u, **options)


def test_other_data_are_refused(u):
    with pytest.raises(ValueError, match="not the data"):
        standard_errors(fit(u, nesting="gaussian"), u**2, rng=0)


def test_ranks_are_recognised_and_taken_anew_in_each_sample(u):
    # Klaassen and Wellner's bound for unknown margins, 17% above that for known ones.
    ranked, options = pseudo_observations(u), {"block_size": 1, "n_resamples": 400}
    assert error(ranked, **options) == pytest.approx((1 - RHO**2) / np.sqrt(ROWS), rel=0.08)
    assert error(ranked, margins="known", **options) == pytest.approx(ASYMPTOTIC, rel=0.08)


def test_auto_and_a_function_of_the_rows(u):
    def quick(data, **options):
        return error(data, n_resamples=10, **options)

    midpoints = (pseudo_observations(u) * (ROWS + 1) - 0.5) / ROWS
    by_ranks = quick(u, margins="ranks")
    assert quick(u) == quick(u, margins="known") != by_ranks
    assert (
        quick(midpoints) == by_ranks == quick(u, margins=lambda rows: pseudo_observations(u[rows]))
    )
    with pytest.raises(ValueError, match="Unknown margins"):
        quick(u, margins="garch")
