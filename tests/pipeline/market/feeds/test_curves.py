"""Curves: their tenors, their unit, the bootstrap, and tenors that come and go."""

import json

import numpy as np
import pandas as pd
import pytest

from pipeline.base.errors import InputError
from pipeline.market.feeds.curves import zero_rates
from tests.pipeline.market.feeds.reading import found, levels
from tests.samples import ROOT

CASES = json.loads((ROOT / "tests/reference/pricing.json").read_text())["cases"]
BOOTSTRAPS = [case for case in CASES if case["inputs"].get("method") == "linear_zero"]


@pytest.mark.parametrize("case", BOOTSTRAPS, ids=lambda case: case["id"])
def test_par_yields_give_quantlibs_zero_rates(market, days, case):
    months, par = case["inputs"]["months"], case["inputs"]["par_yields"]
    table = pd.DataFrame([par] * 2, days[:2], [f"{count} Mo" for count in months])
    own = market(par_curve={"USD": table}, rate_unit="decimal")
    assert [tenor.years for tenor in own.curve("USD", 0)] == [count / 12 for count in months]
    assert np.allclose(own.prices[0], case["expected"]["zero_rates"], rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_every_par_bond_is_worth_par(seed):
    rng = np.random.default_rng(seed)
    years = np.sort(rng.choice([1 / 12, 0.25, 0.5, 0.75, 1, 1.25, 2, 3, 5, 10, 20, 40], 6, False))
    par = rng.uniform(-0.01, 0.12) + rng.normal(0, 0.001, 6).cumsum()
    zeros = zero_rates(years, par[None])[0]
    for maturity, coupon in zip(years, par, strict=True):
        time, value = maturity, np.exp(-np.interp(maturity, years, zeros) * maturity)
        while time > 0:
            value += coupon * min(time, 0.5) * np.exp(-np.interp(time, years, zeros) * time)
            time -= 0.5
        assert value == pytest.approx(1, abs=1e-12)


def test_every_form_of_a_curve_is_the_same_curve(market, yields, save):
    expected = market(zero_curve={"EUR": yields})
    assert np.allclose(expected.prices, yields[1:] / 100, rtol=1e-15, atol=0)
    assert np.array_equal(expected.returns[1:], np.diff(expected.prices, axis=0))
    for tenor, column in yields.items():
        file = save(column.rename("value").to_csv(), f"folder/{tenor}.csv")
    decimals = (yields / 100).round(7)
    for form, options in [
        (yields.iloc[::-1, ::-1], {}),
        (yields.reset_index().melt("date", var_name="tenor", value_name="rate"), {}),
        (yields.astype(str) + "%", {"rate_unit": "decimal"}),
        ((100 * yields).round(3).add_suffix(" (bp)"), {}),
        (decimals, {"rate_unit": "decimal"}),
        ([yields[:70], yields[70:]], {}),
        (file.parent, {}),
    ]:
        assert market(zero_curve={"EUR": form}, **options).digest == expected.digest


def test_negative_rates_are_ordinary(market, yields):
    own = market(par_curve={"EUR": yields - 4.2})
    assert own.findings.empty
    assert (own.prices[0] < 0).all()
    assert len(own.usable(150, 100)) == 6


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t / 100, {}, "may be decimals or percent.*--rate-unit"),
        (lambda t: t / 10, {}, "may be decimals or percent"),  # as the lira's rates would be
        (lambda t: t, {"rate_unit": "decimal"}, "too much for a zero rate in decimals"),
        (lambda t: t * 100, {}, r"too much for a zero rate in percent.*\(bp\)"),
        (lambda t: t.assign(**{"2Y": t["2Y"] / 100}), {}, "2Y is far smaller"),
        (lambda t: t.assign(**{"12M": t["1Y"]}), {}, "1Y, 12M are the same tenor"),
        (lambda t: t.rename(columns={"5Y": "5 Jare"}), {}, "no tenor of one curve in 5 Jare"),
        (
            lambda t: t.assign(**{"30Y": 30.0}),
            {},
            "no zero rate gives the 30Y par yield of 2023-01-02",
        ),
    ],
)
def test_refusals(market, yields, change, options, message):
    with pytest.raises(InputError, match=message):
        market(par_curve={"EUR": change(yields)}, **options)


@pytest.mark.parametrize("option", ["zero_curve", "par_curve"])
def test_a_tenor_that_comes_or_goes_moves_nothing(market, days, option):
    table = pd.DataFrame({"1Y": 2.0, "10Y": 3.0, "20Y": 4.5, "30Y": 4.0}, days)
    table.iloc[:50, 2] = table.iloc[80:120, 3] = np.nan
    own = market(**{option: {"EUR": table}})
    assert not own.returns.any()
    in_force = [[tenor.years for tenor in own.curve("EUR", row)] for row in (10, 60, 100, 130)]
    assert in_force == [[1, 10, 30], [1, 10, 20, 30], [1, 10, 20], [1, 10, 20, 30]]
    assert len(own.usable(150, 150)) == 4


def test_an_absent_tenor_moves_with_its_neighbours(market, yields, days):
    yields.iloc[30:60, 3] = np.nan
    own = market(zero_curve={"EUR": yields}, strict=True, max_gap=0)
    assert found(own, days) == [("tenor", "zero:EUR:5Y", 30, 59)]
    moves = own.table[29:60]
    between = (5 * moves["zero:EUR:2Y"] + 3 * moves["zero:EUR:10Y"]) / 8
    assert np.allclose(moves["zero:EUR:5Y"], between, rtol=0, atol=1e-16)
    assert levels(own)["zero:EUR:5Y"].isna().sum() == 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zero_curve": "file.csv"}, "as in USD=yields.csv"),
        ({"zero_curve": "euro=file.csv"}, "currency's code"),
        ({"zero_curve": "EUR=a.csv", "par_curve": {"eur": "b.csv"}}, "both"),
        ({"base_currency": "GBp"}, "hundredth of GBP"),
        ({"fx": 1.1}, "a file or a DataFrame"),
    ],
)
def test_bad_options(market, options, message):
    with pytest.raises(ValueError, match=message):
        market(**options)


def test_the_treasurys_file_and_freds_folder_agree(market, real_data):
    folder = real_data / "data" / "markets"
    treasury = market(par_curve={"USD": folder / "yield-curve-rates-1990-2021.csv"})
    fred = market(par_curve={"USD": folder / "fred"})
    assert len(fred.assets) == 9
    assert levels(treasury).loc["2006-11-15", "zero:USD:10Y"] == pytest.approx(
        0.0455022287502, abs=1e-12
    )
    one, two = (levels(own).loc["2010":"2021", "zero:USD:2Y"] for own in (treasury, fred))
    assert one.equals(two)
    assert abs(treasury.table.loc["2006-02-09", "zero:USD:30Y"]) < 5e-4  # it is back, 20 bp lower
