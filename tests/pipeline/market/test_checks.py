"""Each kind of fault is found, and treated as docs/data-checks.md says."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline.base.errors import InputError
from pipeline.market import read_market
from pipeline.market.findings import POLICIES

TWELVE = tuple("ABCDEFGHIJKL")


@pytest.fixture
def prices(walk):
    return walk(80, TWELVE)


@pytest.fixture
def fix(save):
    return lambda *rows: save("\n".join(["date,asset,action,value", *rows]), "corrections.csv")


def found(market, prices):
    """Kind, asset, and first and last row of `prices`."""
    row = prices.index.get_loc
    return [(f.kind, f.asset, row(f.start), row(f.end)) for f in market.findings.itertuples()]


def day(prices, row):
    return prices.index[row].date()


def test_clean_data_has_no_findings_but_the_same_columns(read, prices):
    clean = read(prices, strict=True)
    prices.iloc[9, 0] = np.nan
    assert clean.findings.empty
    assert clean.findings.dtypes.equals(read(prices).findings.dtypes)
    assert list(clean.findings) == ["kind", "asset", "start", "end", "detail", "action"]
    assert clean.digest != read(prices).digest


@pytest.mark.parametrize("stray_ticks", [0, 1])
@pytest.mark.parametrize("blank", [False, True])
def test_a_holiday_row_is_as_if_it_were_not_there(read, prices, blank, stray_ticks):
    prices.iloc[30, stray_ticks:] = np.nan if blank else prices.iloc[29, stray_ticks:]
    market = read(prices, strict=True)
    assert found(market, prices) == [("holiday", "", 30, 30)]
    assert market.digest == read(prices.drop(prices.index[30])).digest


def test_a_day_on_which_several_assets_move_is_kept(read, walk):
    prices = walk(assets=[f"S{i}" for i in range(100)])
    prices.iloc[30, 3:] = prices.iloc[29, 3:]
    assert found(read(prices), prices) == [("thin-day", "", 30, 30)]


def test_a_lone_asset_may_close_unchanged_but_not_on_a_weekend(read, walk):
    prices = walk(assets=["A"])
    prices.iloc[30] = prices.iloc[29]
    assert read(prices).returns[29, 0] == 0
    assert read(prices.asfreq("D").ffill()).digest == read(prices).digest


@pytest.mark.parametrize("kind", ["log-returns", "simple-returns"])
def test_a_holidays_stray_return_is_not_lost(read, prices, kind):
    prices.iloc[30, 1:] = prices.iloc[29, 1:]
    returns = np.log(prices).diff() if kind == "log-returns" else prices.pct_change()
    assert np.allclose(read(returns, kind=kind).returns, read(prices).returns, rtol=0, atol=1e-14)


def test_a_short_gap_is_carried_and_the_move_arrives_after_it(read, prices):
    prices.iloc[30:35, 1] = np.nan
    market = read(prices)
    assert found(market, prices) == [("gap", "B", 30, 34)]
    assert np.argwhere(market.carried).tolist() == [[row, 1] for row in range(29, 34)]
    assert (market.returns[29:34, 1] == 0).all()
    assert (market.prices[29:34, 1] == prices.iloc[29, 1]).all()
    assert market.returns[34, 1] == np.log(prices.iloc[35, 1] / prices.iloc[29, 1])
    assert found(read(prices, max_gap=4), prices) == [("long-gap", "B", 30, 34)]


def test_entering_and_leaving_the_universe(read, prices):
    prices.iloc[:20, 0] = prices.iloc[30:40, 1] = prices.iloc[60:, 2] = prices["D"] = np.nan
    market = read(prices)
    assert sorted(found(market, prices)) == [
        ("ended", "C", 60, 79),
        ("late-start", "A", 0, 19),
        ("long-gap", "B", 30, 39),
        ("no-data", "D", 0, 79),
    ]
    inside = [[row for row in range(79) if i in market.universe(row, 10)] for i in range(4)]
    assert inside == [[*range(29, 79)], [*range(9, 34), *range(49, 79)], [*range(9, 64)], []]
    with pytest.raises(IndexError):
        market.universe(-1, 10)


def test_a_stale_price_stays_as_zeros_until_it_fills_half_the_window(read, prices):
    prices.iloc[41:, 0] = prices.iloc[40, 0]
    prices["B"] = np.repeat(prices["B"][::4].to_numpy(), 4)  # many zeros, but no run of five
    market = read(prices)
    assert found(market, prices) == [("stale", "A", 40, 79)]
    assert (market.returns[40:, 0] == 0).all()
    assert market.universe(49, 20)[:2].tolist() == [0, 1]
    assert market.universe(50, 20)[:2].tolist() == [1, 2]


@pytest.mark.parametrize("value", [0.0, -5.0])
def test_a_non_positive_price_is_missing(read, prices, value):
    prices.iloc[30, 0] = value
    assert found(read(prices), prices) == [("non-positive", "A", 30, 30), ("gap", "A", 30, 30)]


def test_a_code_for_a_missing_return_is_no_loss(read, prices):
    percent = (100 * prices.pct_change()[1:]).round(2)
    percent.iloc[29, 0] = -99.99
    market = read(percent, kind="simple-returns")
    assert found(market, prices) == [("non-positive", "A", 30, 30), ("gap", "A", 30, 30)]


def test_an_equal_duplicate_is_used_once(read, prices):
    market = read(pd.concat([prices, prices[30:31]]), strict=True)
    assert found(market, prices) == [("duplicate", "", 30, 30)]
    assert market.digest == read(prices).digest


def test_missing_weeks(read, prices):
    assert found(read(prices.drop(prices.index[30:40])), prices) == [("missing-days", "", 29, 40)]


@pytest.mark.parametrize(
    ("rows", "factor", "kind", "last", "detail"),
    [
        (slice(50, None), 1 / 2, "split", 50, "2-for-1"),
        (slice(50, None), 10, "split", 50, "1-for-10"),
        (slice(50, 51), 1.2, "spike", 51, "then back"),
        (slice(50, 52), 1 / 3, "spike", 52, "then back"),
        (slice(50, None), 1.4, "jump", 50, "%"),
    ],
)
def test_large_moves_are_named_and_kept(read, prices, rows, factor, kind, last, detail):
    prices.iloc[rows, 4] *= factor
    market = read(prices)
    assert found(market, prices) == [(kind, "E", 50, last)]
    assert np.array_equal(market.prices, prices[1:])
    assert detail in market.describe()
    with pytest.raises(InputError, match=rf"(?s)--strict.*E {day(prices, 50)}.*--corrections"):
        read(prices, strict=True)


def test_a_crash_of_the_whole_market_is_no_fault(read, prices):
    prices.iloc[50:] *= 0.75
    assert read(prices).findings.empty


def test_strict_sees_only_what_was_known_on_the_day(read, prices):
    prices.iloc[50, 0] *= 1.2  # unremarkable until it reverses
    for row in (0, 49, 50):
        assert len(read(prices, strict=True, until=day(prices, row)).dates) == 79
    with pytest.raises(InputError, match="spike"):
        read(prices, strict=True, until=day(prices, 51))


def test_corrections_restore_the_clean_data(read, prices, fix, tmp_path):
    faulty = prices.copy()
    faulty.iloc[20, 0] *= 10
    faulty.iloc[:50, 1] *= 2
    corrections = fix(
        f"{day(prices, 20)},a,replace,{prices.iloc[20, 0]}",
        f"{day(prices, 50)},B,split,2",
        "2031-01-06,NEW,split,3",  # for data that is yet to come
    )
    market = read(faulty, corrections=corrections, strict=True)
    assert found(market, prices) == [("correction", "A", 20, 20), ("correction", "B", 50, 50)]
    assert np.allclose(market.returns, read(prices).returns, rtol=0, atol=1e-15)
    assert np.array_equal(market.prices[:, 1], faulty["B"][1:])
    market.export(tmp_path / "clean.csv")
    assert read_market(tmp_path / "clean.csv").digest == read(prices).digest


def test_a_split_during_a_gap_applies_to_the_next_quote(read, prices, fix):
    prices.iloc[50, 1] = np.nan
    faulty = prices.copy()
    faulty.iloc[:50, 1] *= 2
    market = read(faulty, corrections=fix(f"{day(prices, 50)},B,split,2"))
    assert np.allclose(market.returns, read(prices).returns, rtol=0, atol=1e-15)


def test_accepting_removing_and_declaring(read, prices, fix):
    prices.iloc[50:, 0] *= 1.4
    gap = day(prices, 10)
    rows = [f"{day(prices, 50)},A,accept,", f"{day(prices, 30)},,holiday,", f"{gap},B,missing,"]
    with pytest.raises(InputError, match="gap: 1"):
        read(prices, corrections=fix(*rows), strict=True)
    market = read(prices, corrections=fix(*rows, f"{gap},B,accept,"), strict=True)
    assert market.findings.query("action == 'accepted'")["kind"].tolist() == ["gap", "jump"]
    prices.iloc[10, 1] = np.nan
    assert market.digest == read(prices.drop(prices.index[30])).digest


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["2023-01-10,A,halve,"], "'halve' is not an action"),
        (["2023-01-10,Z,split,2"], "no asset 'Z'"),
        (["2023-01-08,A,split,2"], "no row for 2023-01-08"),
        (["2023-01-10,A,split,"], "new shares"),
        (["2023-01-10,A,replace,0"], "positive price"),
        (["2023-01-10,A,missing,5"], "takes no value"),
        (["2023-01-10,A,holiday,"], "all assets"),
        (["2023-01-10,A,split,2"] * 2, "repeats"),
    ],
)
def test_bad_corrections(read, prices, fix, rows, message):
    with pytest.raises(InputError, match=rf"corrections\.csv, line \d: .*{message}"):
        read(prices, corrections=fix(*rows))


def test_the_manual_states_every_policy():
    manual = (Path(__file__).parents[3] / "docs" / "data-checks.md").read_text(encoding="utf-8")
    lines = manual.partition("## Corrections")[0].splitlines()
    rows = {line.split("`")[1]: line for line in lines if line.startswith("| `")}
    for kind, policy in POLICIES.items():
        assert rows[kind].endswith(f"| {policy.action} | {'yes' if policy.suspect else 'no'} |")
