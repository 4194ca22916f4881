"""The headline model, on markets whose risk is known."""

from datetime import date
from itertools import count

import numpy as np
import pytest
from scipy import stats

import pipeline
from pipeline.engine.simulator import Simulator
from pipeline.market.factors import RiskFactor, Tenor
from pipeline.models.catalogue import model_named
from pipeline.models.clusters import Grouping, labels_of
from pipeline.models.margins.asset_margin import diagnose
from pipeline.models.model import Sample
from pipeline.models.window import FittedWindow, Window, fit_windows
from pipeline.scenarios.source import Sampling
from tests.pipeline.engine.books import linear_book
from tests.samples import BOOKS

DAY, DAYS, DF = date(2024, 6, 28), 1158, 6
T_VAR = stats.t.isf(0.01, DF) * np.sqrt(1 - 2 / DF)
KEYS = count()


class Fitted:
    """`changes` has a column for each factor: simple returns, or differences of rates."""

    def __init__(self, changes, factors=None, name="hkc"):
        self.factors = tuple(factors or (RiskFactor(f"S{i:03}") for i in range(changes.shape[1])))
        pairs = zip(self.factors, changes.T, strict=True)
        window = Window(
            DAY, self.factors, np.array([np.log1p(x) if f.in_logs else x for f, x in pairs])
        )
        model = model_named(name)
        self.fitted = FittedWindow(str(next(KEYS)), window, *fit_windows([(window, model.margins)]))
        given = [(f"sector {i % 3}",) for i in range(len(self.factors))]
        self.labels = labels_of(self.fitted, given, Grouping("average", None, None))
        sample = Sample(self.fitted.scores, window.assets, self.labels, self.factors)
        self.source = model.source(self.fitted, model.fit(sample) if model.has_copula else None)

    def distribution(self, exposure, horizon=1, seed=0, tilt=True):
        amounts = np.zeros(len(self.factors))
        amounts[list(exposure)] = list(exposure.values())
        book = linear_book(self.factors, amounts)
        return Simulator(self.source, Sampling(seed, horizon, 8192, tilt=tilt)).distribution(book)

    def var(self, exposure, horizon=1):
        return self.distribution(exposure, horizon).risk(0.01).var


def noise(rng, *shape):
    return rng.standard_t(DF, shape) * np.sqrt(1 - 2 / DF)


def stocks(rng, n, days=DAYS):
    return 0.01 * noise(rng, days, 1) * rng.uniform(0.6, 1.4, n) + 0.015 * noise(rng, days, n)


def replica(n):
    """Of the index in column n."""
    return dict.fromkeys(range(n), 1 / n) | {n: -1.0}


@pytest.mark.parametrize(
    ("book", "prices", "low", "high"),
    [
        ("1_concentrated", "prices", 70_000, 82_000),
        ("1_concentrated", "prices_3col", 70_000, 82_000),
        ("2_pair", "prices", 6_000, 7_400),
        ("3_replica", "prices", 0, 3),
    ],
)
def test_concentrated_paired_and_riskless_books(book, prices, low, high):
    files = (BOOKS / f"{name}.csv" for name in (prices, "sectors", book))
    run = pipeline.forecast(*files, window=500, level=0.99, model="hkc")
    assert low < run.forecasts["var"].item() < high
    assert run.forecasts["status"].item() == "ok"
    assert run.day().verify().identical


@pytest.mark.parametrize(("n", "gap"), [(1, 1e-3), (20, 1e-4), (20, 2e-3), (20, 5e-3), (90, 4e-3)])
def test_share_classes_have_the_risk_of_their_gap(n, gap):
    """The wider gaps leave more than a regression may, so the correlations must keep them."""
    rng = np.random.default_rng(n)
    x = stocks(rng, n)
    model = Fitted(np.c_[x, x[:, 0] + gap * noise(rng, DAYS)])
    assert model.source.covariance.is_explained.sum() == (gap < 3e-3)
    assert 0.85 < model.var({0: 1.0, n: -1.0}) / (gap * T_VAR) < 1.25


@pytest.mark.parametrize(
    ("members", "others", "days", "most"),
    [(12, 0, 500, 0.001), (90, 10, 500, 0.01), (10, 140, 100, 0.001), (150, 0, 100, 0.15)],
)
def test_an_index_less_its_members_has_next_to_no_risk(members, others, days, most):
    """With more members than days, the data cannot tell the index's weights."""
    x = stocks(np.random.default_rng(1), members + others, days)
    model = Fitted(np.insert(x, members, x[:, :members].mean(axis=1), axis=1))
    assert np.flatnonzero(model.source.covariance.is_explained).tolist() == [members]
    index = model.var({members: 1.0})
    assert index == pytest.approx(T_VAR * x[:, :members].mean(axis=1).std(), rel=0.1)
    assert index == pytest.approx(model.var(dict.fromkeys(range(members), 1 / members)), rel=0.01)
    assert model.var(replica(members)) < most * index


@pytest.mark.parametrize("horizon", [1, 5])
def test_a_duplicate_is_its_original_even_within_an_index(horizon):
    x = stocks(np.random.default_rng(2), 7)
    x = np.c_[x, x[:, 0]]
    model = Fitted(np.c_[x, x.mean(axis=1)])
    alone = model.var({0: 1.0}, horizon)
    assert model.var({7: 1.0}, horizon) == pytest.approx(alone, rel=1e-4)
    assert abs(model.var({0: 1.0, 7: -1.0}, horizon)) < 1e-5 * alone
    # The index is rebalanced each day and the book is not, which is a little risk over several.
    assert abs(model.var(replica(8), horizon)) < (1e-4 if horizon == 1 else 0.05) * alone


@pytest.mark.parametrize("name", ["hkc", "normal-covariance"])
def test_the_scenarios_have_the_covariance(name):
    rng = np.random.default_rng(4)
    model = Fitted(stocks(rng, 9), name=name)
    for weights in (np.ones(9), *rng.normal(size=(4, 9))):
        found = model.distribution(dict(enumerate(weights)), seed=1, tilt=False).volatility
        wanted = np.sqrt(weights @ model.source.covariance.matrix @ weights)
        assert found == pytest.approx(wanted, rel=0.04 if name == "hkc" else 0.003)


def test_the_tilt_changes_nothing_but_the_error_and_that_is_stated_truly():
    model, book = Fitted(stocks(np.random.default_rng(5), 9)), {0: 1.0, 1: 1.0, 5: 0.5, 7: -0.3}
    tilted, plain = (
        np.array([model.distribution(book, 1, seed, tilt).risk(0.01) for seed in range(1, 25)])
        for tilt in (True, False)
    )
    assert tilted[:, :2].mean(axis=0) == pytest.approx(plain[:, :2].mean(axis=0), rel=0.015)
    assert tilted[:, 0].std() < plain[:, 0].std()
    assert 0.6 < tilted[:, 0].std() / tilted[:, 2].mean() < 1.6


def test_a_stress_hits_an_index_as_it_hits_the_members():
    x = stocks(np.random.default_rng(6), 9)
    changes = Fitted(np.c_[x, x.mean(axis=1)]).source.stressed(Sampling(scenarios=2048), [1], 0.01)
    assert changes[[1, 4, 7]].mean() < changes[[2, 5, 8]].mean() < -0.005
    assert changes[9] == pytest.approx(changes[:9].mean(axis=0), abs=1e-5)


def test_other_volatilities_scale_the_risk_and_keep_the_dependence():
    rng = np.random.default_rng(7)
    x = stocks(rng, 6)
    model, wilder, book = Fitted(x), Fitted(2 * x), {0: 1.0, 1: 1.0}
    unrelated = Fitted(rng.permuted(x, axis=0)).distribution(book).volatility
    before = model.var(book)
    assert unrelated < 0.95 * model.distribution(book).volatility
    model.source = model.source.with_margins(wilder.source.margins)
    assert model.var(book) == pytest.approx(2 * before, rel=1e-3)


@pytest.mark.parametrize("share", [0.3, 0.4])
def test_a_thinly_traded_price_is_named_and_keeps_its_risk(share):
    rng = np.random.default_rng(8)
    long = np.log1p(stocks(rng, 6, 100_000))
    for i in range(3):  # The next trade catches up.
        traded = np.where(rng.random(len(long)) > share, np.arange(len(long)), 0)
        long[:, i] = np.diff(long[:, i].cumsum()[np.maximum.accumulate(traded)], prepend=0)
    long = np.expm1(long)
    model = Fitted(long[-DAYS:])
    assert model.fitted.thin == ["S000", "S001", "S002"]
    ratios = [model.var({i: 1.0}) / -np.quantile(long[:, i], 0.01) for i in range(3)]
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_a_money_fund_earns_its_interest():
    rng = np.random.default_rng(9)
    model = Fitted(np.c_[stocks(rng, 3), 2e-4 + 1e-5 * noise(rng, DAYS)])
    assert model.var({3: 1.0}) == pytest.approx(T_VAR * 1e-5 - 2e-4, rel=0.05)
    assert model.distribution({3: 1.0}, 10).quantile(np.array([0.5])) == pytest.approx(
        2e-3, rel=0.02
    )


def test_days_without_memory_add_up_as_the_square_root():
    model = Fitted(stocks(np.random.default_rng(10), 6))
    for book in ({0: 1.0}, {0: 1.0, 1: -1.0}, dict.fromkeys(range(6), 1.0)):
        days, day = (model.distribution(book, h, tilt=False).volatility for h in (10, 1))
        assert days / day == pytest.approx(np.sqrt(10), rel=0.08)


@pytest.mark.parametrize("n", [1, 15])
def test_over_ten_days_a_market_that_closes_early_catches_up(n):
    """Tokyo's day holds a quarter of the world's news of that date, and the rest of the last."""
    rng = np.random.default_rng(11)
    early, late = 0.01 * noise(rng, 2, 40_000, 1) * np.array([0.5, 0.75**0.5])[:, None, None]
    world = np.hstack([(early + late).repeat(n, 1), (early + np.roll(late, 1)).repeat(n, 1)])
    long = world + 0.005 * np.sqrt(n) * noise(rng, 40_000, 2 * n)
    model = Fitted(long[-DAYS:])
    for sign in (1, -1):
        weights = np.repeat([1.0, sign], n)
        true = (long @ weights).reshape(-1, 10).sum(axis=1).std()
        book = dict(enumerate(weights))
        assert model.distribution(book, 10).volatility == pytest.approx(true, rel=0.15)
        assert np.sqrt(10) * model.distribution(book).volatility != pytest.approx(true, rel=0.15)


@pytest.fixture(scope="module")
def mixed():
    """Stocks, their volatilities, a curve with an interpolated tenor, and three currencies."""
    rng = np.random.default_rng(12)
    prices = stocks(rng, 3)
    volatilities = np.expm1(-2 * prices[:, :2] + 0.03 * (rng.exponential(size=(DAYS, 2)) - 1))
    ends = np.round(5e-4 * noise(rng, DAYS, 1) + 2e-4 * noise(rng, DAYS, 2), 4)
    currencies = np.c_[0.005 * noise(rng, DAYS), np.zeros((DAYS, 2))]
    currencies[[300, 900], 2] = 1e-3, -1e-3
    factors = [
        *map(RiskFactor, "ABC"),
        *(RiskFactor(name, "volatility") for name in "AB"),
        *(RiskFactor("USD", "zero rate", Tenor(years, "Y")) for years in (2, 10, 6)),
        *(RiskFactor(name, "exchange rate") for name in ("EUR", "PEG", "SLIPS")),
    ]
    return np.c_[prices, volatilities, ends, ends.mean(axis=1), currencies], factors


@pytest.mark.parametrize("name", ["hkc", "hkc-frank", "student-t", "fhs", "book-garch"])
def test_every_model_takes_every_class_of_factor(mixed, name):
    model = Fitted(*mixed, name)
    groups = [path[0] for path in model.labels[3:]]
    assert groups == ["Volatilities"] * 2 + ["USD rates"] * 3 + ["Exchange rates"] * 3
    assert not any(margin.stale.any() for margin in model.fitted.margins)
    assert np.isnan([diagnose(margin)["p_uniform"] for margin in model.fitted.margins]).sum() == 1
    for horizon in (1, 3):
        for column in (0, 5, 8):
            deviation = model.distribution({column: 1.0}, horizon).volatility
            assert deviation == pytest.approx(mixed[0][:, column].std() * horizon**0.5, rel=0.08)
        assert abs(model.var({9: 1.0}, horizon)) < 1e-30
        assert abs(model.var({10: 1.0}, horizon)) < 1e-3


def test_volatilities_jump_upward_and_against_prices_and_a_tenor_stays_interpolated(mixed):
    model = Fitted(*mixed)
    assert model.var({3: -1.0}) > 1.15 * model.var({3: 1.0})
    hedge = np.array([2.0, 1.0])
    found = model.distribution({0: 2.0, 3: 1.0}, tilt=False).volatility
    assert found == pytest.approx((mixed[0][:, [0, 3]] @ hedge).std(), rel=0.2)
    assert model.source.stressed(Sampling(scenarios=2048), [3], 0.01)[3].mean() > 0.05
    assert model.var({5: 1.0, 6: 1.0, 7: -2.0}) < 1e-4 * model.var({7: 1.0})


@pytest.mark.parametrize("alike", [1, 6])
def test_a_carry_trade_keeps_its_skew_however_many_currencies_share_it(alike):
    def currencies(rng, days):
        panic, dollar = rng.exponential(size=(days, 1)) - 1, noise(rng, days, 1)
        sides = np.repeat([-1, 1], alike)
        return 0.005 * (dollar + panic * sides + 0.5 * noise(rng, days, 2 * alike))

    def tilt(fall, rise):
        return fall / rise - 1

    rng = np.random.default_rng(alike)
    factors = [RiskFactor(f"C{i:02}", "exchange rate") for i in range(2 * alike)]
    model, truth = Fitted(currencies(rng, DAYS), factors), currencies(rng, 200_000)
    real = tilt(*np.abs(np.quantile(truth[:, 0] - truth[:, -1], [0.01, 0.99])))
    found = tilt(*(model.var({0: side, 2 * alike - 1: -side}) for side in (1.0, -1.0)))
    assert 0.5 * real < found < 1.25 * real


def test_a_linear_books_short_cut_has_the_bounds_of_the_full_scenarios():
    rng = np.random.default_rng(0)
    calm = stocks(rng, 5)
    wild = np.expm1(0.3 * noise(rng, DAYS, 1))
    model = Fitted(np.hstack([calm, wild, calm[:, :1] + 2e-3]))
    nothing = linear_book(model.factors, np.zeros(7))
    batch = next(model.source.batches(Sampling(tilt=False), nothing))
    assert batch.linear(np.eye(7))[5].min() == np.float32(-0.99)
    exposure, weights = rng.normal(size=(3, 7)), rng.random((2, len(batch.weights)))
    assert batch.linear(exposure) == pytest.approx(exposure @ batch.changes, abs=1e-5)
    assert batch.weighted(weights) == pytest.approx(weights @ batch.changes.T, abs=1e-3)
