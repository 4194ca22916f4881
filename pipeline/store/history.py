"""The returns behind every run, kept once however many runs share them.

Each calendar year is a file named after its content. A run lists the ones it saw, so a revised
price adds a file and removes none.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.errors import InputError
from pipeline.store import files


def save_returns(folder: Path, returns: pd.DataFrame) -> list[str]:
    """Store log returns indexed by date, and give the names of their files."""
    names, assets = [], np.array(returns.columns, dtype=object)
    for year, block in returns.groupby(pd.DatetimeIndex(returns.index).year):
        values, days = block.to_numpy().T, block.index.to_numpy("datetime64[D]")
        name = f"{year}-{files.digest(assets.tolist(), days.astype(int), values)}.parquet"
        path = _path(folder, name)
        if not _is_sound(path):
            asset, day = np.nonzero(~np.isnan(values))
            columns = {"date": days[day], "asset": assets[asset], "log_return": values[asset, day]}
            files.write_bytes(path, files.parquet_bytes(pa.table(columns)))
        names.append(name)
    return names


def load_returns(folder: Path, names: list[str]) -> pd.DataFrame:
    years = []
    for name in names:
        try:
            table = files.read_parquet(_path(folder, name)).to_pandas(date_as_object=False)
        except (files.DamagedFileError, FileNotFoundError):
            raise InputError(
                f"{_path(folder, name)} is missing or damaged. Restore it, or run again on the "
                "data of that time."
            ) from None
        years.append(table.pivot(index="date", columns="asset", values="log_return"))
    return pd.concat(years)


def _path(folder: Path, name: str) -> Path:
    return folder / "stages" / "market" / name


def _is_sound(path: Path) -> bool:
    try:
        files.read_parquet(path, ["date"])
    except (files.DamagedFileError, FileNotFoundError):
        return False
    return True
