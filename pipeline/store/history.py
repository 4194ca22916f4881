"""The returns behind every run, kept once however many runs share them.

Each past year is a file named after its content, and so is each month of the last year, which
grows daily. A run lists the ones it saw, so a revised price adds a file and removes none.
"""

import json
from functools import lru_cache
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.base.errors import InputError
from pipeline.market import Market
from pipeline.market.market import BelowZero
from pipeline.store import files

_ABOUT = b"hkc.market"


def save_market(folder: Path, market: Market, rows: range, by_year: bool = False) -> list[str]:
    """Store these rows of the market, and give the names of their files."""
    names, assets = [], np.array(market.assets, dtype=object)
    classes = np.array([factor.kind for factor in market.factors], dtype=object)
    about = _about(market)
    months = market.dates.to_numpy("datetime64[M]").astype(str)
    years = months.astype("U4")
    periods = years if by_year else np.where(years == years[rows[-1]], months, years)
    for period, group in groupby(rows, periods.__getitem__):
        block = list(group)
        returns, days = market.returns[block].T, market.dates[block].to_numpy("datetime64[D]")
        prices = np.full_like(returns, np.nan) if market.prices is None else market.prices[block].T
        carried = market.carried[block].T
        below_zero = [
            (own.row - block[0], market.column(own.asset), own.price)
            for own in market.below_zero
            if block[0] <= own.row <= block[-1]
        ]
        content = files.digest(
            market.assets, days.astype(int), returns, prices, carried, *about, *below_zero
        )
        name = f"{period}-{content}.parquet"
        if not _is_sound(path := _path(folder, name)):
            asset, day = known = np.nonzero(~np.isnan(returns) | ~np.isnan(prices))
            labels = {"date": days[day], "asset": assets[asset]}
            values = {"log_return": returns, "price": prices, "carried": carried}
            if below_zero:
                values["below_zero"] = np.full_like(returns, np.nan)
                for row, column, price in below_zero:
                    values["below_zero"][column, row] = price
            table = pa.table(labels | {column: own[known] for column, own in values.items()})
            if about:
                table = table.append_column("class", pa.array(classes[asset], pa.string()))
                table = table.replace_schema_metadata({_ABOUT: about[0]})
            files.write_bytes(path, files.parquet_bytes(table))
        names.append(name)
    return names


@lru_cache(maxsize=2)  # The files are named after their content, so this is never out of date.
def load_market(folder: Path, names: tuple[str, ...], max_gap: int) -> Market:
    parts = []
    for name in names:
        try:
            parts.append(files.read_parquet(_path(folder, name)))
        except (files.DamagedFileError, FileNotFoundError):
            raise InputError(
                f"{_path(folder, name)} is missing or damaged. Restore it, or run again on the "
                "data of that time."
            ) from None
    table = pa.concat_tables(parts, promote_options="default")
    about = json.loads((parts[-1].schema.metadata or {}).get(_ABOUT, "{}"))
    frame = table.to_pandas(date_as_object=False, use_threads=False)
    # The first release did not store which prices were carried.
    frame["carried"] = frame["carried"].eq(True).astype(float) if "carried" in frame else 0.0
    others = frame[frame["class"].fillna("price") != "price"] if "class" in frame else None
    classes = {} if others is None else dict(zip(others["asset"], others["class"], strict=True))
    wide = frame.pivot(index="date", columns="asset", values=["log_return", "price", "carried"])
    returns, prices = wide["log_return"].to_numpy(), wide["price"].to_numpy()
    negative = frame.reindex(columns=["date", "asset", "below_zero"]).dropna().to_numpy()
    has_prices = not np.isnan(prices).all()
    return Market(
        name=str(folder),
        kind=about.get("kind", "prices" if has_prices else "log-returns"),
        dates=pd.DatetimeIndex(wide.index),
        assets=tuple(wide["log_return"].columns),
        returns=returns,
        prices=prices if has_prices else None,
        carried=wide["carried"].to_numpy() == 1,
        max_gap=max_gap,
        classes=classes,
        base_currency=about.get("base_currency"),
        unusable=about.get("unusable", {}),
        below_zero=tuple(
            BelowZero(int(wide.index.searchsorted(day)), *rest) for day, *rest in negative
        ),
    )


def _about(market: Market) -> list[str]:
    """Nothing for a market of prices alone, whose files keep the names that they always had."""
    if not market.classes and not market.base_currency:
        return []
    fields = {"kind": market.kind, "base_currency": market.base_currency}
    return [json.dumps(fields | {"unusable": dict(market.unusable)}, sort_keys=True)]


def _path(folder: Path, name: str) -> Path:
    return folder / "stages" / "market" / name


def _is_sound(path: Path) -> bool:
    try:
        files.read_parquet(path)
    except (files.DamagedFileError, FileNotFoundError):
        return False
    return True
