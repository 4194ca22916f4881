"""Whatever an operator does, nothing that was said of an earlier day changes or vanishes."""

import random
from contextlib import suppress

import pandas as pd
import pytest

import pipeline
from pipeline.store.facts import FACTS
from pipeline.store.folder import Store
from tests.pipeline.store.test_folder import before_each_write

STEPS = 16
DESKS = {"Banks": "SIM_BANK1", "Hedge": "SIM_BANK2", "Cars": "SIM_BANK3"}
FIGURES = ["as_of", "book", "model", "level", "horizon", "var", "es"]


class Killed(BaseException):
    pass


class Operator:
    """Changes one or two things, and then runs a night, a restatement or a rerun."""

    def __init__(self, prices, folder, seed):
        self.prices, self.folder, self.draw = prices.copy(), folder, random.Random(seed)
        self.row, self.first = len(prices) - 2 * STEPS - 1, len(prices) - 2 * STEPS - 1
        self.values = dict(zip(DESKS, (1e6, -4e5, 7e5), strict=True))
        tree = {"book": [*DESKS], "parent": ["A", "A", "B"], "nav": 2e6, "limit": 3e4}
        self.books = pd.DataFrame(tree)
        self.fees = dict.fromkeys(DESKS, 0.0)
        self.settings = {"model": "historical", "window": 250, "level": 0.99, "precision": 0.5}
        self.settings |= {"scenarios": 1024, "rules": ("basel", "ucits")[seed % 2]}

    def change(self):
        draw, desk = self.draw, self.draw.choice([*DESKS])
        own = self.books["book"] == desk
        match draw.randrange(8):
            case 0 if desk != "Banks":  # It closes, or opens again.
                self.values[desk] = 0 if self.values[desk] else 5e5
            case 1:
                self.values[desk] *= draw.choice([0.7, 1.5])
            case 2:
                self.books.loc[own, "parent"] = draw.choice("AB")
            case 3 | 4 as which:
                self.books.loc[own, ("nav", "limit")[which - 3]] *= draw.choice([0.2, 3])
            case 5:
                self.settings |= {"window": draw.choice([250, 260]), "seed": draw.randrange(3)}
            case 6:
                self.prices.iloc[draw.randint(self.first, self.row), draw.randrange(3)] *= 0.97
            case 7:
                self.fees[desk] += 50

    def act(self):
        """Gives the first day that was restated, and the day of the run."""
        draw, dates, restate = self.draw, self.prices.index, None
        kind = draw.choice(["night", "night", "night", "restatement", "restatement", "rerun"])
        self.row += draw.choice([1, 1, 2]) if kind == "night" else 0
        row = (
            self.row
            if draw.random() < 0.75 or kind == "night"
            else draw.randint(self.first, self.row)
        )
        if kind == "restatement":
            restate = dates[draw.randint(self.first, row)]
        writes = iter(range(draw.randrange(60) if draw.random() < 0.3 else 10**6))

        def kill():
            if next(writes, None) is None:
                raise Killed

        with before_each_write(kill), suppress(Killed):
            self.run(dates[row], restate)
        return restate, dates[row]

    def run(self, as_of, restate=None):
        held = {name: value for name, value in self.values.items() if value}
        book = pd.DataFrame(
            {"book": [*held], "asset": map(DESKS.get, held), "value": held.values()}
        )
        # A future whose statement has only that night's price, which may be a cent out.
        price = self.prices.loc[as_of, DESKS["Banks"]] + self.draw.choice([1, 1, 1.01])
        future = {"book": "Banks", "asset": "F", "type": "future", "underlying": DESKS["Banks"]}
        future |= {"quantity": 10, "multiplier": 10, "price": price}
        book = pd.concat([book.assign(type="stock"), pd.DataFrame([future])], ignore_index=True)
        returns = self.prices.pct_change()[self.first :]
        pnl = pd.concat(
            pd.DataFrame({"book": name, "actual": value * returns[DESKS[name]] - self.fees[name]})
            for name, value in held.items()
        )
        given = {"books": self.books, "pnl": pnl.reset_index(), "total": True, "restate": restate}
        return pipeline.forecast(
            self.prices, None, book, as_of=as_of, out=self.folder, **self.settings, **given
        )


def said(folder):
    """Every version of every fact, and the documented tables. A killed run's entry counts too."""
    store = Store(folder)
    versions = {name: store.record.versions(fact) for name, fact in FACTS.items()}
    names = "forecasts", "restatements", "stressed_var", "rules", "traffic_light"
    return versions, {name: store.views.table(name) for name in names}


def assert_among(then, now, name):
    """Each of the rows is still there, and has kept every value that it had."""
    for known, rows in then.groupby(then.notna().apply(tuple, axis=1)) if len(then) else ():
        columns = then.columns[[*known]]
        found = rows[columns].merge(now[columns].drop_duplicates(), "left", indicator=True)
        assert (found["_merge"] == "both").all(), name


def assert_only_added_to(before, after):
    for name, then in before.items():
        last = then["entry"].max() if len(then) else 0
        now = after[name]
        pd.testing.assert_frame_equal(now[now["entry"] <= last].reset_index(drop=True), then)
        assert now.groupby(FACTS[name].identity)["entry"].is_monotonic_increasing.all()
        assert now["cause"].str.len().gt(0).all()
        assert now["run"].notna().all()


def assert_the_last_is_current(versions, tables):
    def last(name):
        return versions[name].drop_duplicates(FACTS[name].identity, keep="last")

    stressed = tables["stressed_var"].query("current")
    figures = pd.concat([tables["forecasts"], tables["restatements"]])
    figures = figures.drop_duplicates(FIGURES[:5], keep="last")[FIGURES]
    for name, shown in {"stressed_var": stressed, "rules": tables["rules"]}.items():
        assert len(shown) == len(last(name))
        assert_among(last(name)[[*FACTS[name].columns]], shown, name)
    assert_among(last("forecasts")[FIGURES], figures, "forecasts")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_only_adds_to_the_record(desk, simulated, seed):
    operator = Operator(simulated[0].iloc[-330:, :3], desk.out, seed)
    operator.run(operator.prices.index[operator.row])
    versions, tables = said(desk.out)
    for _ in range(STEPS):
        for _ in range(operator.draw.randrange(3)):
            operator.change()
        newest = tables["forecasts"]["as_of"].max()
        restate, as_of = operator.act()
        later_versions, later_tables = said(desk.out)
        assert_only_added_to(versions, later_versions)
        assert_the_last_is_current(later_versions, later_tables)
        # A corrected P&L is the one figure of the forecasts that a later file replaces.
        published = tables["forecasts"].drop(columns="actual_pnl")
        # An outcome that had no marks may still get them.
        is_revalued = published["realized"] == published["realized_model"]
        published.loc[is_revalued & published["book"].ne("Hedge"), ["realized", "hit", "pit"]] = (
            None
        )
        assert_among(published, later_tables["forecasts"], "forecasts")
        assert_among(tables["restatements"], later_tables["restatements"], "restatements")
        stressed = tables["stressed_var"].drop(columns="current")
        assert_among(stressed, later_tables["stressed_var"], "stressed_var")
        for name in ("rules", "stressed_var"):
            days = tables[name]["as_of"]
            stands = (days < newest) & ~days.between(restate or pd.Timestamp.max, as_of)
            assert_among(tables[name][stands], later_tables[name], name)
        closed = later_versions["books"].query("as_of < @newest")
        new = closed[closed["entry"] > versions["books"]["entry"].max()]
        was = versions["books"].query("book in @DESKS")
        was = was.drop_duplicates(["as_of", "book"], keep="last")
        terms = ["as_of", "book", "parent", "nav", "limit"]
        assert_among(new[terms].merge(was[terms[:2]]), was, "books")
        assert restate or new.empty
        versions, tables = later_versions, later_tables
    run = operator.run(operator.prices.index[operator.row])
    for name, table in said(desk.out)[1].items():
        if len(table):
            pd.testing.assert_frame_equal(desk.table(name), table, obj=name)
    assert run.versions("forecasts")["restatement"].max() > 0
    day = ["as_of", "book", "horizon"]
    rest = run.unexplained.groupby(day)["unexplained"].sum().rename("rest")
    marked = run.forecasts.join(rest, day, how="inner")
    assert len(marked) > 0
    gaps = marked["realized"] - marked["realized_model"]
    assert gaps.to_numpy() == pytest.approx(marked["rest"].to_numpy(), abs=1e-6)
