"""India's exchanges' daily files, in which one symbol has several series."""

import pandas as pd
import pytest

from pipeline.base.options import ReadOptions
from pipeline.reading.quotes import read_quotes
from tests.samples import ROOT

HEADERS = {
    "until 2024": ("SYMBOL,SERIES,OPEN,CLOSE,LAST,TIMESTAMP,", "{0},{1},1,{2},2,{3}-JUN-2024,"),
    "with deliveries": (
        "SYMBOL, SERIES, DATE1, PREV_CLOSE, LAST_PRICE, CLOSE_PRICE, DELIV_QTY",
        "{0}, {1}, {3}-Jun-2024, 1, 2, {2}, -",
    ),
    "UDiFF": (
        "TradDt,BizDt,Sgmt,Src,FinInstrmId,ISIN,TckrSymb,SctySrs,XpryDt,ClsPric,LastPric,SttlmPric",
        "2024-06-{3},2024-06-{3},CM,NSE,7,INE{0}{1},{0},{1},,{2},2,3",
    ),
}
DAYS = {
    24: [("ALFA", "EQ", 10), ("BETA", "EQ", 20), ("BETA", "N1", 999), ("GOLD", "GB", 70)],
    25: [("ALFA", "BL", 15), ("ALFA", "BE", 11), ("BETA", "N1", 998), ("GOLD", "GB", 71)],
    26: [("ALFA", "BE", 13), ("ALFA", "EQ", 12), ("BETA", "EQ", 22), ("BETA", "W1", 3)],
}


def closes(source):
    quotes = read_quotes(source, ReadOptions())
    return pd.DataFrame(quotes.values, quotes.dates, quotes.assets), quotes.notes


def test_the_share_is_read_and_not_its_block_deal_or_debenture():
    table, notes = closes(ROOT / "tests/cases/exports/10_bhavcopy.csv")
    assert table.loc["2024-06-26"].to_dict() == {"ALFA": 100.84, "BETA": 49.41}
    assert "main series" in str(notes)


@pytest.mark.parametrize("form", HEADERS)
def test_a_folder_of_days_follows_a_share_from_series_to_series(save, form):
    header, row = HEADERS[form]
    for day, rows in DAYS.items():
        file = save("\n".join([header, *(row.format(*r, day) for r in rows)]), f"nse/{day}.csv")
    expected = {"ALFA": [10, 11, 12], "BETA": [20, 0, 22], "GOLD": [70, 71, 0]}
    assert closes(file.parent)[0].fillna(0).to_dict("list") == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Date,series,OPEN,close\n{0},EQ,1,10\n{0},BL,1,15\n{1},EQ,1,11\n", [[10], [11]]),
        ("date,symbol,series,close\n{0},BETA,N1,999\n{1},BETA,N1,998\n", [[999], [998]]),
        ("date,series,value\n{0},EQ,1\n{0},FX,2\n{1},EQ,3\n{1},FX,4\n", [[1, 2], [3, 4]]),
        (
            "SC_CODE,SC_NAME,SC_GROUP,OPEN,CLOSE,TRADING_DATE\n500001,ALFA,A,1,10,{0}\n"
            "500002,BETA,T,1,20,{0}\n500001,ALFA,B,1,11,{1}\n500002,BETA,T,1,21,{1}\n",
            [[10, 20], [11, 21]],
        ),
    ],
    ids=["one symbol", "a debenture alone", "no bhavcopy", "BSE"],
)
def test_related_files(save, text, expected):
    table, _ = closes(save(text.format("2024-06-24", "2024-06-25")))
    assert table.to_numpy().tolist() == expected
