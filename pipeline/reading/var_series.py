"""Read anyone's VaR forecasts and the outcomes that they were for."""

import re
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from pipeline.base.errors import InputError
from pipeline.base.levels import parse_level
from pipeline.base.names import listing
from pipeline.base.options import DEFAULTS, ReadOptions, SeriesOptions
from pipeline.base.ranges import AMOUNT
from pipeline.reading import words
from pipeline.reading.dates import Days, are_dates, parse_dates
from pipeline.reading.layout import (
    below_header,
    data_rows,
    date_columns,
    find_header,
    listed_rows,
    require_aligned,
)
from pipeline.reading.numbers import CURRENCY, hundredths, parse_numbers, require_within
from pipeline.reading.sources import Source, read_tables, source_name
from pipeline.reading.table import Indices, Table, quoted

_KEYS = ("model", "book", "level", "horizon")
_ORDER = ("date", "realized", "var", *_KEYS, "es", "volatility", "pit")
_ROLES = {
    "var": "value[ _-]?at[ _-]?risk|var",
    "es": "expected[ _-]?shortfall|cvar|es",
    "volatility": "volatility|sigma",
    "pit": "pit",
    "realized": "reali[sz]ed|pnl",
}
_LOSS = re.compile(
    r"(?i)(?<![^\W\d_])(?<!and )(?<!& )(?<![/&])(?<!and_)(loss(es)?|verlust|pertes?)(?![^\W\d_])"
)
FIRST_DAY = date(2000, 1, 3)
"""Of a series without dates."""
# Figures about a VaR, such as its sampling error, are not further series.
_NOT_A_SERIES = re.compile(r"(^| )(se|stderr|hits?|breach|exceedance|exception|limit|level|date)\b")

Label = tuple[str, float | None]  # model and level, as far as a header gives them


def read_var_series(source: Source, options: ReadOptions = DEFAULTS) -> pd.DataFrame:
    """One row for each date and series: `date, realized, var` and whichever of `model, book,
    level, horizon, es, volatility, pit` the source has. Gaps stay NaN. Flags of exceptions are
    never read."""
    if not isinstance(options, SeriesOptions):
        options = SeriesOptions(
            **{name: getattr(options, name) for name in ReadOptions.model_fields}
        )
    tables = read_tables(source, options.encoding, lambda t: _header(t) is not None, options.sheet)
    parts = [list(_series(table, options)) for table in tables]
    frames = [frame for part in parts for frame in part]
    if len({frozenset(_KEYS).intersection(frame.columns) for frame in frames}) > 1:
        raise InputError(
            f"{source_name(source)}: some series state a model, book or level and others do not. "
            "Name them alike, as in var_garch_99 and var_historical_99."
        )
    frame = pd.concat(frames, ignore_index=True)
    keys = [key for key in _KEYS if key in frame]
    if options.undated:
        steps = frame.groupby(keys, sort=False).cumcount() if keys else frame.index
        frame["date"] = np.busday_offset([FIRST_DAY], np.array(steps, int)).astype("datetime64[ns]")
    _settle_signs(frame, options)
    twice = frame[frame.duplicated(["date", *keys])]
    if len(twice):
        raise InputError(
            f"{twice['place'].iloc[0]}: {twice['date'].iloc[0].date()} appears twice in a series. "
            "Remove the duplicate, or tell the series apart by a model, book or level column."
        )
    frame["series"] = frame.groupby(keys, sort=False).ngroup() if keys else 0
    frame = frame.sort_values(["series", "date"], ignore_index=True)
    return frame[[name for name in _ORDER if name in frame]]


def _settle_signs(frame: pd.DataFrame, options: SeriesOptions) -> None:
    """VaR and ES become positive losses, and outcomes gains."""
    negative, positive = frame["var"] < 0, frame["var"] > 0
    # A negative VaR promises a gain, which is legitimate where the gain mostly comes.
    pnl = -frame["realized"] if options.losses else frame["realized"]
    broken = negative & (pnl < -frame["var"])
    if 2 * broken.sum() > pnl.count() and not options.negative_var:
        raise InputError(
            f"{frame['place'][negative].iloc[0]}: the VaR is negative, but it is read as a loss, "
            "which is positive. If it is written as a return throughout, give --negative-var."
        )
    if options.negative_var:
        if positive.sum() > negative.sum():
            raise InputError(
                f"{frame['place'][positive].iloc[0]}: the VaR is positive. Leave out "
                "--negative-var."
            )
        risks = frame.columns.intersection(["var", "es"])
        frame[risks] = -frame[risks]
    if options.losses:
        frame["realized"] = -frame["realized"]
        if "pit" in frame:
            raise InputError(
                "With --losses, the column 'pit' could be that of the loss or of the gain. "
                "Remove it, or give the outcomes as gains."
            )


def _role(header: str) -> tuple[str, str] | None:
    """What a column holds, and the rest of its header: `VaR_garch_99` -> var, `garch 99`."""
    if words.key(header) in words.REALIZED:
        return "realized", ""
    text = re.sub(rf"[(\[](%|{CURRENCY})[)\]]|in %|_pct$", "", header)
    for role, pattern in _ROLES.items():
        rest, count = re.subn(rf"(?i)(?<![^\W\d_])({pattern})(?![^\W\d_])", " ", text, count=1)
        rest = " ".join(re.sub(r"[_()\[\]@:]|(?<!\d)\.|^\s*-|-\s*$", " ", rest).split())
        if count:
            rest = " ".join(_LOSS.sub(" ", rest).split()) if role == "realized" else rest
            return None if _NOT_A_SERIES.search(rest.casefold()) else (role, rest)
    return (
        ("realized", "")
        if words.key(_LOSS.sub("", header)) in ("", "actual", "daily", "portfolio")
        and _LOSS.search(header)
        else None
    )


def _header(table: Table) -> int | None:
    def fits(row: list[str]) -> bool:
        return {"var", "realized"} <= {found[0] for found in map(_role, row) if found}

    return find_header(table, fits)


def _label(table: Table, header: str, rest: str) -> Label:
    rest = re.sub(r"\b(0|9\d)[ ,](\d{1,3})(?=%|$| )", _join_level, rest).replace(" %", "%")
    names, level = [], None
    for token in rest.split():
        if re.fullmatch(r"9\d{2,3}", token):  # 975
            token = f"{token[:2]}.{token[2:]}"
        if level is None and re.fullmatch(r"[89]\d(\.\d+)?|0\.\d+|[\d.]+%", token):
            try:
                level = parse_level(token)
            except InputError as error:
                raise table.error(f"in the header {quoted(header)}: {error}") from None
        else:
            names.append(token)
    return "_".join(names), level


def _join_level(found: re.Match[str]) -> str:
    return f"{found[1]}.{found[2]}"


def _columns(table: Table, header: list[str]) -> dict[str, dict[Label, int]]:
    roles = {column: found for column, text in enumerate(header) if (found := _role(text))}
    keys = [*map(words.key, header)]
    if "model" in keys and ("var", "") in roles.values():
        # A long table: columns such as var_root_time only comment on the one VaR.
        roles = {c: (role, rest) for c, (role, rest) in roles.items() if role != "var" or not rest}
    losses = {c for c, found in roles.items() if found[0] == "realized" and _LOSS.search(header[c])}
    if any(found[0] == "realized" and c not in losses for c, found in roles.items()):
        roles = {c: found for c, found in roles.items() if c not in losses}  # It repeats the gain.
    if "realized" in keys:  # and not, say, the market's return beside it
        roles = {c: f for c, f in roles.items() if f != ("realized", "") or keys[c] == "realized"}
    columns: dict[str, dict[Label, int]] = {role: {} for role in _ROLES}
    for column, (role, rest) in roles.items():
        other = columns[role].setdefault(_label(table, header[column], rest), column)
        if other != column:
            raise table.error(
                f"the columns {listing([header[other], header[column]])} could both be {role!r}. "
                f"Head just one of them {role!r}, and remove the other."
            )
    return columns


def _series(table: Table, options: SeriesOptions) -> Iterator[pd.DataFrame]:
    top = _header(table)
    if top is None:
        raise table.error("found no header with the columns date, realized and var. Add one.")
    header = table.row(top)
    columns = _columns(table, header)
    used = sorted(column for found in columns.values() for column in found.values())
    for column in columns["realized"].values():
        if _LOSS.search(header[column]) and not options.losses:
            raise table.error(
                f"{quoted(header[column])} sounds like losses, but outcomes are read as gains. If "
                "a positive one is a loss, give --losses; if not, head the column 'realized'."
            )
    rows, days = _days(table, top, used, options)
    require_aligned(table, rows, header, used[-1])
    values = _values(table, rows, header, columns, used, options)
    shared = {
        "place": [table.place(row) for row in rows],
        "date": days,
        **_key_columns(table, rows, header),
    }
    strays = [at for label, at in columns["es"].items() if label not in columns["var"]]
    if strays and len(columns["var"]) > 1:
        raise table.error(
            f"no VaR belongs to {quoted(header[strays[0]])}. Name them alike: var_99, es_99."
        )
    models = {model for model, _ in columns["var"]}
    for model, level in columns["var"]:
        frame = pd.DataFrame(shared)
        for role, found in columns.items():
            # An ES belongs to one VaR. The others may serve several levels, an outcome all models.
            labels: list[Label] = [(model, level)]
            if role != "es" or len(columns["var"]) == 1:
                labels.append((model, None))
            if role == "realized" or len(columns["var"]) == 1:
                labels.append(("", None))
            if matches := [found[label] for label in labels if label in found]:
                frame[role] = values[matches[0]]
        if "realized" not in frame:
            name = header[columns["var"][model, level]]
            raise table.error(f"no outcome belongs to {quoted(name)}. Head one column 'realized'.")
        if models != {""}:
            frame["model"] = frame["model"] + f" {model}" if "model" in frame else model or "var"
        if level is not None:
            if "level" in frame and (frame["level"] != level).any():
                raise table.error("the level column and a header give different levels. Keep one.")
            frame["level"] = level
        yield frame


def _days(
    table: Table, top: int, used: list[int], options: SeriesOptions
) -> tuple[Indices, Days | None]:
    """The rows of the series, and their dates unless they are to be counted."""
    header = table.row(top)
    if options.undated:
        return listed_rows(table, top), None
    column = next(iter(words.ranked(header, words.DATE) or date_columns(table)), None)
    below = np.arange(first := below_header(table, top), len(table))
    if column is None or (len(below) and not are_dates(table, below, column).any()):
        raise table.error(
            "found no column of dates. Add one, headed 'date', as YYYY-MM-DD; or, if the rows are "
            "one trading day after another, the oldest first, give --undated."
        )
    rows = data_rows(table, first, column, used)
    return rows, parse_dates(table, rows, column, options).astype("datetime64[ns]")


def _values(
    table: Table,
    rows: Indices,
    header: list[str],
    columns: dict[str, dict[Label, int]],
    used: list[int],
    options: ReadOptions,
) -> dict[int, np.ndarray]:
    numbers = parse_numbers(table, rows, used, options.decimal)
    values = dict(zip(used, numbers.values.T, strict=True))
    for column, amounts in values.items():
        require_within(AMOUNT, amounts, "value", table, rows, column)
    signs = dict(zip(used, numbers.percent_signs, strict=True))
    bare = [at for at in used if not signs[at] and at not in columns["pit"].values()]
    marked = [at for at in bare if words.says_percent(header[at])]
    if marked and marked != bare:
        raise table.error(
            f"{quoted(header[marked[0]])} is in percent, but other columns do not say so. "
            "Mark all of them with (%), or none."
        )
    return values | {at: hundredths(values[at]) for at in marked}


def _key_columns(table: Table, rows: Indices, header: list[str]) -> dict[str, object]:
    names = {
        "model": ("model", "modell", "modele", "method"),
        "book": words.BOOK,
        "level": ("level", "confidence", "confidencelevel", "varlevel", "alpha", "niveau"),
    }
    found: dict[str, object] = {}
    for key, spellings in names.items():
        if (column := words.find(header, spellings)) is None:
            continue
        texts, codes = table.distinct(rows, column)
        parsed: list[object] = []
        for code, text in enumerate(texts):
            try:
                if not text:
                    raise InputError(f"the {key} is missing. Fill it in.")
                parsed.append(parse_level(text.replace(",", ".")) if key == "level" else text)
            except InputError as error:
                raise table.error(str(error), rows[(codes == code).argmax()], column) from None
        found[key] = [parsed[code] for code in codes]
    if (column := words.find(header, ("horizon",))) is not None:
        days = table.texts(rows, column)
        if all(re.fullmatch(r"[1-9][0-9]{0,3}", text) for text in days):
            found["horizon"] = [*map(int, days)]
    return found
