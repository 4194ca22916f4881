"""Lanes and the functions on them, against numpy and multiprecision arithmetic."""

import mpmath as mp
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hkc_core.elementary import (
    exp,
    expm1,
    log,
    log1p,
    log_complement,
    log_normal_tail,
    normal_score,
    rough_normal_score,
)
from hkc_core.lanes import WIDTH, four_from, load, store

RNG = np.random.default_rng(0)
WIDE = RNG.normal(size=5003) * 10 ** RNG.uniform(-20, 2.3, 5003)
ENDS = [0, 1, -1, 5e-324, 1e-310, 1.7e308, 709.7, 710, -740, -746, np.inf, -np.inf, np.nan]
NAMES = "exp", "expm1", "log", "log1p", "log_normal_tail", "normal_score", "log_complement"


@numba.njit(error_model="numpy")
def _all_functions(x, out):
    for i in range(0, len(x), WIDTH):
        y = load(x, i)
        score = normal_score(y, rough_normal_score(y))
        results = exp(y), expm1(y), log(y), log1p(y), log_normal_tail(y), score, log_complement(y)
        for row, result in enumerate(results):
            store(out, (row, i), result)


def on_lanes(name, x):
    out = np.empty((len(NAMES), len(x)))
    _all_functions(np.array(x, float), out)
    return out[NAMES.index(name)]


@pytest.mark.parametrize("name", NAMES[:4])
def test_exp_and_log_are_numpys_to_the_last_places(name):
    with np.errstate(all="ignore"):
        x = np.r_[WIDE, np.exp(WIDE), np.expm1(WIDE), ENDS]
        assert_allclose(on_lanes(name, x), getattr(np, name)(x), rtol=9e-16, atol=5e-324)


def test_log_complement():
    x = -np.geomspace(1e-300, 700, 400)
    x = np.r_[x, np.linspace(-3, -0.01, 200)]
    with mp.workdps(350):
        exact = [float(mp.log(-mp.expm1(value))) for value in x]
    found = on_lanes("log_complement", [*x, 0, -np.inf, 1e-9, 1e9, np.nan])
    assert_allclose(found, [*exact, -np.inf, 0, np.nan, np.nan, np.nan], rtol=9e-16)


def test_the_normal_tail_and_its_inverse():
    z = np.r_[np.linspace(0, 10, 101), np.geomspace(10, 1e18, 100)]
    with mp.workdps(40):
        exact = [float(mp.log(mp.ncdf(-mp.mpf(value)))) for value in z]
    assert_allclose(on_lanes("log_normal_tail", [*z, np.inf]), [*exact, -np.inf], rtol=4e-15)
    found = on_lanes("normal_score", [*exact, -np.inf, np.nan])
    assert_allclose(found, [*z, np.inf, np.nan], rtol=4e-15, atol=4e-15)
    assert found[0] == 0


@pytest.mark.parametrize("name", NAMES)
def test_a_value_has_the_same_bits_in_any_lane(name):
    x = RNG.normal(size=3 * WIDTH)
    for first in range(len(x)):
        assert_array_equal(on_lanes(name, x[first:]), on_lanes(name, x)[first:])


def test_rows_are_gathered_and_their_ends_respected():
    @numba.njit
    def gather(table, positions, out):
        for i in range(0, len(positions), WIDTH):
            for k, column in enumerate(four_from(table, load(positions, i))):
                store(out, (3 - k, i), column)

    table, positions, out = RNG.random(50), RNG.integers(47, size=11), np.zeros((5, 11))
    gather(table, positions.astype(float), out)
    assert_array_equal(out, [*(table[positions + k] for k in (3, 2, 1, 0)), np.zeros(11)])
