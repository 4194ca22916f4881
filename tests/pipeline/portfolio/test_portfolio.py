import numpy as np
import pandas as pd
import pytest

from pipeline.base.errors import InputError
from pipeline.market import read_market
from pipeline.portfolio import read_portfolio
from tests.pipeline.market.books import next_day, positions_of

WINDOW = 10


@pytest.fixture(scope="module")
def prices(walk):
    prices = walk(assets=("AAA", "NA", "NEW", "GONE"))
    prices.iloc[:20, 2] = prices.iloc[45:, 3] = np.nan
    return prices


@pytest.fixture(scope="module")
def market(prices):
    return read_market(prices)


@pytest.fixture
def book(save):
    return lambda text: read_portfolio(save(text, "book.csv"))


def test_equal_weights_follow_the_universe_and_always_have_an_outcome(market):
    equal = read_portfolio(None)
    assert (equal.books, equal.in_money) == (("portfolio",), False)
    held = {
        row: positions_of(equal, market, row, WINDOW).held[0].tolist() for row in (28, 29, 47, 48)
    }
    third = 1 / 3
    assert held == {
        28: [third, third, 0, third],
        29: [0.25] * 4,
        47: [0.25] * 4,
        48: [third, third, third, 0],
    }
    outcomes = [
        next_day(positions_of(equal, market, row, WINDOW), market, row) for row in range(9, 58)
    ]
    assert np.isfinite(outcomes).all()
    with pytest.raises(InputError, match="could run from the close of 2023-01-16"):
        positions_of(equal, market, 3, WINDOW)


@pytest.mark.parametrize(
    "text",
    [
        "asset,weight\nAAA,0.75\nNA,-0.25",
        "Fund report\n\nTicker;Gewicht\naaa;75 %\nNA;-25 %\nSumme;50 %\nQuelle: Depot",
        "Symbol,Name,Weight (%)\nAAA US Equity,Triple A,75\nNA,National,(25)",
        "asset,side,weight\nAAA,Long,0.75\nNA,SHORT,0.25",
        "asset,type,weight\nAAA,long,0.75\nNA,short,0.25",
        "asset;Richtung;Gewicht\nAAA;Kauf;0,75\nNA;Verkauf;0,25",
        "book,asset,weight\nUS Equity,AAA,0.75\nus  equity,NA,-0.25",
        "asset,weight\nAAA,0.5\nNA,-0.25\nAAA,0.25\nUNKNOWN,0",
        "asset,weight\n,(-)\nAAA,0.75\nNA,-0.25",
        ",weight\nAAA,0.75\nNA,-0.25",
        "date,AAA,NA,NEW\n2023-01-02,0.75,-0.25,",
    ],
)
def test_weights_are_used_as_given(book, market, prices, text):
    portfolio = book(text)
    positions = positions_of(portfolio, market, 15, WINDOW)
    assert positions.held.tolist() == [[0.75, -0.25, 0, 0]]
    gains = prices.iloc[17] / prices.iloc[16] - 1
    assert next_day(positions, market, 15) == pytest.approx([0.75 * gains.AAA - 0.25 * gains.NA])
    assert "add up to 0.5" in portfolio.warnings[0]


@pytest.mark.parametrize("weights", [(0.6, 0.4), (0.5, -0.5), (-0.6667, -0.3332)])
def test_long_neutral_and_short_books_get_no_warning(weights):
    assert read_portfolio(dict(zip(("AAA", "NA"), weights, strict=True))).warnings == ()


def test_python_objects_and_the_digest(book):
    weights = {"AAA": 0.5, "NA": -0.5}
    series = pd.Series(weights)
    digest = book("asset,weight\nNA,-50%\nAAA,50%").digest
    for source in (weights, series, series.to_frame("weight")):
        assert read_portfolio(source).digest == digest
    assert read_portfolio(series.rename("value")).in_money
    series.attrs["measure"] = "value"
    assert read_portfolio(series.rename("weight")).in_money
    series.attrs.clear()
    others = [series.rename("value"), series * 2, None]
    assert len({digest, *(read_portfolio(other).digest for other in others)}) == 4


def test_quantities_are_valued_at_each_close(book, market, prices):
    portfolio = book("asset,quantity\nAAA,100\nNA,-40")
    assert portfolio.in_money
    for row in (15, 40):
        change = prices.iloc[row + 2] - prices.iloc[row + 1]
        realized = next_day(positions_of(portfolio, market, row, WINDOW), market, row)
        assert realized == pytest.approx([100 * change.AAA - 40 * change.NA])
    with pytest.raises(InputError, match="NEW has no price on 2023-01-24"):
        positions_of(book("asset,quantity,proxy\nNEW,1,AAA"), market, 15, WINDOW)


def test_quantities_need_prices(book, read, prices):
    returns = read(prices.pct_change(fill_method=None), kind="simple-returns")
    with pytest.raises(InputError, match="quantities need prices"):
        positions_of(book("asset,quantity\nAAA,1"), returns, 15, WINDOW)


def test_dated_books(book, market):
    portfolio = book("""date,book,asset,value
2023-02-01,Hedged,AAA,"1,000,000"
2023-01-20,Hedged,AAA,500
2023-01-20,Hedged,NA,-500
2023-01-02,Closed,GONE,7
2023-02-01,Closed,GONE,0""")
    assert portfolio.books == ("Hedged", "Closed")

    def held(day):
        return positions_of(portfolio, market, market.dates.get_loc(day), WINDOW).held.tolist()

    assert held("2023-01-20") == held("2023-01-31") == [[500, -500, 0, 0], [0, 0, 0, 7]]
    assert held("2023-02-01") == held("2023-03-24") == [[1e6, 0, 0, 0], [0, 0, 0, 0]]
    with pytest.raises(InputError, match=r"'Hedged'.*could run from the close of 2023-01-20"):
        held("2023-01-19")


def test_a_position_with_a_proxy_keeps_its_name_and_its_outcome(book, market):
    portfolio = book("asset,value,proxy\nAAA,10,\nNEW,5,AAA")
    early, late = (positions_of(portfolio, market, row, WINDOW) for row in (28, 29))
    assert early.held.tolist() == late.held.tolist() == [[10, 0, 5, 0]]
    assert early.notes == ("NEW has a short history, which is completed from AAA.",)
    assert late.notes == ()
    gains = np.expm1(market.returns[29])
    assert next_day(early, market, 28) == pytest.approx([10 * gains[0] + 5 * gains[2]])
    assert np.isnan(next_day(positions_of(portfolio, market, 12, WINDOW), market, 12))


@pytest.mark.parametrize(
    ("asset", "row", "note"),
    [("NEW", 25, "NEW has a short history"), ("GONE", 55, "GONE has no price since 2023-03-03")],
)
def test_a_new_listing_or_a_halted_stock_needs_no_named_proxy(book, market, asset, row, note):
    (found,) = positions_of(book(f"asset,value\n{asset},1"), market, row, WINDOW).notes
    assert found.startswith(note)


@pytest.mark.parametrize(
    ("line", "row", "message"),
    [
        ("NEW,1,", 5, "NEW is held on .* no returns yet.*longer history of some asset"),
        ("NEW,1,GONE", 5, "its proxy GONE has only 6 of the 10.*close of 2023-01-16"),
        ("AAB,1,", 25, "'AAB' is not an asset.*Did you mean 'AAA'"),
        ("NEW,1,ZZZ", 25, "'ZZZ' is not an asset"),
    ],
)
def test_a_held_position_is_never_dropped(book, market, line, row, message):
    with pytest.raises(InputError, match=message):
        positions_of(book(f"asset,value,proxy\n{line}"), market, row, WINDOW)


@pytest.mark.parametrize(
    "text",
    [
        "asset,shares,value,multiplier\nB,1,60,25\nS,-2,-40,25",
        "asset,shares,value,side\nB,-,60,long\nS,-2,40,short",
        "asset,shares,weight,multiplier\nB,60,1e-05,1\nS,-40,-0.5,",
    ],
)
def test_columns_that_agree_with_the_amount_are_no_obstacle(book, text):
    assert [h.amount for h in book(text).snapshots["portfolio"][0].holdings] == [60, -40]


def test_a_company_called_total_is_no_total(book):
    portfolio = book("asset,value\nA,1\nB,1\nTotal,5")
    assert [h.asset for h in portfolio.snapshots["portfolio"][0].holdings] == ["A", "B", "Total"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,amount\nA,5", "'weight', 'value' or 'quantity'"),
        ("A,0.5\nB,0.5", "no header"),
        ("asset,weight\nA,60\nB,20", "add up to 80.*'weight %'"),
        ("asset,weight %\nA,0.6\nB,0.2", "look like fractions"),
        ("asset,value\nA,60%", "cannot be in percent"),
        ("asset,weight\nA,0.5\nB,", "line 3.*weight is missing"),
        ("asset,weight\nA,0.5\nB", "line 3"),
        ("asset,weight\nA,0.5\n,0.25", "line 3.*asset is missing"),
        ("asset,weight\nA,0,5\nB,0,5", "line 2.*more cells"),
        ("asset,weight\nA,0", "every weight is 0"),
        ("asset;value\nA;1.250", "--decimal"),
        ("asset,value,side\nA,-1,long", "does not fit"),
        ("asset,shares,value\nA,1,60\nB,-2,40", "line 3.*shows a short position"),
        ("asset,shares,weight\nA,1,60%\nB,2,(40%)", "line 3.*shows a short position"),
        ("asset,pos,value\nA,L,60\nB,S,40", "head the column 'side'"),
        ("asset,quantity,multiplier\nA,1,1\nB,2,25", "line 3.*price alone"),
        ("asset,value,proxy\nA,1,B\nA,1,C", "two proxies"),
        ("date,asset,qty\n2024-01-15,A,1\n2024-01-16,B,1\n2024-01-17,C,1", "look like trades"),
        ("Trade date,asset,qty\n2024-01-15,A,1\n2024-01-16,A,1", "look like trades"),
        ("valid,asset,qty\n2024-01-15,A,1\n2024-01-16,A,1", "'valid' holds dates"),
        ("date,A,B\n2024-01-15,100,200", "only weights"),
    ],
)
def test_refusals(book, text, message):
    with pytest.raises(InputError, match=rf"book\.csv.*{message}"):
        book(text)


def test_a_folder_holds_one_file_for_each_day(save, tmp_path):
    for day in (15, 16):
        save(f"date,asset,value\n2024-01-{day},A,{day}", f"books/{day}.csv")
    snapshots = read_portfolio(tmp_path / "books").snapshots["portfolio"]
    assert [h.amount for snapshot in snapshots for h in snapshot.holdings] == [15, 16]
    save("date,asset,value\n2024-01-16,A,16", "books/16 copy.csv")
    with pytest.raises(InputError, match="same book and date"):
        read_portfolio(tmp_path / "books")
