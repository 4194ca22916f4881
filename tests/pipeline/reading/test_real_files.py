"""Other people's files, which are not part of the project."""

import numpy as np
import pandas as pd
import pytest

from pipeline.base.options import ReadOptions
from pipeline.market import match_sectors, read_market, read_sectors, read_uniforms


@pytest.mark.parametrize(
    ("name", "day", "asset", "value"),
    [
        ("yahoo_SDF.DE.csv", "1998-11-10", "yahoo_SDF.DE", 0.540039),
        ("yfinance_multiindex.csv", "2023-01-04", "AAPL", 124.48204),
        ("investing_com_sp500.csv", "2022-12-29", "investing_com_sp500", 3849.28),
        ("ariva_wkn_965515_historic.csv", "2019-12-10", "ariva_wkn_965515_historic", 1321.42),
        ("bloomberg_bdh_amzn_googl.xlsx", "2004-08-19", "GOOGL", 100.335),
        ("crsp_daily_long.csv", "2003-09-11", "MSFT", 27.84),
        ("french_3_factors_daily.csv", "2024-12-30", "Mkt-RF", -0.0109),
        ("nasdaq_com_ADBE.csv", "2021-05-17", "nasdaq_com_ADBE", 482.74),
        ("wide_with_sector_row_DAX.csv", "2000-01-04", "ADS", 9.58349),
    ],
)
def test_files_as_people_saved_them(real_data, tmp_path, name, day, asset, value):
    options = ReadOptions(kind="simple-returns" if value < 0 else None)
    read_market(real_data / "files-in-the-wild" / name, options).export(tmp_path / "clean.csv")
    clean = pd.read_csv(tmp_path / "clean.csv", index_col="date")
    assert clean.loc[day, asset] == pytest.approx(value, rel=1e-7)


def test_the_dax_panel_keeps_every_return(real_data):
    path = real_data / "data" / "dax28_prices.csv"
    market = read_market(path)
    prices = pd.read_csv(path, index_col=0, dtype=str).map(float).to_numpy()
    assert np.array_equal(market.returns, np.log(prices[1:] / prices[:-1]))
    sectors, warnings = match_sectors(
        read_sectors(path.with_name("dax28_sectors.csv")), market.assets, market.name
    )
    assert (len(sectors), warnings) == (28, [])
    assert read_uniforms(path.with_name("daxreturns_pit.csv")).shape == (1158, 15)


def test_the_summary_names_each_known_fault_of_the_raw_dax_panel(real_data):
    summary = read_market(real_data / "data" / "dax28_unrepaired_prices.csv").describe()
    assert len(summary.splitlines()) < 60
    faults = ["late-start: 3", "gap: 45", "2005-03-28", "DB1.DE 2007-06-11", "FME.DE 2001-03-14"]
    for fault in [*faults, "HEN3.DE", "2006-06-15", "BAYN.DE 2009-07-23 to 2009-09-18"]:
        assert fault in summary


def test_all_of_the_sp500(real_data):
    market = read_market(real_data / "data" / "sp500_prices.csv")
    assert market.returns.shape == (5401, 504)
    assert len(market.universe(5400, 5401)) >= 362
    assert len(market.describe().splitlines()) < 60
