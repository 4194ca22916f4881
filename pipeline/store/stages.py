"""What each stage stores. docs/store.md describes the columns."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple, Self

import pyarrow as pa

from hkc_core.arrays import Array
from pipeline.engine.engine import PER_LEVEL, Forecast
from pipeline.engine.status import OK
from pipeline.models.clusters import Labels
from pipeline.models.margins.recursion import PARAMETERS
from pipeline.models.model import Dependence
from pipeline.models.window import MarginFit, Pit
from pipeline.portfolio.book import Book, priced_as_json, with_priced
from pipeline.store.tables import Layout


def _book(
    as_of: date,
    book: str,
    assets: Sequence[str],
    held: Array,
    modelled: Array,
    note: str,
    priced: str | None,
) -> Book:
    return with_priced(Book(book, as_of, tuple(assets), held, modelled, note), priced)


POSITIONS = Layout(
    "positions",
    {
        "as_of": pa.date32(),
        "book": pa.string(),
        "assets": pa.list_(pa.string()),
        "held": pa.list_(pa.float64()),
        "modelled": pa.list_(pa.float64()),
        "note": pa.string(),
        "priced": pa.string(),
    },
    _book,
    lambda book: book._asdict() | {"book": book.name, "priced": priced_as_json(book)},
)


MARGINS = Layout(
    "margins",
    {
        "asset": pa.string(),
        "margins": pa.string(),
        "method": pa.string(),
        "fallback": pa.bool_(),
        **dict.fromkeys((*PARAMETERS, "mean", "volatility"), pa.float64()),
        "stale_days": pa.int32(),
    },
    MarginFit,
)


PIT = Layout(
    "pit",
    {
        "asset": pa.string(),
        "margins": pa.string(),
        **dict.fromkeys(("p_ljung_box", "p_ljung_box_squares", "p_uniform"), pa.float64()),
        "pit": pa.list_(pa.float64()),
    },
    Pit,
)


class Clusters(NamedTuple):
    assets: Sequence[str]
    labels: list[Labels]

    @classmethod
    def read(cls, assets: Sequence[str], labels: Sequence[Sequence[str]]) -> Self:
        return cls(assets, [tuple(path) for path in labels])


CLUSTERS = Layout(
    "clusters",
    {"assets": pa.list_(pa.string()), "labels": pa.list_(pa.list_(pa.string()))},
    Clusters.read,
)


COPULAS = Layout(
    "copulas",
    {
        "model": pa.string(),
        "clusters_key": pa.string(),
        "copula": pa.string(),
        "correlations": pa.list_(pa.float64()),
        "n_parameters": pa.float64(),
        "loglik_sequential": pa.float64(),
        "loglik": pa.float64(),
        "converged": pa.bool_(),
        "note": pa.string(),
    },
    Dependence,
)


VAR = Layout(
    "var",
    {
        "book": pa.string(),
        "model": pa.string(),
        **dict.fromkeys(PER_LEVEL, pa.list_(pa.float64())),
        "volatility": pa.float64(),
        "quantiles": pa.list_(pa.float32()),
        "scenarios": pa.int64(),
        "status": pa.string(),
        "fitted_on": pa.date32(),
        **dict.fromkeys(("margins_key", "copula_key", "positions_key"), pa.string()),
        "margins_on": pa.date32(),
        "window_key": pa.string(),
    },
    Forecast,
)


# Its rows go by the names of the books.
REFERENCE = replace(VAR, name="reference_var")


class StressedRisk(NamedTuple):
    """One book's at one level and horizon. Without a period, only `status` says more."""

    book: str
    level: float
    horizon: int
    status: str = OK
    stressed_var: float | None = None
    stressed_es: float | None = None
    var_se: float | None = None
    es_se: float | None = None
    stress_start: date | None = None
    stress_end: date | None = None
    days: int | None = None
    estimated: float | None = None


STRESSED = Layout(
    "stressed_var",
    {
        **{"book": pa.string(), "level": pa.float64(), "horizon": pa.int64()},
        "status": pa.string(),
        **dict.fromkeys(("stressed_var", "stressed_es", "var_se", "es_se"), pa.float64()),
        **dict.fromkeys(("stress_start", "stress_end"), pa.date32()),
        **{"days": pa.int64(), "estimated": pa.float64()},
    },
    StressedRisk,
)
