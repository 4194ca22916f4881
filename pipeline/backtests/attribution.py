"""FRTB's P&L attribution test: does our revaluation explain the firm's hypothetical P&L?"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hkc_core.arrays import Array
from pipeline.backtests.series import Series
from pipeline.backtests.traffic_light import WINDOW
from pipeline.base.tables import PNL_COLUMNS

GREEN_SPEARMAN, GREEN_KS, RED_SPEARMAN, RED_KS = 0.80, 0.09, 0.70, 0.12
# With fewer, a single day is half of the green zone's whole allowance.
_FEWEST_DAYS = 25
_HYPOTHETICAL = PNL_COLUMNS["hypothetical"]


def rows(all_series: Sequence[Series]) -> Iterator[dict[str, Any]]:
    """One for each book with a hypothetical P&L. Its models and levels share their outcomes."""
    longest_last = sorted((s for s in all_series if _HYPOTHETICAL in s.columns), key=len)
    of_book = {series.book: series for series in longest_last}
    for book in dict.fromkeys(series.book for series in all_series if series.book in of_book):
        series = of_book[book]
        # Marks would explain the firm's P&L whatever the model lacks.
        ours = series["realized_model" if "realized_model" in series.columns else "realized"]
        both = np.flatnonzero(~np.isnan(series[_HYPOTHETICAL] + ours))[-WINDOW:]
        row: dict[str, Any] = {"book": book, "days": len(both)}
        if len(both):
            row |= {"start": series.dates[both[0]], "end": series.dates[both[-1]]}
        yield row | _judged(series[_HYPOTHETICAL][both], ours[both])


def _judged(theirs: Array, ours: Array) -> dict[str, Any]:
    if len(ours) < _FEWEST_DAYS:
        return {"note": f"The test needs {WINDOW} days with both, and has {len(ours)}."}
    found: dict[str, Any] = {"spearman": spearman(theirs, ours), "ks": distance(theirs, ours)}
    if np.isnan(found["spearman"]):
        return found | {"note": "One of the two never changes, so they have no correlation."}
    note = f"Indicative: the rule asks for {WINDOW} days." if len(ours) < WINDOW else ""
    return found | {"zone": zone(found["spearman"], found["ks"]), "note": note}


def zone(correlation: float, ks: float) -> str:
    """Every boundary itself is amber."""
    correlation, ks = round(correlation, 12), round(ks, 12)
    if correlation < RED_SPEARMAN or ks > RED_KS:
        return "red"
    return "green" if correlation > GREEN_SPEARMAN and ks < GREEN_KS else "amber"


def spearman(x: Array, y: Array) -> float:
    """Tied values share their mean rank. NaN if either is constant."""
    a, b = (pd.Series(v).rank().to_numpy() - (len(v) + 1) / 2 for v in (x, y))
    size = np.sqrt((a @ a) * (b @ b))
    return float(a @ b / size) if size else np.nan


def distance(x: Array, y: Array) -> float:
    """Kolmogorov and Smirnov's: the largest gap between two equally long samples' distributions."""
    points = np.concatenate([x, y])
    below_x, below_y = (np.sort(v).searchsorted(points, side="right") for v in (x, y))
    return float(np.abs(below_x - below_y).max() / len(x))
