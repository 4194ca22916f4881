"""However a table is saved, it gives the same bits."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pipeline.base.errors import InputError
from pipeline.base.options import ReadOptions
from pipeline.market import read_market
from pipeline.reading.limits import LIMITS

ASSETS = ("Münchener Rück", "NA", "0005")
DATE_FORMATS = [
    *("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y"),
    *("%d-%b-%y", "%B %d, %Y", "%a %d %b %Y", "%Y-%m-%dT%H:%M:%S-05:00", "%m/%d/%Y %I:%M %p"),
]
NUMBER_FORMATS = [
    repr,
    "{:,}".format,
    "{:.17e}".format,
    " € {!r} ".format,
    lambda x: f"{x:,}".replace(",", "'"),
    lambda x: repr(x).replace(".", ","),
    lambda x: f"{x:,}".translate(str.maketrans(",.", ".,")),
    lambda x: f"{x:,}".translate(str.maketrans(",.", "\xa0,")) + " EUR",
]


@pytest.fixture(scope="module")
def prices(walk):
    prices = walk(30, ASSETS) * np.pi  # all 17 digits matter
    prices.iloc[7, 1] = prices.iloc[:3, 2] = np.nan
    return prices


@settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    dates=st.sampled_from(DATE_FORMATS),
    numbers=st.sampled_from(NUMBER_FORMATS),
    missing=st.sampled_from(["", "null", "#N/A N/A", "-", "NaN", "n/a", "#NV", "."]),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    header=st.sampled_from(["date", " DATUM ", "Fecha", "Stand"]),
    title=st.sampled_from(["", "Closes, adjusted\nSource: our own\n\n"]),
    footer=st.sampled_from(["", "\n\n(c) 2024 Example"]),
    newest_first=st.booleans(),
    long=st.booleans(),
)
def test_any_saved_form(
    read, prices, dates, numbers, missing, separator, encoding, newline, header, title, footer,
    newest_first, long,
):  # fmt: skip
    table = prices.map(lambda x: missing if np.isnan(x) else numbers(float(x)))
    table.index = pd.Index(prices.index.strftime(dates), name=header)
    table = (table[::-1] if newest_first else table).reset_index()
    if long:
        table = table.melt(header, var_name="Symbol", value_name="Kurs")
    text = title + table.to_csv(sep=separator, index=False, lineterminator="\n") + footer
    assert read(text.replace("\n", newline).encode(encoding)).digest == read(prices).digest


def test_returns_are_the_log_of_the_price_ratio(read, walk):
    prices = walk() * np.pi
    market = read(prices.to_csv())
    assert np.array_equal(market.prices, prices[1:])
    assert np.array_equal(market.returns, np.log(prices / prices.shift())[1:])
    assert market.dates.equals(prices.index[1:])


FRAMES = {
    "date column": lambda p: p.reset_index(),
    "filtered rows": lambda p: p.reset_index().set_axis(np.arange(len(p)) * 3 + 20_000),
    "unnamed index": lambda p: p.rename_axis(None),
    "time zone": lambda p: p.tz_localize("Asia/Tokyo"),
    "date objects": lambda p: p.set_axis(p.index.date),
    "periods": lambda p: p.to_period("D"),
    "integer dates": lambda p: p.set_axis(p.index.strftime("%Y%m%d").astype(int)),
    "nullable": lambda p: p.astype("Float64"),
    "objects": lambda p: p.astype(object),
    "fields": lambda p: pd.concat({"Open": p + 1, "Close": p}, axis=1),
    "fields inside": lambda p: pd.concat({"Open": p + 1, "Close": p}, axis=1).swaplevel(axis=1),
    "stacked": lambda p: p.unstack().rename_axis(["asset", "date"]).to_frame("price"),
    "transposed": lambda p: p.T,
}


@pytest.mark.parametrize("form", FRAMES)
def test_data_frames(read, prices, form):
    assert read(FRAMES[form](prices)).digest == read(prices.to_csv()).digest


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("prices.csv", text)
    return buffer.getvalue()


def test_content_decides_the_format(read, prices):
    text = prices.to_csv()
    for content in (prices.to_parquet(), gzip.compress(text.encode()), zipped(text)):
        assert read(content).digest == read(text).digest


def test_workbooks(tmp_path, walk):
    # With three decimals in every cell, 1.234 must still not become 1234.
    prices, path = (walk() // 2 * 2 + 1001) / 1000, tmp_path / "book.xlsx"
    with pd.ExcelWriter(path, engine="xlsxwriter") as book:
        pd.DataFrame({"Read me": ["Closes"]}).to_excel(book, sheet_name="Cover")
        prices.to_excel(book, sheet_name="Kurse", startrow=3, startcol=2)
    market = read_market(path, ReadOptions(decimal="comma"))
    assert market.digest == read_market(prices).digest
    assert "Read the sheet 'Kurse'." in market.notes

    with pd.ExcelWriter(path, engine="xlsxwriter") as book:
        (prices * 2).to_excel(book, sheet_name="Old")
        prices.to_excel(book, sheet_name="New")
    with pytest.raises(InputError, match=r"Old, New.*--sheet"):
        read_market(path)
    with pytest.raises(InputError, match="no sheet 'Newer'"):
        read_market(path, ReadOptions(sheet="Newer"))
    assert read_market(path, ReadOptions(sheet="new")).digest == market.digest
    assert read_market(f"{path}#New").digest == market.digest


@pytest.mark.parametrize("cell", ["CM601", "XFD1048576"])
def test_a_far_cell_stops_only_a_workbook_whose_sheet_is_not_named(
    tmp_path, walk, monkeypatch, cell
):
    monkeypatch.setitem(LIMITS, "cells", 50_000)
    with pd.ExcelWriter(path := tmp_path / "book.xlsx", engine="xlsxwriter") as book:
        notes = book.book.add_worksheet("Notes")
        notes.write(0, 0, "Notes")
        notes.write(cell, "stray")
        walk().to_excel(book, sheet_name="Prices")
    assert read_market(f"{path}#prices").digest == read_market(walk()).digest
    with pytest.raises(InputError, match=r"sheet 'Notes'.*stray cell.*#Prices"):
        read_market(path)


def test_one_file_for_each_asset_or_period(save, tmp_path, walk):
    prices = walk(assets=("BRK", "BRK.B", "SAP.DE"))
    prices.iloc[:5, 1] = np.nan
    for asset, closes in prices.items():
        save(closes.dropna().to_frame("Close").assign(Volume=5).to_csv(), f"assets/{asset}.csv")
    save("Closes of three assets", "assets/README.md")
    save(b"\0", "assets/~$BRK.xlsx")
    save(prices[:40].to_csv(), "periods/1.csv")
    save(prices[35:].to_parquet(), "periods/2.parquet")
    for source in ("assets", "assets/*.csv", "periods"):
        assert read_market(tmp_path / source).digest == read_market(prices).digest


def test_percent_gives_the_bits_of_fractions(read, walk):
    texts = (100 * walk().pct_change()[1:]).map("{:.2f}".format)
    fractions = texts.map(lambda text: float(f"{text}e-2"))
    expected = read(fractions, kind="simple-returns")
    assert np.array_equal(expected.returns, np.log1p(fractions))
    for form in (texts, texts + "%", texts.map(lambda t: t.replace(".", ",") + " %")):
        assert read(form.to_csv(), kind="simple-returns").digest == expected.digest


@pytest.mark.parametrize("negative", ["-0.01", "\u22120.01", "(0.01)", "0.01-", "-.01", "(1%)"])
def test_negative_numbers(read, negative):
    market = read(f"date,A\n2024-01-15,{negative}", kind="log-returns")
    assert market.returns.tolist() == [[-0.01]]


@pytest.mark.parametrize(
    "spelling",
    ["2024年3月5日", "5. März 2024", "5th March 2024", "mardi 5 mars 2024", "5 de marzo de 2024",
     "05 mrt 2024", "Di, 05.03.2024", "45356", "1709596800000", "05MAR2024:16:00:00"],
)  # fmt: skip
def test_date_spellings(read, spelling):
    assert str(read(f"date;A\n{spelling};0.01", kind="log-returns").dates[0].date()) == "2024-03-05"


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_export_reads_back_and_holds_no_formula(read, walk, tmp_path, suffix):
    prices = walk(assets=("=1+1", "@x", "-2", "'quoted", "</script><b>", 'a,"b"', "Rück")) * np.pi
    prices.iloc[5:7, 0] = prices.iloc[20:30, 1] = prices.iloc[50:, 2] = np.nan
    market, path = read(prices), tmp_path / "out" / f"clean.{suffix}"
    market.export(path)
    again = read_market(path)
    assert again.assets == market.assets == tuple(prices.columns)
    assert np.array_equal(again.returns, market.returns, equal_nan=True)
    if suffix == "csv":
        saved = pd.read_csv(path)
        assert list(saved.columns[:4]) == ["date", "'=1+1", "'@x", "'-2"]
        assert saved.iloc[4:7, 1].nunique(dropna=False) == 1


def test_an_export_that_cannot_be_written(read, walk, save):
    market = read(walk())
    with pytest.raises(InputError, match="CSV or Parquet"):
        market.export(save("", "clean.xlsx"))
    with pytest.raises(InputError, match="cannot be written"):
        market.export(save("", "file") / "clean.csv")
