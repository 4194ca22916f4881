"""Replays, shocks, trades and marginal figures, against plain arithmetic on the prices."""

import json

import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline import InputError
from pipeline.analysis import trades
from tests.samples import ROOT

PLAIN = {"model": "historical", "window": 250, "level": 0.99}
HELD = pd.Series({"SIM_BANK1": 6e5, "SIM_BANK2": -2e5, "SIM_INDU1": 2e5}, name="value")


@pytest.fixture(scope="module")
def prices(simulated):
    return simulated[0]


@pytest.fixture(scope="module")
def run(simulated):
    return pipeline.forecast(
        *simulated, HELD, crisis={"Our winter": "2018-01-15:2018-02-20"}, **PLAIN
    )


@pytest.fixture(scope="module")
def returns(prices):
    return prices.pct_change().tail(250)


def plain_var(returns, held):
    return -np.sort(returns[held.index] @ held)[2]


def test_a_replay_from_long_before_the_window_is_the_prices_own_move(run, prices, hkc):
    expected = (prices.loc["2018-02-20"] / prices.loc["2018-01-12"] - 1)[HELD.index] @ HELD
    for period in ("2018-01-15:2018-02-20", "2018-01-13:2018-02-20", "winter"):
        found = run.day().replay(period)
        assert (found.gain, found.estimated) == (pytest.approx(expected), 0)
    assert run.scenarios.set_index("scenario")["gain"]["Our winter"] == pytest.approx(expected)
    (row,) = json.loads(hkc(["scenario", run.path, "--replay", "2019-03-04", "--json"])[1])
    assert (row["book"], row["scenario"]) == ("portfolio", "2019-03-04")
    assert row["gain"] == pytest.approx(prices.pct_change().loc["2019-03-04", HELD.index] @ HELD)


def test_the_worst_periods_are_those_of_all_history(run, prices):
    for kind, days in (("worst day", 1), ("worst ten days", 10)):
        gains, found = (
            prices.pct_change(days)[HELD.index] @ HELD,
            run.scenarios[run.scenarios["kind"] == kind],
        )
        assert (found["end"].iloc[0], len(found)) == (gains.idxmin(), 5)
        assert found["gain"].to_numpy() == pytest.approx(gains[found["end"]])
        assert np.diff(np.sort(prices.index.get_indexer(found["end"]))).min() >= days
        assert run.day().replay(found["scenario"].iloc[1]).gain == pytest.approx(
            found["gain"].iloc[1]
        )
    assert "Lehman" not in set(run.scenarios["scenario"])


def test_what_did_not_exist_is_estimated_from_the_rest(prices):
    late = prices.assign(NEW=(prices["SIM_BANK1"] ** 2 / prices["SIM_INDU1"] ** 0.5).tail(300))
    day = pipeline.forecast(late, None, {"NEW": 0.3, "SIM_UTIL1": -0.7}, **PLAIN).day()
    found, moved = day.replay("Covid"), prices.loc["2020-03-23"] / prices.loc["2020-02-19"]
    changes = found.moves.set_index("factor")
    expected = 2 * np.log(moved["SIM_BANK1"]) - 0.5 * np.log(moved["SIM_INDU1"])
    assert np.log1p(changes["change"]["NEW"]) == pytest.approx(expected, abs=0.02)
    assert changes.index[changes["estimated"]].tolist() == ["NEW"]
    assert found.estimated == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("shocks", "gain"),
    [
        ("sim_bank1=-10%", -6e4),
        (["SIM_BANK2=+5%", "banks=-10%"], -7e4),
        ({"Industry": "-100%", "SIM_UTIL1": "3%"}, -2e5),
    ],
)
def test_a_shock_moves_what_it_names_and_nothing_else(run, shocks, gain):
    assert run.day().shock(shocks).gain == pytest.approx(gain)


def test_a_propagated_shock_follows_the_regression(run, returns):
    moves = np.log1p(returns)
    betas = moves.cov()["SIM_BANK3"] / moves["SIM_BANK3"].var()
    found = run.day().shock("SIM_BANK3=-20%", propagate=True)
    assert found.gain == pytest.approx((0.8**betas - 1)[HELD.index] @ HELD, rel=1e-4)
    assert found.estimated == pytest.approx(1)


@pytest.mark.parametrize("model", ["hkc", "gaussian", "book-garch"])
def test_every_model_propagates_by_its_own_dependence(simulated, model):
    day = pipeline.forecast(*simulated, HELD, **PLAIN | {"model": model}).day()
    moves = day.shock("SIM_BANK3=-10%", propagate=True).moves.set_index("factor")["change"]
    assert -0.12 < moves["SIM_BANK1"] < moves["SIM_UTIL1"] < 0


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda day: day.replay("Lehman"), "does not cover 2008-09-15.*from 2018"),
        (lambda day: day.replay("2024-07-01:2024-08-01"), "does not cover"),
        (lambda day: day.replay("2020-03-07"), "no returns for 2020-03-07"),
        (lambda day: day.replay("2020-03-09:2020-03-02"), "ends before it begins"),
        (lambda day: day.replay("tulips"), "Choose from Black Monday"),
        (lambda day: day.shock("SIM_BANK1=-10"), "with a unit"),
        (lambda day: day.shock("SIM_BANK1=-120%"), "to 0 or below"),
        (lambda day: day.shock("SIM_BANK1=-100%", propagate=True), "no log return"),
        (lambda day: day.shock("SIM_BANK9=-10%"), "Did you mean"),
        (lambda day: day.shock("USD:10Y=+50bp"), "no asset, sector, currency or curve"),
        (lambda day: day.shock(["Banks=1%", "banks=2%"]), "only one for each name"),
        (lambda day: day.trade({"SIM_BANK1": 0.1}), "has no nav"),
    ],
)
def test_a_question_without_an_answer_says_why(run, ask, message):
    with pytest.raises(InputError, match=message):
        ask(run.day())


def test_a_trade_adds_to_its_book_and_to_all_above_it(prices, returns, desk, hkc):
    books = pd.DataFrame({"book": ["A", "A", "B"], "asset": HELD.index, "value": HELD.to_numpy()})
    given = {"total": True, "limit": 2e4, "benchmark": "SIM_UTIL1", "out": desk.out}
    published = pipeline.forecast(prices, None, books, **given, **PLAIN).latest.set_index("book")
    (trade := desk.folder / "trade.csv").write_text("book,asset,quantity\nb,SIM_BANK1,-1000\n")
    code, out, _ = hkc(["what-if", desk.out, "--trade", trade, "--json"])
    found = pd.DataFrame(json.loads(out)["risk"]).set_index("book")
    sold = pd.Series({"SIM_BANK1": -1000 * prices["SIM_BANK1"].iloc[-1]})
    after = {"B": HELD[2:].add(sold, fill_value=0), "total": HELD.add(sold, fill_value=0)}
    for name, held in [*after.items()]:
        after[f"{name} vs benchmark"] = pd.concat([held, pd.Series({"SIM_UTIL1": -held.sum()})])
    expected = {name: plain_var(returns, held) for name, held in after.items()}
    assert (code, found["var"].to_dict()) == (0, pytest.approx(expected))
    assert found["var_before"].tolist() == published["var"][found.index].tolist()
    assert found["limit_use"].tolist() == (found["var"] / 2e4).tolist()
    assert "var_change" in hkc(["what-if", desk.out, "--trade", trade])[1]


def test_a_small_trade_is_not_lost_in_the_sampling_error(simulated):
    day = pipeline.forecast(*simulated, HELD, **PLAIN | {"model": "hkc"}).day()
    found = day.trade(pd.Series({"SIM_INDU1": 100.0}, name="value")).iloc[0]
    slope = day.contributions().set_index("asset")["es"]["SIM_INDU1"] / HELD["SIM_INDU1"]
    assert found["var_before"] == day.risk()["var"].item()
    assert found["es_change"] == pytest.approx(100 * slope, rel=0.02)
    assert found["es_change"] < found["es_se"]


def test_marginal_figures_and_the_best_hedge(run, returns):
    day = run.day()
    found = day.marginals().set_index("asset")
    assert found["var_without"].to_dict() == pytest.approx(
        {asset: plain_var(returns, HELD.drop(asset)) for asset in HELD.index}
    )
    assert found["marginal_var"] @ HELD == pytest.approx(day.risk()["var"].item())
    amounts = -returns.apply(lambda own: own.cov(returns[HELD.index] @ HELD) / own.var())
    left = {a: plain_var(returns, HELD.add(amounts[[a]], fill_value=0)) for a in returns}
    best = day.hedges().iloc[0]
    assert best["asset"] == min(left, key=left.get)
    assert best[["amount", "var"]].tolist() == pytest.approx(
        [amounts[best["asset"]], min(left.values())]
    )


class TestAMixedBook:
    """Each shock against a run whose last day's market data have moved by just that much."""

    FOLDER = ROOT / "data" / "mixed"

    @classmethod
    def forecast(cls, prices, change=lambda files: None):
        names = "fx", "zeros_eur", "zeros_usd", "volatilities", "spreads"
        files = {n: pd.read_csv(cls.FOLDER / f"{n}.csv", index_col=0) for n in names}
        change(files := files | {"prices": prices.copy()})
        book = pd.read_csv(cls.FOLDER / "portfolio.csv").query("type != 'future'")
        return pipeline.forecast(
            files["prices"],
            portfolio=book,
            base_currency="EUR",
            zero_curve={"EUR": files["zeros_eur"], "USD": files["zeros_usd"]},
            **{name: files[name] for name in ("fx", "volatilities", "spreads")},
            **PLAIN,
        )

    @pytest.fixture(scope="class")
    @classmethod
    def today(cls, prices):
        return cls.forecast(prices)

    @pytest.mark.parametrize(
        ("shock", "file", "columns", "move"),
        [
            ("SIM_BANK1=-10%", "prices", ["SIM_BANK1"], lambda x: x * 0.9),
            ("USD=+5%", "fx", ["EURUSD"], lambda x: x / 1.05),
            ("EUR=+5%", "fx", ["EURUSD"], lambda x: x * 1.05),
            ("usd=+50bp", "zeros_usd", slice(None), lambda x: x + 0.5),
            ("EUR:120M=-0.25%", "zeros_eur", ["10Y"], lambda x: x - 0.25),
            ("BBB=+100bp", "spreads", ["BBB"], lambda x: x + 1),
            ("vol:SIM_BANK1=+20%", "volatilities", ["SIM_BANK1"], lambda x: x * 1.2),
        ],
    )
    def test_a_shock_is_a_full_revaluation(self, today, prices, shock, file, columns, move):
        def change(files):
            last = files[file].index[-1]
            files[file].loc[last, columns] = move(files[file].loc[last, columns])

        gain = (
            self.forecast(prices, change).positions["value"].sum() - today.positions["value"].sum()
        )
        assert today.day().shock(shock).gain == pytest.approx(gain, rel=2e-3)

    def test_a_trade_must_know_the_currency_of_what_is_held(self, today):
        with pytest.raises(InputError, match="holds SIM_UTIL1 in USD"):
            today.day().trade(pd.Series({"SIM_UTIL1": -100}, name="quantity"))

    def test_closing_a_position_leaves_the_var_without_it(self, today):
        put = pd.read_csv(self.FOLDER / "portfolio.csv").query("type == 'put'")
        after = today.day().trade(put.assign(quantity=-put["quantity"]))["var"].item()
        assert after == pytest.approx(
            today.day().marginals().set_index("asset")["var_without"]["Bank put"]
        )


def test_a_replay_counts_a_price_below_zero(prices):
    prices = prices.copy()
    before = prices.loc["2020-04-17", "SIM_INDU1"]
    prices.loc["2020-04-20", "SIM_INDU1"] = -2 * before
    run = pipeline.forecast(prices, None, {"SIM_INDU1": 1}, **PLAIN)
    assert run.day().replay("2020-04-20").gain == pytest.approx(-3)
    assert run.scenarios.query("kind == 'worst day'")["gain"].min() == pytest.approx(-3)


def test_a_trade_on_fewer_scenarios_starts_from_the_published_figure(simulated, monkeypatch):
    day = pipeline.forecast(*simulated, HELD, **PLAIN | {"model": "hkc"}).day()
    sale = pd.Series({"SIM_BANK1": -3e5}, name="value")
    full = day.trade(sale).iloc[0]
    monkeypatch.setattr(trades, "_MOST_FACTORS", 1)
    quick = day.trade(sale).iloc[0]
    assert quick["var_before"] == full["var_before"]
    assert full["var"] != quick["var"] == pytest.approx(full["var"], rel=0.03)
    assert day.trade(-HELD)["var"].item() == 0


def test_a_replay_across_a_suspension_takes_the_two_closes(prices):
    prices = prices.copy()
    prices.loc["2020-03-02":"2020-03-13", "SIM_BANK1"] = np.nan
    prices.loc["2020-03-14":, "SIM_BANK1"] /= 2
    run = pipeline.forecast(prices, None, {"SIM_BANK1": 1}, **PLAIN)
    expected = prices.loc["2020-03-23", "SIM_BANK1"] / prices.loc["2020-02-19", "SIM_BANK1"] - 1
    found = run.day().replay("covid")
    assert (found.gain, found.estimated) == (pytest.approx(expected), 0)
    assert run.scenarios.set_index("scenario")["gain"]["Covid crash"] == pytest.approx(expected)


def test_a_period_may_end_in_the_holidays_between_two_years(run, prices):
    expected = (prices.loc["2022-12-30"] / prices.loc["2021-12-31"] - 1)[HELD.index] @ HELD
    assert run.day().replay("2022-01-01:2022-12-31").gain == pytest.approx(expected)
