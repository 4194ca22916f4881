import pandas as pd
import pytest

from pipeline.base.errors import InputError
from pipeline.reading.daily_pnl import read_pnl


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "pnl.csv").write_text(text, encoding="utf-8")
        return read_pnl(tmp_path / "pnl.csv")

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "date,actual,hypothetical\n2024-01-30,-1250.5,300\n2024-01-31,40,\n",
        "\ufeffDaily P&L\n\nDatum;Hypo P&L (EUR);Actual P&L (EUR)\n31.01.2024;n/a;40\n"
        "30.01.2024;300;-1.250,50\nTotal;300;-1.210,50\n",
        'COB,APL,HPL,Comment\n1/30/2024,"($1,250.50)",$300,fees\n1/31/2024,$40,#N/A,\n',
        "date\tpnl_actual\tClean PnL\n20240130\t-1250.5\t300\n20240131\t40\t\n20240131\t40\t\n",
        "date,P&L (actual),P&L (hypothetical)\n2024-01-30,-1250.5,300\n2024-01-31,40,\n",
    ],
)
def test_forms(text, read):
    found = read(text)
    assert found["date"].tolist() == [pd.Timestamp("2024-01-30"), pd.Timestamp("2024-01-31")]
    assert found["actual"].tolist() == [-1250.5, 40]
    assert found["hypothetical"].fillna(0).tolist() == [300, 0]


@pytest.mark.parametrize(
    "text", ["date,actual\n2024-01-30,-1.09%", "date,Actual (%)\n2024-01-30,-1.09"]
)
def test_percent(text, read):
    assert read(text)["actual"].tolist() == [-0.0109]


def test_books_and_currencies(read):
    found = read("date,Desk,actual_usd\n2024-01-30,Rates,1\n2024-01-31,RATES,2\n2024-01-30,FX,3\n")
    assert found[["book", "actual"]].to_numpy().tolist() == [["FX", 3], ["Rates", 1], ["Rates", 2]]
    assert found.attrs["currencies"] == ["USD"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,pnl\n2024-01-30,1\n", "no column 'actual' or 'hypothetical'"),
        ("date,actual,APL\n2024-01-30,1,2\n", "could both be the actual"),
        ("date,actual\n2024-01-30,1\n2024-01-30,2\n", "3: 2024-01-30 has two different"),
        ("date,book,actual\n2024-01-30,A,1\n2024-01-31,,2\n", "the book is missing"),
        ("date,actual\n2024-01-30,1\n2024-01-31,12x\n", "12x"),
        ("desk,actual\nA,1\n", "no column of dates"),
    ],
)
def test_refusals(text, words, read):
    with pytest.raises(InputError, match=words):
        read(text)
