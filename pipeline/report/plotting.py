"""What all charts share.

A chart is a plain dictionary in plotly's schema. The page hands it to plotly.js and a notebook to
`plotly.graph_objects.Figure`, whose import and validation would cost more than the whole report.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pipeline.report.formats import Unit

Spec = dict[str, Any]

INK, MUTED, FAINT, GRID = "#1c2530", "#5b6673", "#aab2bd", "#e9ecef"
BLUE, RED, AMBER = "#1f4e79", "#b3261e", "#946200"
PALE_BLUE, PALE_RED, PALE_AMBER = "#c9d8e8", "#f9e6e4", "#fdf3d9"

_FONT = "-apple-system, 'Segoe UI', Helvetica, Arial, sans-serif"
# plotly reads tags and entities in any text, %{...} in a template, and $...$ as TeX.
_SPECIAL = {ord(c): f"&#{ord(c)};" for c in "&<>%$"}


def chart(traces: list[Spec], x: Spec, y: Spec, height: int = 320, **layout: Any) -> Spec:
    axis = {"gridcolor": GRID, "zeroline": False, "automargin": True, "linecolor": FAINT}
    base = {
        "height": height,
        "font": {"family": _FONT, "size": 12, "color": MUTED},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 8, "r": 16, "t": 8, "b": 8},
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "namelength": -1},
        "xaxis": axis | x,
        "yaxis": axis | {"ticklabelstandoff": 6} | y,
    }
    return {"data": traces, "layout": base | layout}


def line(x: Any, y: Any, name: str, colour: str, width: float = 1.6, **style: Any) -> Spec:
    """A value between two gaps has no line, so a series that has one also gets markers."""
    known = np.concatenate([[False], ~np.isnan(np.asarray(y, dtype=float)), [False]])
    isolated = (known[1:-1] & ~known[:-2] & ~known[2:]).any()
    return {
        "type": "scatter",
        "mode": "lines+markers" if isolated else "lines",
        "x": x,
        "y": y,
        "name": name,
        "line": {"color": colour, "width": width, **style},
        "marker": {"size": 2.5 * width},
    }


def points(x: Any, y: Any, name: str, colour: str, size: float, **style: Any) -> Spec:
    marker = {"color": colour, "size": size, **style}
    return {"type": "scatter", "mode": "markers", "x": x, "y": y, "name": name, "marker": marker}


def titled(text: str) -> Spec:
    return {"title": {"text": text, "font": {"size": 12}, "standoff": 8}}


def amounts(unit: Unit) -> Spec:
    return {"tickformat": ",~f" if unit.in_money else "~%", "hoverformat": unit.on_chart}


def date_axis(days: np.ndarray) -> Spec:
    axis = {"type": "date", "showgrid": False, "showline": True, "hoverformat": "%Y-%m-%d"}
    first, last = days[[0, -1]].astype("datetime64[h]")
    if last - first < np.timedelta64(10, "D"):  # plotly would mark the hours.
        axis |= {"tickvals": np.unique(days[[0, -1]]), "tickformat": "%Y-%m-%d"}
    margin = max((last - first) // 100, np.timedelta64(12, "h"))
    ends = np.datetime_as_string(np.array([first - margin, last + margin]), "m")
    return axis | {"range": ends.tolist()}


def days_of(column: "pd.Series[Any]") -> np.ndarray:
    """As text: plotly would read a number in the viewer's time zone."""
    return _as_text(column.to_numpy("datetime64[D]").tobytes())


@lru_cache(maxsize=4)
def _as_text(days: bytes) -> np.ndarray:
    """Most charts have the same days."""
    return np.array(np.frombuffer(days, "datetime64[D]").astype(str).tolist(), str)


def floats(column: "pd.Series[Any]") -> np.ndarray:
    return column.to_numpy(dtype=float, na_value=np.nan)


def literal(text: str) -> str:
    """A user's text, in a form that plotly shows as it was typed."""
    return text.translate(_SPECIAL)


def label(text: str, longest: int = 26) -> str:
    """For an axis, where a long name would crowd out the chart. Names often differ at the end."""
    end = longest // 3
    return literal(text if len(text) <= longest else f"{text[: longest - end - 1]}…{text[-end:]}")
