"""What is ambiguous or broken gets one message with the place, the cause and the remedy."""

import contextlib
import gzip
import io
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.base.errors import InputError
from pipeline.base.options import ReadOptions
from pipeline.market import read_market, read_sectors, read_uniforms
from pipeline.portfolio import read_portfolio
from pipeline.reading import limits
from pipeline.reading.delimited import decode, read_delimited
from pipeline.reading.var_series import read_var_series

TOP = "date,A,B\n2024-01-15,10,20\n"
END = "\n2024-01-17,12,22\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no data"),
        ("date,A,B\n", "no data"),
        ("A,B\n1,2\n3,4", "no column of dates"),
        ("2024-01-15,10\n2024-01-16,11", "no header"),
        (TOP, "no returns"),
        (TOP + "2024-01-16,11,about 21" + END, "line 3, cell 3: 'about 21' is not a number"),
        (TOP + "2024-01-16,11,inf" + END, "'inf' is not a number"),
        (TOP + "2024-01-16,11,2$1" + END, r"'2\$1' is not a number"),
        (TOP + "2024-01-16,11,1e999" + END, "too large"),
        (TOP + "2024-01-16,11,1e300" + END, "B on 2024-01-16 has the impossible value"),
        (TOP + "2024-02-30,11,21" + END, "line 3, cell 1: '2024-02-30' is not a date"),
        (TOP + "2024-01-16,11,21\n2024-01-32,12,22", "line 4.*not a date"),
        ("date,A,B\n2024-13-14,9,19\n2024-01-16,11,21" + END, "line 2.*not a date"),
        (TOP + ",11,21" + END, "line 3.*date is missing"),
        (TOP + "date,B,A" + END, "line 3.*not a date"),
        (TOP + "2024-01-16,1,100,21" + END, "no name.*quotation marks"),
        (TOP + "2024-01-16,21" + END, "line 3: has fewer cells"),
        (TOP + "2024-01-16,11,21\n2024-01-17,1", "line 4.*cut off"),
        (TOP + '2024-01-16,"11,21' + END, "line 3.*quotation mark"),
        (TOP + "2024-01-15,10,21" + END, "B has two values for 2024-01-15"),
        (TOP + '2024-01-16,"11,5",21.5' + END, "decimal comma, unlike"),
        (TOP + "2024-01-16,11%,21" + END, "no % sign"),
        ("date,A,A\n2024-01-15,1,2" + END, "'A' heads two columns"),
        ("date,SPX,Volume\n2024-01-15,1,2" + END, "'Volume' is not a price"),
        ("date,Bid,Ask\n2024-01-15,1,2", "Bid, Ask.*--field"),
        ("date,Close,Close.1\n2024-01-15,1,2", "two columns of one asset"),
        ("date,Open,High,Low\n2024-01-15,1,2,3", "Open, High, Low.*--field"),
        ("date,A\n13/01/2024,1\n01/14/2024,2", "line 3.*another order"),
        ("date,A\n2024-01-15,null\n2024-01-16,null", "every value is missing"),
        ("<!DOCTYPE html>\n<html>Too many requests</html>", "web page"),
        ("date,A\n" + "".join(f"2024-0{m}-28,{m}\n" for m in range(1, 9)), "daily data"),
        (
            "date,A\n2024-10-01,1\n2024-11-01,2\n2024-12-01,3\n15/01/2024,4",
            "swapped their day and month",
        ),
    ],
)
def test_broken_files(read, text, message):
    with pytest.raises(InputError, match=rf"data\.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("order", "day"), [("day-first", "2024-02-03"), ("month-first", "2024-03-02")]
)
def test_day_or_month_first(read, order, day):
    text = "date,A\n02/02/2024,10\n03/02/2024,11"
    with pytest.raises(InputError, match=r"line 3.*'03/02/2024'.*--date-order"):
        read(text)
    assert str(read(text, date_order=order).dates[0].date()) == day


def test_a_short_year_may_come_first(read):
    text = "date,A\n24-01-15,10\n24-01-16,11\n24-01-17,12"
    with pytest.raises(InputError, match="--date-order year-first"):
        read(text)
    assert str(read(text, date_order="year-first").dates[0].date()) == "2024-01-16"


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1.114", 1.114, 1114), ("1,114", 1114, 1.114)]
)
def test_decimal_or_thousands(read, cell, point, comma):
    text = f"date;A\n2024-01-15;998\n2024-01-16;{cell}"
    with pytest.raises(InputError, match=r"line 3.*--decimal"):
        read(text)
    assert read(text, decimal="point").prices[0, 0] == point
    assert read(text, decimal="comma").prices[0, 0] == comma


def test_prices_or_returns(read, walk):
    prices = walk()
    returns = prices.pct_change()[1:]
    with pytest.raises(InputError, match="--kind log-returns or --kind simple-returns"):
        read(returns)
    with pytest.raises(InputError, match="are not prices"):
        read(returns, kind="prices")
    with pytest.raises(InputError, match="not daily returns"):
        read(prices, kind="log-returns")
    for neither in (1 + returns, returns.rank() / 60):
        with pytest.raises(InputError, match="do not move like prices"):
            read(neither)


def test_other_figures_do_not_pass_for_assets(read, walk):
    prices = walk()
    with pytest.raises(InputError, match=r"not prices: Move\."):
        read(prices.assign(Move=prices["AAA"].diff()))
    bars = pd.DataFrame({"Avaus": prices["AAA"].shift(), "Päätös": prices["AAA"]})
    bars = bars.assign(Ylin=bars.max(axis=1) + 1, Alin=bars.min(axis=1) - 1, Vaihto=5000)
    with pytest.raises(InputError, match="open, high, low and close"):
        read(bars)
    assert np.array_equal(read(bars, field="Päätös").returns, read(prices[["AAA"]]).returns)


def test_a_price_that_could_be_a_date(read):
    assert read("date,A,B\n2024-01-15,20100101,5\n2024-01-16,20100203,6").assets == ("A", "B")


def test_percent_or_fractions(read, walk):
    returns = 8 * walk().pct_change()[1:]
    with pytest.raises(InputError, match="--percent or --no-percent"):
        read(returns, kind="log-returns")
    assert np.array_equal(read(returns, kind="log-returns", percent=False).returns, returns)
    assert np.allclose(read(returns, kind="log-returns", percent=True).returns, returns / 100)


def test_midnights_saved_in_utc(read, walk):
    prices = walk()
    saved = prices.tz_localize("Europe/Berlin").tz_convert("UTC")
    with pytest.raises(InputError, match="--timezone"):
        read(saved)
    with pytest.raises(InputError, match="'Berlin' is not known"):
        read(saved, timezone="Berlin")
    assert read(saved, timezone="Europe/Berlin").digest == read(prices).digest


def test_code_pages(read, walk):
    content = walk(assets=("Газпром",)).to_csv().encode("cp1251")
    with pytest.raises(InputError, match="not a known code page"):
        read(content, encoding="cyrillic-ish")
    assert read(content, encoding="cp1251").assets == ("Газпром",)


@pytest.mark.parametrize("saved", ["cp1252", "utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["Ä", "€", "ÄÖÜß", "Münchener Rück", "Nestlé", "£ \N{EN DASH} €"])
@pytest.mark.parametrize(("rows", "end"), [(0, ""), (0, "\r\n"), (30_000, "\r\n")])
def test_what_excel_saves_on_windows_is_read_however_short_or_long(saved, name, rows, end):
    text = "value;asset\r\n" + "1,5;SAP\r\n" * rows + f"2;{name}{end}"
    assert decode("a.csv", text.encode(saved), None) == text


@given(st.text(st.characters(exclude_categories=["Cs", "Cc"]), max_size=12))
def test_utf_8_is_never_taken_for_a_code_page(name):
    text = f"value,asset\n1,{name}"
    assert {decode("a.csv", text.encode(), page) for page in (None, "cp1251")} == {text}


@pytest.mark.parametrize(
    ("saved", "names"),
    [
        ("shift_jis", ("トヨタ自動車", "ソニー")),
        ("gbk", ("贵州茅台", "中国平安")),
        ("cp1251", ("Газпром", "Сбербанк")),
    ],
)
def test_another_script_needs_its_code_page(read, walk, saved, names):
    content = walk(assets=names).to_csv().encode(saved)
    with pytest.raises(InputError, match=r"neither Unicode nor Western.*--encoding"):
        read(content)
    assert read(content, encoding=saved).assets == names


@pytest.mark.parametrize("name", ["L'Oréal", "Größe", "Þór", "Ørsted", "Telefónica", "ÄÖÜ", "£"])
def test_one_western_name_above_many_numbers_is_no_other_script(read, walk, name):
    assert read(walk(assets=(name,)).to_csv().encode("cp1252")).assets == (name,)


def test_a_code_page_is_noted_and_one_that_does_not_fit_is_refused():
    table = read_delimited("a.csv", "a", "asset;value\nRück;1\n".encode("cp1252"), None)
    assert "read as cp1252 (--encoding)" in str(table.notes)
    with pytest.raises(InputError, match=r"a\.csv: not text in cp1252.*--encoding"):
        decode("a.csv", "asset\nŤažký\n".encode("cp1250"), None)


def test_missing_sources(tmp_path):
    for source in (tmp_path / "none.csv", tmp_path / "*.csv", tmp_path):
        with pytest.raises(InputError, match="Check the path"):
            read_market(source)


@pytest.mark.parametrize(
    ("unit", "limit"),
    [("bytes", 1500), ("cells", 100), ("columns", 3), ("assets", 2), ("days", 59)],
)
def test_limits(read, walk, monkeypatch, unit, limit):
    monkeypatch.setitem(limits.LIMITS, unit, limit)
    text = walk().to_csv()
    for content in (text, gzip.compress(text.encode())):
        with pytest.raises(InputError, match=f"over the limit of {limit:,} {unit}"):
            read(content)


def test_uniforms(walk):
    uniforms = walk().rank() / 61
    pd.testing.assert_frame_equal(
        read_uniforms(uniforms), uniforms, check_index_type=False, check_freq=False
    )
    for value in (1.0, np.nan):
        uniforms.iloc[1, 1] = value
        with pytest.raises(InputError, match="BBB on 2023-01-03"):
            read_uniforms(uniforms)


SAMPLES = {
    read_market: "Prices\nDate,X,X,Y\n,Close,Open,Close\n15/01/2024,10,1,5\n16/01/2024,11,1,6\n",
    read_uniforms: "date,ticker,value\n2024-01-15,A,0.5\n2024-01-15,B,0.25\n2024-01-16,A,0.75\n",
    read_sectors: "asset;sector;industry\nA;Cars;Trucks\nB;Banks;\n",
    read_portfolio: "date,book,asset,weight,proxy\n2024-01-15,b,A,50%,B\n2024-01-15,b,B,(2%),\n",
    read_var_series: "date,realized,var_99,es_99\n2024-01-15,-0.01,0.02,0.03\n2024-01-16,,1,2\n",
}


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(content) + 1)
        content[at : at + rng.choice([0, 1, 1, 4, 20])] = rng.choice(
            [b"", b"", b",", b"\n", b'"', b";", b" ", b"0", b"-", b"date", rng.randbytes(1)]
        )
    return bytes(content)


@pytest.mark.parametrize("reader", SAMPLES)
def test_random_and_damaged_text_never_ends_in_a_traceback(save, reader):
    rng = random.Random(0)
    for _ in range(30):
        with pytest.raises(InputError):
            reader(save(rng.randbytes(rng.randrange(300))))
    for _ in range(150):
        with contextlib.suppress(InputError):
            reader(save(damaged(SAMPLES[reader].encode(), rng)))


def test_damaged_binary_files_never_end_in_a_traceback(read, walk):
    prices, workbook, rng = walk(5), io.BytesIO(), random.Random(0)
    prices.to_excel(workbook, engine="xlsxwriter")
    for content in (workbook.getvalue(), prices.to_parquet(), gzip.compress(b"date,A\n" * 9)):
        with pytest.raises(InputError, match="damaged"):
            read(content[: len(content) // 2])
        for _ in range(40):
            with contextlib.suppress(InputError):
                read(damaged(content, rng))


def test_options_load_nothing_heavy_and_are_all_explained():
    code = "import sys, pipeline.base.options; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    assert all(field.description for field in ReadOptions.model_fields.values())


def test_basis_points_do_not_pass_for_percent(read, walk):
    with pytest.raises(InputError, match="too large for a daily return"):
        read(1e4 * walk().pct_change(), kind="simple-returns")


def test_ranks_and_a_stray_column_of_prices_are_not_returns(read, walk):
    prices = walk()
    percent = 100 * prices.pct_change()
    with pytest.raises(InputError, match="no value is negative for AAA, BBB, CCC"):
        read(prices.rank() / 70, kind="log-returns")
    with pytest.raises(InputError, match="no value is negative for Index,"):
        read(percent.assign(Index=prices["AAA"]), kind="simple-returns")
    assert "Cash" in read(percent.assign(Cash=0.02), kind="simple-returns").assets
