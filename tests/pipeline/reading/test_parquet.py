import struct

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipeline.base.errors import InputError
from pipeline.market import read_market
from pipeline.portfolio import read_portfolio


@pytest.fixture
def prices(walk):
    return walk(days=300, assets=("0005", "A/B C", "ZZZ"))


@pytest.fixture
def rows(prices):
    long = prices.reset_index().melt("date", var_name="ticker", value_name="close")
    dates = long["date"].dt
    return long.assign(year=dates.year, month=dates.month, batch=dates.day_of_year // 100 + 1)


@pytest.mark.parametrize("place", ["closes.parquet", "closes/year=2023/part-0.parquet"])
def test_a_changed_price_is_caught_by_its_checksum(walk, tmp_path, place):
    prices, file = walk(), tmp_path / place
    prices.iloc[30, 1] = 101.408
    file.parent.mkdir(parents=True, exist_ok=True)
    prices.to_parquet(file, compression=None, write_page_checksum=True)
    source = tmp_path / place.partition("/")[0]
    assert read_market(source).digest == read_market(prices).digest
    sound, changed = struct.pack("<d", 101.408), struct.pack("<d", 103.408)
    file.write_bytes(file.read_bytes().replace(sound, changed))
    with pytest.raises(InputError, match=f"{file.name}: this Parquet file is damaged"):
        read_market(source)


@pytest.mark.parametrize("keys", [["ticker"], ["year", "month"], ["batch", "ticker"], ["date"]])
@pytest.mark.parametrize("pattern", ["", "/**/*.parquet"])
def test_a_long_table_in_partitions(prices, rows, tmp_path, keys, pattern):
    rows = rows.assign(date=rows["date"].dt.date)[
        list(dict.fromkeys(["date", "ticker", "close", *keys]))
    ]
    rows.to_parquet(tmp_path / "closes", partition_cols=keys)
    (tmp_path / "closes" / "_SUCCESS").touch()
    assert read_market(f"{tmp_path}/closes{pattern}").digest == read_market(prices).digest


@pytest.mark.parametrize("key", ["year", "batch", "month", "day", "period"])
def test_the_key_of_a_wide_table_is_no_asset(prices, tmp_path, key):
    values = prices.index.strftime("%Y-%m") if key in ("month", "period") else prices.index.year
    prices.assign(**{key: values}).to_parquet(tmp_path / "closes.parquet", partition_cols=[key])
    assert read_market(tmp_path / "closes.parquet").digest == read_market(prices).digest


def test_partitions_as_duckdb_writes_them(prices, rows, tmp_path):
    with duckdb.connect() as database:
        database.register("closes", pa.Table.from_pandas(rows))
        query = "SELECT date, ticker, close, year FROM closes"
        options = "FORMAT parquet, PARTITION_BY (ticker, year)"
        database.execute(f"COPY ({query}) TO '{tmp_path}/closes' ({options})")
    assert read_market(tmp_path / "closes").digest == read_market(prices).digest


def test_an_asset_may_join_in_a_later_partition(prices, tmp_path):
    for year, part in prices.groupby(prices.index.year):
        (tmp_path / f"year={year}").mkdir()
        part = part.drop(columns="ZZZ") if year == 2023 else part
        pq.write_table(pa.Table.from_pandas(part), tmp_path / f"year={year}" / "000000_0")
    prices.loc[:"2023", "ZZZ"] = None
    assert read_market(tmp_path).digest == read_market(prices).digest


@pytest.mark.parametrize("pattern", ["", "/*/*/*.parquet"])
def test_files_that_are_named_after_their_assets_stay_apart(walk, tmp_path, pattern):
    prices = walk(days=300)
    for asset, source in zip(prices, "abc", strict=True):
        for year, part in prices[asset].groupby(prices.index.year):
            (folder := tmp_path / f"source={source}" / f"year={year}").mkdir(parents=True)
            part.to_frame("close").to_parquet(folder / f"{asset}.parquet")
    assert read_market(f"{tmp_path}{pattern}").digest == read_market(prices).digest


def test_numbered_books_stay_apart(tmp_path):
    books = pd.DataFrame({"book": ["1", "1", "2"], "asset": [*"ABA"], "value": [10.0, 20.0, 30.0]})
    books.to_parquet(tmp_path / "books", partition_cols=["book"])
    assert read_portfolio(tmp_path / "books").digest == read_portfolio(books).digest


def test_versions_of_one_price_are_not_mixed(prices, tmp_path):
    both = pd.concat([prices.assign(version=1), (prices * 1.01).assign(version=2)])
    both.to_parquet(tmp_path / "closes", partition_cols=["version"])
    with pytest.raises(InputError, match="has two values"):
        read_market(tmp_path / "closes")


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("_delta_log/0.json", "include old versions"),
        ("more.csv", "both partitions and files of its own"),
        ("year=2024/cut-short.parquet", "cut-short.parquet: this Parquet file is damaged"),
    ],
)
def test_no_file_of_a_folder_is_passed_over(prices, tmp_path, save, extra, message):
    prices.assign(year=prices.index.year).to_parquet(tmp_path, partition_cols=["year"])
    save("", extra)
    with pytest.raises(InputError, match=message):
        read_market(tmp_path)
