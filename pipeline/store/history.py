"""The returns behind every run, kept once however many runs share them.

Each past year is a file named after its content, and so is each month of the last year, which
grows daily. A run lists the ones it saw, so a revised price adds a file and removes none.
"""

from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.errors import InputError
from pipeline.market import Market
from pipeline.store import files


def save_market(folder: Path, market: Market, rows: range) -> list[str]:
    """Store these rows of the market, and give the names of their files."""
    names, assets = [], np.array(market.assets, dtype=object)
    months = market.dates.to_numpy("datetime64[M]").astype(str)
    years = months.astype("U4")
    periods = np.where(years == years[rows[-1]], months, years)
    for period, group in groupby(rows, periods.__getitem__):
        block = list(group)
        returns, days = market.returns[block].T, market.dates[block].to_numpy("datetime64[D]")
        prices = np.full_like(returns, np.nan) if market.prices is None else market.prices[block].T
        name = f"{period}-{files.digest(market.assets, days.astype(int), returns, prices)}.parquet"
        if not _is_sound(path := _path(folder, name)):
            asset, day = known = np.nonzero(~np.isnan(returns) | ~np.isnan(prices))
            labels = {"date": days[day], "asset": assets[asset]}
            table = pa.table(labels | {"log_return": returns[known], "price": prices[known]})
            files.write_bytes(path, files.parquet_bytes(table))
        names.append(name)
    return names


def load_market(folder: Path, names: list[str]) -> pd.DataFrame:
    """Indexed by date, with the columns `log_return` and `price` each split by asset."""
    parts = []
    for name in names:
        try:
            parts.append(files.read_parquet(_path(folder, name)))
        except (files.DamagedFileError, FileNotFoundError):
            raise InputError(
                f"{_path(folder, name)} is missing or damaged. Restore it, or run again on the "
                "data of that time."
            ) from None
    table = pa.concat_tables(parts).to_pandas(date_as_object=False, use_threads=False)
    return table.pivot(index="date", columns="asset")


def _path(folder: Path, name: str) -> Path:
    return folder / "stages" / "market" / name


def _is_sound(path: Path) -> bool:
    try:
        files.read_parquet(path)
    except (files.DamagedFileError, FileNotFoundError):
        return False
    return True
