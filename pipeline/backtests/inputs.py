"""From a long table of forecasts to one series for each book, model and level."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.backtests.hits import Flags
from pipeline.backtests.series import Series
from pipeline.base import tables
from pipeline.base.errors import InputError
from pipeline.base.levels import level_label, parse_level
from pipeline.base.tables import PNL_COLUMNS
from pipeline.engine import distribution

_REQUIRED = ("date", "realized", "var")
_NUMBERS = ("realized", "realized_model", "var", "es", "volatility", "pit", *PNL_COLUMNS.values())
_DEFAULT_NAMES = {"book": "portfolio", "model": "model"}
_READ = {*_REQUIRED, *_NUMBERS, *_DEFAULT_NAMES, "level", "quantiles", "horizon"}


def split(forecasts: pd.DataFrame, level: float | str | None, seed: int) -> tuple[Series, ...]:
    """Books and models keep the order in which they first appear; levels run from the highest.

    Of several horizons only the shortest is tested: the periods of the others overlap.
    """
    _check_columns(forecasts)
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed {seed!r} is not a whole number from 0 up. Use 0, for example.")
    horizon = (horizons := _horizons(forecasts)).min(initial=np.inf)
    forecasts = forecasts[horizons == horizon]
    levels = _levels(forecasts, level)
    if forecasts.empty and level is not None:
        nothing = {"realized": np.empty(0), "var": np.empty(0)}
        book, model = _DEFAULT_NAMES.values()
        return (Series(book, model, parse_level(level), np.empty(0, tables.DATE), nothing),)

    dates = _dates(forecasts)
    columns = {name: _numbers(forecasts, name) for name in _NUMBERS if name in forecasts}
    if "pit" in columns:
        outside = (columns["pit"] < 0) | (columns["pit"] > 1)
        _refuse(forecasts, "pit", outside, "is not a probability. Give a number from 0 to 1.")
    if "volatility" in columns:
        negative = columns["volatility"] < 0
        _refuse(forecasts, "volatility", negative, "is negative. Give a standard deviation.")
    quantiles = _quantiles(forecasts) if "quantiles" in forecasts else None

    def columns_in(rows: NDArray[np.intp]) -> dict[str, Array]:
        selected = {name: values[rows] for name, values in columns.items()}
        return _given(selected | {"quantiles": quantiles(rows)} if quantiles else selected)

    book_codes, books = pd.factorize(_names(forecasts, "book"))
    model_codes, models = pd.factorize(_names(forecasts, "model"))
    order = np.lexsort((dates, -levels, model_codes, book_codes))
    keys = np.column_stack([book_codes, model_codes, levels])[order]
    groups = np.split(order, np.flatnonzero(np.diff(keys, axis=0).any(axis=1)) + 1)
    all_series = tuple(
        Series(
            books[book_codes[rows[0]]],
            models[model_codes[rows[0]]],
            float(levels[rows[0]]),
            dates[rows],
            columns_in(rows),
            int(seed),
            horizon=int(horizon),
        )
        for rows in groups
        if len(rows)
    )
    for series in all_series:
        _check_dates_differ(series)
    return all_series


def describe(series: Series) -> str:
    return f"Book {series.book!r}, model {series.model!r}, level {level_label(series.level)}"


def day_label(date: np.datetime64) -> str:
    return str(np.datetime_as_string(date, unit="auto"))


def _check_columns(forecasts: object) -> None:
    if not isinstance(forecasts, pd.DataFrame):
        raise InputError(
            f"The forecasts must be a DataFrame, not a {type(forecasts).__name__}. Read a file "
            "with pandas first, or give it to hkc test."
        )
    if absent := [name for name in _REQUIRED if name not in forecasts]:
        raise InputError(
            f"The forecasts have no column {' or '.join(map(repr, absent))}. They need "
            f"{', '.join(_REQUIRED)}; found: {', '.join(map(str, forecasts.columns)) or 'none'}."
        )
    for name in forecasts.columns[forecasts.columns.duplicated()]:
        if name in _READ:
            raise InputError(f"The forecasts have several columns {name!r}. Keep one.")


def _check_dates_differ(series: Series) -> None:
    repeated = series.dates[1:][series.dates[1:] == series.dates[:-1]]
    if len(repeated):
        raise InputError(
            f"{describe(series)}: {day_label(repeated[0])} appears more than once. Remove the "
            "repeats, or tell the series apart with a 'book', 'model' or 'level' column."
        )


def _refuse(forecasts: pd.DataFrame, column: str, bad: Flags, problem: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        value = "the entry" if column == "quantiles" else f"'{forecasts[column].iloc[row]}'"
        raise InputError(f"Column {column!r}, row {row + 1}: {value} {problem}")


def _levels(forecasts: pd.DataFrame, level: float | str | None) -> Array:
    if "level" not in forecasts:
        if level is None:
            raise InputError("No level is given. Give one, such as 0.99, or a 'level' column.")
        return np.full(len(forecasts), parse_level(level))
    codes, typed = pd.factorize(forecasts["level"])
    _refuse(forecasts, "level", codes < 0, "is not a level. Give every row one, such as 0.99.")
    levels = np.array([parse_level(entry) for entry in typed.to_numpy()], dtype=float)[codes]
    if level is not None:
        wanted = parse_level(level)
        remedy = "Give the level in one place only, or keep just the rows of that level."
        problem = f"is not the level asked for, {level_label(wanted)}. {remedy}"
        _refuse(forecasts, "level", levels != wanted, problem)
    return levels


def _names(forecasts: pd.DataFrame, column: str) -> pd.Series:
    if column not in forecasts:
        return pd.Series([_DEFAULT_NAMES[column]] * len(forecasts), dtype="string")
    empty = forecasts[column].isna().to_numpy()
    _refuse(forecasts, column, empty, f"is not a name. Name every row's {column}.")
    return forecasts[column].astype("string")


def _dates(forecasts: pd.DataFrame) -> NDArray[np.datetime64]:
    """Text must be ISO 8601: guessing between day and month could reorder the exceptions."""
    dates = forecasts["date"]
    if not pd.api.types.is_datetime64_any_dtype(dates):
        try:
            dates = pd.to_datetime(dates.astype("string"), format="ISO8601", errors="coerce")
        except ValueError as error:
            raise InputError("Column 'date' mixes time zones. Give plain dates.") from error
    _refuse(forecasts, "date", dates.isna().to_numpy(), "is not a date. Write it as 2020-03-16.")
    return dates.dt.tz_localize(None).to_numpy(tables.DATE)


def _numbers(forecasts: pd.DataFrame, column: str) -> Array:
    given = forecasts[column]
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    bad = given.notna().to_numpy() & (~np.isfinite(numbers) | (given.dtype.kind in "bmM"))
    _refuse(forecasts, column, bad, "is not a finite number. Correct it, or leave it empty.")
    return numbers


def _horizons(forecasts: pd.DataFrame) -> Array:
    """In trading days. Other people's labels, such as "10D", count as one day."""
    if "horizon" not in forecasts or not pd.api.types.is_integer_dtype(forecasts["horizon"]):
        return np.ones(len(forecasts))
    return np.maximum(forecasts["horizon"].to_numpy(float, na_value=1), 1)


def _quantiles(forecasts: pd.DataFrame) -> Callable[[NDArray[np.intp]], Array]:
    """Gives those of any rows. A forecast's levels mostly share one array, and go on doing so."""
    width, entries = len(distribution.PROBABILITIES), forecasts["quantiles"].to_numpy(object)
    _, firsts, which = np.unique([*map(id, entries)], return_index=True, return_inverse=True)
    table = np.full((len(firsts), width), np.nan)
    unreadable = pd.notna(entries[firsts])
    for row, entry in enumerate(map(np.asarray, entries[firsts])):
        if entry.shape == (width,) and entry.dtype.kind in "fiu":
            table[row], unreadable[row] = entry, False
    remedy = "Give the return quantiles at pipeline.engine.distribution.PROBABILITIES."
    bad = unreadable | ~(np.isfinite(table).all(axis=1) | np.isnan(table).all(axis=1))
    _refuse(forecasts, "quantiles", bad[which], f"is not {width} finite numbers. {remedy}")
    falling = np.count_nonzero(table[:, 1:] < table[:, :-1], axis=1) > 0
    _refuse(forecasts, "quantiles", falling[which], f"is not in rising order. {remedy}")
    taken: dict[bytes, Array] = {}

    def of_rows(rows: NDArray[np.intp]) -> Array:
        if (key := which[rows].tobytes()) not in taken:
            taken[key] = table[which[rows]]
        return taken[key]

    return of_rows


def _given(columns: dict[str, Array]) -> dict[str, Array]:
    """Without the optional inputs that this series leaves empty throughout."""
    return {
        name: values
        for name, values in columns.items()
        if name in _REQUIRED or not np.isnan(values).all()
    }
