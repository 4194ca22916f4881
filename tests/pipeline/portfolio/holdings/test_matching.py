from datetime import date

import pytest

from pipeline.base.errors import InputError
from pipeline.base.names import AssetIndex
from pipeline.base.options import PortfolioOptions
from pipeline.portfolio import read_portfolio

TWO_FIRMS = "Ticker,{},Value\nALFA,{},60\nALFA,{},-50\nCHAR,,10"
BY_ISIN = TWO_FIRMS.format("ISIN", "XX0000000011", "XX0000000033")


@pytest.mark.parametrize(
    "column",
    [
        ("ISIN", "XX0000000011", "XX0000000033"),
        ("CUSIP", "900000101", "900000202"),
        ("SEDOL", "2000011", "2000022"),
        ("Exchange", "North", "South"),
        ("Currency", "USD", "EUR"),
        ("Country", "Freedonia", "Sylvania"),
        ("Name", "Alfa & Co Inc", "Alfa"),
    ],
)
def test_two_firms_with_one_ticker_are_never_netted(book, save, column):
    text = TWO_FIRMS.format(*column)
    with pytest.raises(InputError, match=rf"'ALFA' in the market data.*{column[1]}, {column[2]}"):
        book(text)
    unmatched = read_portfolio(save(text)).all_holdings()
    assert {own.asset for own in unmatched} == {
        f"ALFA ({column[1]})",
        f"ALFA ({column[2]})",
        "CHAR",
    }


def test_two_books_do_not_share_a_column_between_two_firms(book):
    with pytest.raises(InputError, match="cannot be more than one security"):
        book("book,asset,isin,value\nA,ALFA,XX0000000011,1\nB,ALFA,XX0000000033,1")


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,ISIN,Exchange,Name,Value\n"
        "ALFA,XX0000000011,North,Alfa,6\nALFA,XX0000000011,South,Alfa Inc,4",
        "Ticker,ISIN,Name,Value\nALFA,XX0000000011,Alfa Inc.,6\nALFA,,ALFA INC,4",
        "Ticker,Value\nALFA US Equity,6\nalfa,4",
    ],
)  # fmt: skip
def test_rows_that_nothing_tells_apart_are_added(amounts, text):
    assert amounts(text) == {"ALFA": 10}


def test_the_prices_or_a_map_tell_two_firms_apart(amounts):
    isins = ("XX0000000011", "XX0000000033", "CHAR", "ALFA")
    assert amounts(BY_ISIN, isins) == {"XX0000000011": 60, "XX0000000033": -50, "CHAR": 10}
    expected = {"ALFA": 60, "IDXU4": -50, "CHAR": 10}
    assert amounts(BY_ISIN, map={"XX0000000033": "IDXU4"}) == expected
    assert amounts(BY_ISIN, map={"ALFA (XX0000000033)": "IDXU4"}) == expected
    with pytest.raises(InputError, match="cannot be more than one security"):
        amounts(BY_ISIN, map={"ALFA": "IDXU4"})


@pytest.mark.parametrize(
    "column",
    [
        "US0378331005",
        "037833100",
        "2046251",
        "APPL",
        "appl",
        "Apple Farms",
        "APPLE FARMS INC.",
        "APPL.OQ",
        "APPL UW Equity",
        "APPL.X",
    ],
)
def test_any_identifier_may_be_the_one_that_matches(amounts, column):
    text = "Ticker,Name,ISIN,CUSIP,SEDOL,RIC,Value\n"
    text += "APPL,Apple Farms Inc,US0378331005,37833100,2046251,APPL.X,5"
    assert amounts(text, (column, "OTHER")) == {column: 5}


@pytest.mark.parametrize(
    ("row", "assets", "column"),
    [
        ("SAP,Xetra,EUR", ("SAP", "SAP.DE"), "SAP.DE"),
        ("SAP,NYSE,USD", ("SAP", "SAP.DE"), "SAP"),
        ("5,Hong Kong Exchanges,HKD", ("0005.HK", "X"), "0005.HK"),
        ("BP.,London Stock Exchange,GBP", ("BP", "BP.L"), "BP.L"),
        ("NOVO B,Omx Nordic Exchange Copenhagen A/S,DKK", ("NOVO-B.CO", "X"), "NOVO-B.CO"),
        ("SAP GY,,", ("SAP", "SAP.DE"), "SAP.DE"),
    ],
)
def test_an_exchange_gives_the_suffix(amounts, row, assets, column):
    assert amounts(f"Ticker,Exchange,Currency,Value\n{row},5", assets) == {column: 5}


def test_a_bare_ticker_among_suffixes_is_doubted(book):
    (warning,) = book("Ticker,Exchange,Value\nMRK,Xetra,5", ("MRK", "SAP.DE")).warnings
    assert "MRK: matched by the bare ticker" in warning


def test_a_ticker_is_doubted_if_the_data_lacks_the_rest_of_its_market(book):
    rows = [f"{name},Xetra,EUR,1" for name in ("ADS", "BMW", "SAP")]
    rows += [f"{name},NYSE,USD,1" for name in ("GE", "KO", "PG")]
    text = "\n".join(["Ticker,Exchange,Currency,Value", *rows])
    warnings = book(text, ("ADS", "GE", "KO", "PG"), unmatched="skip").warnings
    assert "ADS: matched by the bare ticker" in warnings[1]
    assert not book(text, ("ADS", "BMW", "SAP", "GE", "KO", "PG")).warnings


@pytest.mark.parametrize(
    ("name", "assets", "found"),
    [
        *(
            (name, ("BRK-B", "BRK-A"), 0)
            for name in ("BRK.B", "BRKB", "BRK/B", "brk b", "BRK/B US Equity")
        ),
        ("BRK.B", ("BRKB",), 0),
        ("REI.UN", ("REI-UN",), 0),
        ("BRKB", ("BRK.B", "BRK-B"), None),
        ("ABC.L", ("ABCL",), None),
        ("BRK", ("BRK.B",), None),
        ("BRK/B US Equity", ("BRK.B LN Equity",), None),
    ],
)
def test_classes_of_shares_match_if_only_one_reading_is_possible(name, assets, found):
    assert AssetIndex(assets).find(name) == found


def test_a_name_or_a_flag_does_not_pass_for_a_ticker(book):
    for text in ("Ticker,Name,Value\nBOXL,Box Ltd,5", "Symbol,Code,Value\nX1,BOX,5\nX2,BOX,5"):
        with pytest.raises(InputError, match="is not an asset"):
            book(text, ("BOX", "OTHER"))
    with pytest.raises(InputError, match="cannot be more than one security"):
        book("Ticker,Name,Value\nGOOG,Alphabet,5\nGOOGL,Alphabet,5", ("Alphabet", "OTHER"))


MISSING = "Ticker,Value\nALFA,60\nCHARL,-30\nZZZ,10"


def test_unmatched_rows_stop_the_run_with_a_map_to_fill_in(book, amounts, save):
    with pytest.raises(InputError) as refusal:
        book(MISSING)
    message = str(refusal.value)
    assert "2 holdings, 40.0% of the book" in message
    assert "line 3 (30.0%): 'CHARL' is not an asset of DataFrame. Did you mean 'CHAR'?" in message
    filled = (
        message[message.index("from,to") :]
        .replace("CHARL,", "CHARL,char")
        .replace("ZZZ,", "ZZZ,cash")
    )
    assert amounts(MISSING, map=save(filled, "map.csv")) == {"ALFA": 60, "CHAR": -30, "ZZZ": 10}


@pytest.mark.parametrize(("choice", "cash"), [("skip", []), ("cash", [-30, 10])])
def test_the_run_may_go_on_without_them(book, choice, cash):
    portfolio = book(MISSING, unmatched=choice)
    held = [(own.type, own.amount) for own in portfolio.all_holdings()]
    assert held == [("stock", 60), *(("cash", amount) for amount in cash)]
    assert portfolio.unmatched("portfolio", date.max) == pytest.approx(0.4)
    assert "40.0% of the book (CHARL, ZZZ)" in portfolio.warnings[0]


def test_a_future_counts_by_its_notional_and_leaves_no_cash(book):
    portfolio = book("asset,type,value,notional\nALFA,,100,\nESZ4,future,0,300", unmatched="cash")
    assert [own.asset for own in portfolio.all_holdings()] == ["ALFA"]
    assert portfolio.unmatched("portfolio", date.max) == 0.75


def test_a_share_that_is_not_known_is_not_made_up(book):
    (warning,) = book("asset,quantity\nALFA,1\nZZZ,1", unmatched="skip").warnings
    assert "an unknown share of the book" in warning


def test_nothing_left_is_no_book(book):
    with pytest.raises(InputError, match="Nothing else in it bears risk"):
        book("asset,value\nZZZ,1\nCASH,1", unmatched="skip")


def test_an_asset_of_past_dates_needs_no_prices_today(book):
    assert (
        len(book("date,asset,value\n2020-01-02,GONE,1\n2024-01-02,ALFA,1").snapshots["portfolio"])
        == 2
    )


@pytest.mark.parametrize(
    "text", ["ZZZ,CHAR", "isin,ticker\nzzz,CHAR", "name;to;from\nZed;CHAR;ZZZ\nY;;Y"]
)
def test_forms_of_a_map(amounts, save, text):
    assert amounts("asset,value\nZZZ,1", map=save(text, "map.csv")) == {"CHAR": 1}


def test_a_map_reaches_underlyings_and_proxies(book):
    text = "asset,type,notional,value,proxy\nESZ4,future,5,,\nALFA,,,1,ZZZ"
    stock, future = book(text, map={"ESZ4": "IDXU4", "ZZZ": "CHAR"}).all_holdings()
    assert (future.asset, future.terms.underlying, stock.proxy) == ("ESZ4", "IDXU4", "CHAR")


def test_faults_of_a_map(book, save):
    with pytest.raises(InputError, match=r"map\.csv, line 2: 'Z' is already mapped to 'A'"):
        book(MISSING, map=save("Z,A\nZ,B", "map.csv"))
    with pytest.raises(InputError, match="'NONE' is not an asset"):
        book("asset,value\nALFA,1", map={"ALFA": "NONE"})
    assert (
        "No line of the --map applies"
        in book("asset,value\nALFA,1", map=save("X,ALFA", "map.csv")).warnings[0]
    )
    assert "leaves out ZZZ" in book("asset,value\nALFA,1\nZZZ,1", map={"ZZZ": "skip"}).warnings[0]


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("Kennung;Betrag\nALFA;60", ["asset=Kennung", "value=betrag"], 60),
        ("Ticker,Alt,Value\nCHAR,ALFA,60", {"ticker": "Alt"}, 60),
        ("Ticker,Value,Shares\nALFA,60,3", "quantity=Shares", 3),
        ("Ticker,Value,Weight\nALFA,60,100%", "weight=Weight", 1),
        ("Ticker,Weight\nALFA,3.5", "percent=Weight", 0.035),
        ("Ticker,Value,Value\nALFA,60,70", "value=#3", 70),
        ("Ticker,Type,Value\nALFA,Growth,60", "type=", 60),
    ],
)
def test_a_column_can_be_named(amounts, text, columns, expected):
    assert amounts(text, portfolio_column=columns) == {"ALFA": expected}


def test_faults_in_naming_a_column(book):
    with pytest.raises(InputError, match=r"no column is headed 'RIC'. Name one of Ticker, Value"):
        book(MISSING, portfolio_column="asset=RIC")
    with pytest.raises(ValueError, match=r"no role 'wieght'. Did you mean 'weight'"):
        book(MISSING, portfolio_column="wieght=W")
    with pytest.raises(ValueError, match="needs ROLE=HEADER"):
        PortfolioOptions(portfolio_column="RIC")
