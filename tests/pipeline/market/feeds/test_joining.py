"""All files on one calendar: their gaps, faults and corrections."""

import numpy as np
import pandas as pd
import pytest

from pipeline.base.errors import InputError
from pipeline.store.market_files import load_market, save_market
from tests.pipeline.market.feeds.reading import found, levels


@pytest.fixture
def prices(wander):
    return wander({"A": 50.0, "B": 80.0}, 0.02, seed=2)


@pytest.fixture
def files(wander, yields, rates):
    return {
        "fx": rates,
        "par_curve": {"USD": yields},
        "spreads": wander({"IG": 1.2, "HY": 4.0}, 0.01, seed=3),
        "volatilities": wander({"A": 20.0, "B": 0.3}, 0.05, seed=4),
        "base_currency": "USD",
    }


def table_of(files, option):
    return files[option]["USD"] if option == "par_curve" else files[option]


def test_prices_are_untouched_by_the_other_files(market, prices, files):
    alone, together = market(prices), market(prices, strict=True, **files)
    assert together.digests["data"] == alone.digest
    assert list(together.digests) == [
        "data",
        "USD curve",
        "Exchange rates",
        "Spreads",
        "Volatilities",
    ]
    assert together.universe(150, 100).tolist() == [0, 1]
    assert len(together.usable(150, 100)) == len(together.assets) == 15
    last = levels(together).iloc[-1]
    assert last["vol:A"] == pytest.approx(files["volatilities"]["A"].iloc[-1] / 100)
    assert last["vol:B"] == files["volatilities"]["B"].iloc[-1]
    assert last["spread:HY"] == pytest.approx(files["spreads"]["HY"].iloc[-1] / 100)


def test_options_about_data_leave_the_other_files_alone(market, prices, files):
    returns = market(prices.pct_change()[1:], kind="simple-returns", **files)
    assert np.array_equal(returns.returns[:, 2:], market(prices, **files).returns[:, 2:])
    assert np.isnan(returns.prices[:, :2]).all()


def test_no_move_is_lost_between_calendars(market, prices, rates, days):
    stray = rates[4:5].set_axis(days[4:5] + pd.Timedelta(days=1)) * 2  # a Saturday
    own = market(
        prices.drop(days[20]),
        fx=pd.concat([rates.drop(days[[21, 40]]), stray]),
        base_currency="USD",
    )
    euro = levels(own)["fx:EUR"]
    assert euro[days[[5, 21, 40]]].tolist() == rates["EURUSD"].iloc[[5, 20, 39]].tolist()
    assert own.table["fx:EUR"].sum() == pytest.approx(np.log(rates.iloc[-1, 0] / rates.iloc[0, 0]))
    assert found(own, days) == [("gap", "fx", 40, 40)]
    assert "Passed over 1 row dated on a weekend" in own.describe()


@pytest.mark.parametrize(
    ("option", "change", "rows", "expected", "detail"),
    [
        ("fx", lambda x: x * 1.04, slice(90, 91), ("spike", "fx:EURUSD", 90, 91), "then back"),
        ("fx", lambda x: x * 1.1, slice(90, None), ("jump", "fx:EURUSD", 90, 90), "%"),
        ("fx", lambda x: 1 / x, slice(90, None), ("jump", "fx:EURUSD", 90, 90), "upside down"),
        ("fx", lambda x: x.iloc[0], slice(90, 100), ("stale", "fx:EURUSD", 90, 99), "9 days"),
        ("par_curve", lambda x: x - 0.6, slice(90, 91), ("spike", "par:USD:3M", 90, 91), " bp"),
        (
            "par_curve",
            lambda x: x / 100,
            slice(140, None),
            ("jump", "par:USD:3M", 140, 140),
            "factor of 100",
        ),
        ("spreads", lambda x: x + 1, slice(90, None), ("jump", "spread:IG", 90, 90), " bp"),
        ("volatilities", lambda x: x * 2, slice(90, 91), ("spike", "vol:A", 90, 91), "%"),
        (
            "volatilities",
            lambda x: np.nan,
            slice(90, 120),
            ("long-gap", "vol:A", 90, 119),
            "30 days",
        ),
    ],
)
def test_each_class_has_its_own_thresholds(
    market, files, days, option, change, rows, expected, detail
):
    table = table_of(files, option)
    table.iloc[rows, 0] = change(table.iloc[rows, 0])
    own = market(pd.DataFrame({"X": np.arange(160.0) + 900}, days), **files)
    assert found(own, days) == [expected]
    assert detail in own.findings["detail"].iloc[0]
    assert market(until=days[80].date(), strict=True, **files).findings.empty
    with pytest.raises(InputError, match=f"(?s)--strict.*{expected[1]}"):
        market(strict=True, **files)


def test_what_would_be_a_fault_in_a_price_is_ordinary_elsewhere(market, files):
    files["volatilities"].iloc[90:, 0] *= 1.5
    files["spreads"]["IG"] = (files["spreads"]["IG"] * 30).round() / 30
    assert (files["spreads"]["IG"].diff().rolling(5).std() == 0).any()
    assert market(**files).findings.empty


def test_only_the_findings_behind_a_factor_concern_it(market, files, days):
    files["fx"].iloc[90:, :2] *= 1.2
    table_of(files, "par_curve").iloc[100:, 0] += 1

    def named(*factors):
        return sorted(market(**files).concerning(factors).findings["asset"])

    assert named("vol:A") == []
    assert named("fx:GBP") == ["fx:EURUSD"]
    assert named("fx:JPY", "zero:USD:10Y") == ["fx:EURJPY", "fx:EURUSD", "par:USD:3M"]


def test_corrections_are_in_the_unit_of_the_file(market, prices, files, days):
    expected, day = market(prices, **files), days[90].date()
    rate, par, volatility = (
        table_of(files, name).iloc[90, 0] for name in ("fx", "par_curve", "volatilities")
    )
    for name in ("fx", "par_curve", "volatilities"):
        table_of(files, name).iloc[90, 0] *= 2
    spreads = files["spreads"].loc[str(day)]
    files["spreads"] = files["spreads"].drop(days[90])
    files["fx"].iloc[120:, 1] /= 100
    rows = [
        f"{day},EURUSD,replace,{rate}",
        f"{day},USD:3M,replace,{par}",
        f"{day},vol:A,replace,{volatility}",
        *(f"{day},{name},replace,{value}" for name, value in spreads.items()),
        f"{days[120].date()},fx:EURJPY,scale,100",
        f"{day},zero:CHF:1Y,missing,",  # for a run that is given that curve
    ]
    repaired = market(prices, corrections=rows, strict=True, **files)
    assert np.allclose(repaired.prices, expected.prices, rtol=1e-12, atol=0)
    assert repaired.findings["kind"].tolist() == ["correction"] * 6


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("fx:EURUSD,split,2", "cannot split"),
        ("fx:EURUSD,replace,-1", "needs a value"),
        ("fx:EURUSX,missing,", "no series.*Did you mean 'fx:EURUSD'"),
        ("fx,missing,", "only 'accept'"),
        ("NOTHING,missing,", "no series"),
    ],
)
def test_bad_corrections(market, files, row, message):
    with pytest.raises(InputError, match=rf"fix\.csv, line 2: .*{message}"):
        market(corrections=[f"2023-02-01,{row}"], **files)


def test_a_column_in_doubt_stops_only_those_who_ask(market, files, save):
    files["volatilities"]["C"] = files["volatilities"]["A"] / 10
    files["spreads"]["BP"] = files["spreads"]["IG"] * 100
    own = market(**files)
    with pytest.raises(InputError, match=r"neither a decimal.*nor points"):
        own.volatility("C")
    with pytest.raises(InputError, match="too much for a spread in percent"):
        own.spread("BP")
    assert (own.volatility("a"), own.spread("IG")) == ("vol:A", "spread:IG")


def test_a_file_of_one_index_is_found_by_the_name_of_the_index(market, save):
    text = "DATE,OPEN,HIGH,LOW,CLOSE\n2024-01-02,13,15,12,14\n2024-01-03,14,17,13,16\n"
    own = market(volatilities=save(text, "VIX_History.csv"))
    assert own.levels(0)[own.volatility("VIX")] == 0.16


@pytest.mark.parametrize("seed", range(6))
def test_later_rows_change_nothing(market, prices, files, days, seed):
    rng = np.random.default_rng(seed)
    for option in ("fx", "par_curve", "spreads", "volatilities") * 4:
        table, row = table_of(files, option), rng.integers(2, 160)
        table.iloc[row : row + rng.integers(1, 12), rng.integers(table.shape[1]) :] = np.nan
    whole, row = market(prices, **files), rng.integers(60, 150)
    cut = {name: files[name][: days[row]] for name in ("fx", "spreads", "volatilities")}
    cut["par_curve"] = {"USD": files["par_curve"]["USD"][: days[row]]}
    part = market(prices[: days[row]], **files | cut)
    for name in ("returns", "prices", "carried"):
        assert np.array_equal(getattr(part, name), getattr(whole, name)[:row], equal_nan=True)
    assert part.findings.equals(market(prices, until=days[row].date(), **files).findings)


@pytest.mark.parametrize("kind", ["prices", "simple-returns", None])
def test_the_store_gives_back_the_market(market, prices, files, tmp_path, kind):
    prices.iloc[70, 0] = -3.0 if kind == "prices" else prices.iloc[70, 0]
    files["par_curve"]["USD"].iloc[100:, -1] = np.nan
    files["spreads"]["BP"] = files["spreads"]["IG"] * 100
    data = {"prices": prices, "simple-returns": prices.pct_change()[1:], None: None}[kind]
    own = market(data, kind=kind, **files)
    back = load_market(tmp_path, tuple(save_market(tmp_path, own, range(len(own.dates)))), 5)
    order = [*map(back.column, own.assets)]
    for name in ("returns", "prices", "carried"):
        assert np.array_equal(getattr(back, name)[:, order], getattr(own, name), equal_nan=True)
    for name in ("classes", "base_currency", "kind", "unusable", "below_zero"):
        assert getattr(back, name) == getattr(own, name)
    assert [back.factors[column] for column in order] == list(own.factors)
    assert back.curve("", 150) == own.curve("USD", 150)
