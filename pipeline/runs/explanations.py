"""The tables about a run's last day: contributions, positions, the tree of books and replays."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pandas as pd

from pipeline.analysis import replay
from pipeline.analysis.basis import CLASSES, Basis
from pipeline.analysis.positions import DV01, POSITIONS, Positions
from pipeline.analysis.results import Results
from pipeline.analysis.totals import books_table, children_of
from pipeline.backtests import tables
from pipeline.base.crises import crises_in
from pipeline.base.errors import ForecastError, InputError
from pipeline.stages.forecasts import COLUMNS
from pipeline.stages.job import Job
from pipeline.store.provenance import Manifest

_BOOK = {name: COLUMNS[name] for name in ("as_of", "book")}
_TABLES = {
    "contributions": {
        **{name: COLUMNS[name] for name in ("date", "as_of", "book", "model", "level")},
        **{"asset": "string", "sector": "string", "position": "float64"},
        **{"var": "float64", "es": "float64", "type": "string", "currency": "string"},
    },
    "positions": _BOOK | POSITIONS,
    "dv01": _BOOK | DV01,
    "classes": _BOOK | {"model": COLUMNS["model"]} | CLASSES,
    "scenarios": _BOOK | replay.COLUMNS,
}
_MADE_BY: dict[str, Callable[[list[Any], tables.Schema], pd.DataFrame]] = {
    "contributions": tables.joined,
    "scenarios": tables.joined,
    "positions": tables.build,
    "dv01": tables.build,
    "classes": tables.stack,
}


def write_explanations(job: Job, last_day: pd.DataFrame) -> None:
    """`last_day` has the forecasts as they now stand."""
    run = Results.of(job.store, Manifest.of(job.provenance, run=job.provenance.name), job.kept)
    parts: dict[str, list[Any]] = defaultdict(list)
    # Each book once, under the first model that has a figure for it.
    first: dict[str, Basis] = {}
    for (_, book), rows in last_day.dropna(subset="var").groupby(["key", "book"], sort=False):
        labels = {name: rows[name].iloc[0] for name in ("date", "as_of", "book", "model")}
        try:
            basis = run.basis(rows)
            if book not in first:
                held = Positions(basis)
                parts["positions"] += (row | labels for row in held.rows)
                parts["dv01"] += (row | labels for row in held.dv01_rows)
                if basis.book.priced:
                    parts["classes"].append(basis.by_class().assign(**labels))
                first[str(book)] = Basis.behind(basis.trace, str(book), ())
            parts["contributions"].append(basis.contribution_columns() | labels)
            parts["children"] += children_of(basis)
        except (InputError, ForecastError) as lost:  # The figures stand without them.
            job.warn(f"There are no contributions for {labels['model']}. {lost}")
    crises = crises_in(job.provenance.options.get("crisis"))
    for trace in dict.fromkeys(basis.trace for basis in first.values()):
        history = replay.History(job.plan.market, [b for b in first.values() if b.trace is trace])
        parts["scenarios"] += (own | {"as_of": trace.as_of} for own in history.tables(crises))
    for name, columns in _TABLES.items():
        job.store.write_table(name, _MADE_BY[name](parts[name], columns))
    job.store.write_table("books", books_table(last_day, parts["children"], job.provenance))
