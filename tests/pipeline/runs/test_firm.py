"""Totals, limits, benchmarks and several horizons, against plain arithmetic on the prices."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline import InputError
from tests.samples import BOOKS, ROOT

PLAIN = {"model": "historical", "window": 250, "level": 0.99}
HELD = {
    "Banks": {"SIM_BANK1": 6e5, "SIM_BANK2": 4e5},
    "Hedge": {"SIM_BANK1": -6e5, "SIM_INDU1": 1e5},
    "Cars": {"SIM_INDU1": 5e5, "SIM_INDU2": 2e5},
}
TREE = pd.DataFrame({"book": ["BANKS", "Hedge", "Finance"], "parent": ["Finance", "finance", ""]})


@pytest.fixture
def prices(simulated):
    return simulated[0].iloc[:300, :5].copy()


def portfolio(held=HELD, unit="value"):
    rows = [(book, *pair) for book, own in held.items() for pair in own.items()]
    return pd.DataFrame(rows, columns=["book", "asset", unit])


def gains(prices, *books):
    return sum(prices.pct_change()[[*book]] @ pd.Series(book) for book in books).tail(250)


def plain_var(prices, *books):
    return -np.sort(gains(prices, *books))[2]


def by_book(table, column="var"):
    return table.set_index("book")[column]


def test_a_tree_adds_up_its_books(prices, desk):
    run = pipeline.forecast(
        prices, None, portfolio(), books=TREE, total=True, out=desk.out, **PLAIN
    )
    var, tree = by_book(run.latest), run.books.set_index("book")
    assert tree["depth"].to_dict() == {"total": 0, "Cars": 1, "Finance": 1, "Banks": 2, "Hedge": 2}
    assert var["total"] == pytest.approx(plain_var(prices, *HELD.values()))
    assert var["Finance"] == pytest.approx(plain_var(prices, HELD["Banks"], HELD["Hedge"]))
    alone = var["Banks"] + var["Hedge"]
    assert tree["diversification"]["Finance"] == pytest.approx(alone - var["Finance"])
    # The hedge's position in SIM_BANK1 has vanished from the sum, but not from its contribution.
    worst = gains(prices, HELD["Banks"], HELD["Hedge"]).nsmallest(3).index
    expected = -gains(prices, HELD["Hedge"])[worst] @ [0.4, 0.4, 0.2]
    assert tree["contribution_es"]["Hedge"] == pytest.approx(expected)
    assert run.day(book="total").verify().identical


@pytest.mark.parametrize("model", ["hkc", "fhs", "book-garch", "student-t"])
def test_contributions_of_children_are_the_slopes_of_their_parent(prices, desk, model):
    settings = PLAIN | {"model": model, "level": 0.95, "precision": 0.5}
    run = pipeline.forecast(prices, None, portfolio(), total=True, out=desk.out, **settings)
    parts, day = by_book(run.books, "contribution_es").dropna(), run.day(book="total")
    assert parts.sum() == pytest.approx(day.risk()["es"].item())
    if model != "book-garch":  # Its filter is fitted anew to each book.
        more = day.trade(portfolio({"total": {a: x / 100 for a, x in HELD["Cars"].items()}}))
        assert 100 * more["es_change"].item() == pytest.approx(parts["Cars"], rel=0.03)


def test_a_parent_is_backtested_like_any_book(prices, desk):
    run = pipeline.backtest(prices, None, portfolio(), total=True, days=9, out=desk.out, **PLAIN)
    realized = run.forecasts.query("book == 'total'")["realized"]
    assert realized.to_numpy() == pytest.approx(gains(prices, *HELD.values()).tail(9))
    assert by_book(run.summary, "days")["total"] == 9


def test_books_in_weights_are_added_by_their_net_assets(prices, desk):
    weights = {"A": {"SIM_BANK1": 1.0}, "B": {"SIM_INDU1": 0.5, "SIM_BANK1": 0.5}}
    forecast = partial(pipeline.forecast, prices, None, portfolio(weights, "weight"), **PLAIN)
    with pytest.raises(InputError, match="A is in weights, and needs a nav"):
        forecast(total=True, out=desk.out)
    assert not desk.out.exists()
    run = forecast(total=True, books=pd.DataFrame({"book": ["A", "B"], "nav": [3e6, 1e6]}))
    expected = plain_var(prices, {"SIM_BANK1": 0.875, "SIM_INDU1": 0.125})
    assert by_book(run.latest)["total"] == pytest.approx(expected)
    assert by_book(run.books, "standalone_var")["A"] == 0.75 * by_book(run.latest)["A"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"book": ["Banks", "X", "Y"], "parent": ["X", "Y", "X"]}, "in a circle"),
        ({"book": ["Banks"], "parent": ["Cars"]}, "'Cars' has positions"),
        ({"book": ["Banks", "banks"], "limit": [1, 2]}, "listed twice"),
        ({"book": ["Banks"], "limit": [-5]}, "above 0"),
        ({"book": ["Banks", "Cars"], "limit": ["#N/A", "5"]}, "above 0"),
        ({"book": ["Banks"], "limit": ["5%"]}, "not a percentage"),
        ({"book": ["Banks"], "nav": [1], "limit 99": [5], "es limit": [5]}, "cannot tell what"),
        ({"book": ["Banks"], "benchmark": ["DAX"]}, "'DAX' is no file, and no column"),
        ({"name": ["Banks"], "limit": [5]}, "found no header"),
    ],
)
def test_a_bad_file_of_books_is_refused(prices, rows, message):
    with pytest.raises(InputError, match=message):
        pipeline.forecast(prices, None, portfolio(), books=pd.DataFrame(rows), **PLAIN)


def test_each_book_has_its_limit_or_else_the_default(prices, desk, warnings):
    books = pd.DataFrame({"book": ["Banks", "total", "Carz"], "limit": [1e6, 1000, 1]})
    given = {"books": books, "total": True, "limit": 5000, "out": desk.out}
    run = pipeline.forecast(prices, None, portfolio(), **given, **PLAIN)
    limits = pd.Series({"Banks": 1e6, "Hedge": 5000, "Cars": 5000, "total": 1000})
    assert by_book(run.latest, "limit_use").tolist() == (by_book(run.latest) / limits).tolist()
    breaches = " ".join(desk.table("alerts").query("kind == 'limit'")["message"])
    assert [book for book in limits.index if f"of {book} is" in breaches] == [*limits.index[1:]]
    assert any("Carz, without positions" in message for message in warnings)


@pytest.mark.parametrize("nav", [None, 2e6])
@pytest.mark.parametrize("unit", ["column", "weight", "value"])
def test_relative_risk_is_that_of_the_difference(prices, desk, nav, unit):
    index = {"SIM_BANK3": 1.0} if unit == "column" else {"SIM_BANK1": 0.5, "SIM_BANK3": 0.5}
    given = pd.DataFrame({"asset": [*index], unit: [50.0 if unit == "value" else 0.5] * len(index)})
    run = pipeline.forecast(
        prices,
        portfolio=portfolio({"Banks": HELD["Banks"]}),
        benchmark="sim_bank3" if unit == "column" else given,
        books=nav and pd.DataFrame({"book": ["Banks"], "nav": [nav]}),
        out=desk.out,
        **PLAIN,
    )
    short = {asset: -(nav or 1e6) * weight for asset, weight in index.items()}
    row = run.books.set_index("book").loc["Banks vs benchmark"]
    assert row["var"] == pytest.approx(plain_var(prices, HELD["Banks"], short))
    deviation = gains(prices, HELD["Banks"], short).std(ddof=0)
    assert row["tracking_error"] == pytest.approx(deviation * 252**0.5)
    weights = run.active_weights.set_index("asset")
    assert weights["benchmark_weight"].to_dict() == pytest.approx(
        dict.fromkeys(HELD["Banks"], 0) | index
    )
    assert weights["var"].sum() == pytest.approx(row["var"])


@pytest.mark.parametrize("model", ["hkc", "historical", "book-garch"])
def test_a_book_that_equals_its_benchmark_has_no_relative_risk(prices, model):
    book = pd.DataFrame({"asset": prices.columns[:3], "value": [1e6 / 3, 1e6 / 7, 1e6 / 11]})
    index = book.assign(value=book["value"] * 0.37)
    run = pipeline.forecast(prices, None, book, benchmark=index, **PLAIN | {"model": model})
    row = run.latest.set_index("book").loc["portfolio vs benchmark"]
    assert row[["var", "es", "status"]].tolist() == [0, 0, "ok"]


def test_a_parent_is_set_against_its_childrens_benchmarks(prices, desk):
    held = {name: HELD[name] for name in ("Banks", "Cars")}
    books = pd.DataFrame({"book": [*held], "benchmark": ["SIM_BANK3", "SIM_INDU1"]})
    given = {"books": books, "total": True, "out": desk.out}
    run = pipeline.forecast(prices, None, portfolio(held), **given, **PLAIN)
    expected = plain_var(prices, *held.values(), {"SIM_BANK3": -1e6, "SIM_INDU1": -7e5})
    assert by_book(run.latest)["total vs benchmark"] == pytest.approx(expected)


def test_a_hedged_book_needs_a_nav_for_its_benchmark(prices):
    with pytest.raises(InputError, match=r"Hedge add up to -500,000.*nav"):
        pipeline.forecast(prices, None, portfolio(), benchmark="SIM_BANK3", **PLAIN)


def test_the_benchmark_may_be_a_column_of_the_portfolio(desk, hkc):
    def figures(name, *more):
        common = ["--window", 500, "--level", 0.99, "--direct", "--model", "hkc", "fhs", "--json"]
        files = [BOOKS / "prices.csv", "--sectors", BOOKS / "sectors.csv", "--out", desk.out / name]
        return json.loads(hkc(["daily", *files, "--portfolio", BOOKS / name, *common, *more])[1])

    found = figures("4c_benchmark.csv", "--benchmark", "benchmark_weight")
    relative = [row["var"] for row in found if row["book"] == "portfolio vs benchmark"]
    assert relative == pytest.approx([row["var"] for row in figures("4c_right.csv")])


def test_further_horizons_are_those_of_their_own_runs_and_are_not_tested(prices, desk):
    settings = {"model": ["fhs", "hkc"], "window": 250, "level": 0.99, "precision": 0.5}
    run = pipeline.backtest(prices, days=4, horizon=[3, 1], out=desk.out, **settings)
    one, three = (run.forecasts.query(f"horizon == {days}") for days in (1, 3))
    for rows, days in ((one, 1), (three, 3)):
        alone = pipeline.forecast(prices[:-1], horizon=days, **settings).latest
        assert rows["var"].tolist()[-2:] == alone["var"].tolist()
    outcomes = prices.pct_change(3).mean(axis=1).tail(2).tolist()
    assert three["realized"][::2].tolist() == pytest.approx(
        [*outcomes, np.nan, np.nan], nan_ok=True
    )
    assert run.summary["days"].tolist() == [4, 4]
    assert run.day(horizon=3).risk()["var"].item() == three["var"].iloc[-2]
    assert run.day(horizon=3).verify().identical
    assert run.day().horizon == 1


def test_a_daily_folder_may_gain_a_horizon(desk, hkc):
    desk.daily(as_of="2024-06-25")
    both = ["daily", desk.folder / "prices.csv", "--horizon", 1, 2, "--config", desk.config]
    assert hkc([*both, "--direct", "--as-of", "2024-06-26"])[0] == 0
    code, out, _ = hkc([*both, "--direct", "--limit", 0.001, "--json"])
    assert [(row["horizon"], row["limit"]) for row in json.loads(out) if row["model"] == "hkc"] == [
        (1, 0.001),
        (2, None),
    ]
    known = desk.table().query("horizon == 2 and model == 'fhs'")["realized"].notna()
    assert (code, known.tolist()) == (0, [True, False, False])


def test_without_the_options_there_are_no_further_rows(prices):
    run = pipeline.forecast(prices, None, portfolio(), **PLAIN)
    assert run.forecasts["book"].tolist() == [*HELD] == run.contributions["book"].unique().tolist()


class TestAfterARestatement:
    WRONG = HELD | {"Cars": {"SIM_INDU1": 5e6}, "Ghost": {"SIM_BANK3": 9e6}}

    @pytest.fixture
    def daily(self, prices, desk):
        def run(held, stop=-1, **options):
            given = {"total": True, "limit": 1e5, "out": desk.out} | options
            return pipeline.forecast(prices[:stop], None, portfolio(held), **given, **PLAIN)

        run(self.WRONG)
        return run

    def test_a_trade_starts_from_the_current_books(self, daily, prices):
        run = daily(HELD, restate=prices.index[-2].date())
        found = by_book(run.day().trade(portfolio({"Cars": {"SIM_INDU1": 1}})), "var_before")
        expected = plain_var(prices[:-1], HELD["Cars"]), plain_var(prices[:-1], *HELD.values())
        assert found.tolist() == pytest.approx(expected)

    def test_a_book_that_was_a_mistake_is_withdrawn(self, daily, prices, desk):
        run = daily(HELD, restate=prices.index[-2].date())
        ghost = run.latest.set_index("book").loc["Ghost"]
        assert ghost[["current", "restated_var", "limit_use"]].tolist() == ["withdrawn", 0, 0]
        assert "Ghost" not in {*run.books["book"], *run.contributions["book"]}
        assert run.day(book="Ghost", original=True).verify().identical
        daily(HELD | {"Cars": self.WRONG["Cars"]}, stop=None)
        alerts = desk.table("alerts").groupby("kind")["message"].sum()
        assert "of Ghost is restated as 0" in alerts["correction"]
        assert "SIM_INDU1 (10 times)" in alerts["change"]
        assert "Ghost" not in alerts["change"]


def test_the_legs_of_a_transfer_bring_their_new_asset(prices):
    prices.iloc[:-100, 2] = np.nan
    day = pipeline.forecast(prices, None, portfolio(), **PLAIN).day()
    legs = {"Banks": {"SIM_BANK3": 3e5}, "Cars": {"SIM_BANK3": -3e5}}
    both, alone = (day.trade(portfolio(own)) for own in (legs, {"Banks": legs["Banks"]}))
    assert both["var_change"][0] == alone["var_change"][0] > 0


def test_an_asset_has_one_currency_in_all_books_benchmarks_and_trades(prices, desk):
    book = portfolio({"Home": {"SIM_INDU1": 1e6}, "Abroad": {"SIM_BANK1": 1e6}})
    given = {"fx": ROOT / "data/mixed/fx.csv", "base_currency": "EUR", "benchmark": "SIM_BANK1"}
    run = pipeline.forecast(prices, None, book.assign(currency=["EUR", "USD"]), **given, **PLAIN)
    assert by_book(run.latest)["Abroad vs benchmark"] == pytest.approx(0, abs=1e-6)
    with pytest.raises(InputError, match="holds SIM_BANK1 in USD"):
        run.day().trade(portfolio({"Home": {"SIM_BANK1": 1}}))


def test_a_book_without_a_benchmark_does_not_get_another(prices, desk, warnings):
    forecast = partial(pipeline.forecast, prices, out=desk.out, **PLAIN)
    book = portfolio({"A": {"SIM_BANK1": 1.0}, "B": {"SIM_BANK2": 1.0}}, "weight")
    with pytest.raises(InputError, match="for A, but none for 'B'"):
        forecast(portfolio=book, benchmark=book[:1])
    run = forecast(portfolio=book.assign(benchmark=[1.0, None]), benchmark="benchmark")
    assert run.latest["book"].tolist() == ["A", "B", "A vs benchmark"]
    assert any("B has nothing in its benchmark" in message for message in warnings)


def test_a_closed_book_has_no_relative_risk(prices):
    book = portfolio({"Banks": HELD["Banks"], "Closed": {"SIM_BANK1": 0}})
    run = pipeline.forecast(prices, None, book, benchmark="SIM_BANK3", **PLAIN)
    assert by_book(run.latest)["Closed vs benchmark"] == 0


def test_a_correction_follows_the_breach_of_a_rule(prices, desk):
    given = PLAIN | {"rules": "ucits", "out": desk.out, "precision": 0.5}
    pipeline.forecast(prices, None, {"SIM_BANK1": 3}, **given)
    pipeline.forecast(prices, None, {"SIM_BANK1": 0.3}, restate=prices.index[-1].date(), **given)
    breach, correction = desk.table("alerts").itertuples()
    assert (breach.kind, correction.kind) == ("rule", "correction")
    assert breach.id in correction.message
