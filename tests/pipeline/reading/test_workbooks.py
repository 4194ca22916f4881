"""One workbook of three sheets in each format, written by xlwt, pyxlsbwriter and odfpy."""

from datetime import date

import pytest

from pipeline.base.errors import InputError
from pipeline.market import read_market
from pipeline.portfolio import read_portfolio
from pipeline.reading.var_series import read_var_series
from tests.samples import ROOT


@pytest.fixture(params=["book.xls", "book.xlsb", "book.ods", "xml.xls"])
def workbook(request):
    return ROOT / "tests" / "cases" / "workbooks" / request.param


def test_prices(workbook):
    market = read_market(f"{workbook}#Prices")
    assert market.assets == ("0005", "Müller")
    assert market.dates.strftime("%F").tolist() == ["2024-01-12", "2024-01-15"]
    assert market.cleaned.to_numpy().tolist() == [[1.234, 1000], [1.25, 1010.5], [1.2, 990]]


def test_holdings_are_found_among_the_sheets(workbook):
    portfolio = read_portfolio(workbook)
    stock, put = portfolio.all_holdings()
    assert (stock.asset, stock.amount, put.asset, put.amount) == ("0005", 1234.5, "Müller", -2)
    assert (put.type, put.terms.strike, put.terms.expiry) == ("put", 950, date(2024, 3, 1))
    assert [row.identity.name for row in portfolio.statement.rows] == ["Five & Co", "Müller AG"]
    assert [total.agrees for total in portfolio.statement.totals] == [True]


def test_a_var_series(workbook):
    series = read_var_series(workbook)
    assert series["date"].dt.day.tolist() == [12, 15]
    assert series[["realized", "var"]].to_numpy().tolist() == [[-0.0109, 0.02], [0.003, 0.025]]


def test_half_a_file_is_refused(workbook, save):
    content = workbook.read_bytes()
    with pytest.raises(InputError, match="damaged"):
        read_portfolio(save(content[: len(content) // 2], workbook.name))
