"""The charts, each from a table to a specification."""

from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests import traffic_light
from pipeline.base.levels import tail_probability
from pipeline.report import fits
from pipeline.report import plotting as p
from pipeline.report.evidence import groups
from pipeline.report.formats import Unit
from pipeline.report.plotting import Spec
from pipeline.report.window import Tree

MOST_BARS = 20
_BINS = 20
_BAND = np.array([0.025, 0.975])
_POINTS_IN_BAND = 60
_MUTE: Spec = {"hoverinfo": "skip"}
_UNLISTED = _MUTE | {"showlegend": False}

MOST_LEAVES = 45
_LONGEST_NAME, _LONGEST_LABEL = 20, 38


def returns_and_var(series: pd.DataFrame, unit: Unit) -> Spec:
    days = p.days_of(series["date"])
    realized, var, es = (p.floats(series[name]) for name in ("realized", "var", "es"))
    hit = series["hit"].to_numpy(dtype=bool, na_value=False)
    traces = [
        p.points(days, realized, "Return", p.FAINT, 4 if len(days) < 1500 else 2.5),
        p.line(days, -var, "\N{MINUS SIGN}VaR", p.BLUE),
        p.line(days, -es, "\N{MINUS SIGN}ES", p.MUTED, 1, dash="dot"),
    ]
    if series["horizon"].iloc[0] > 1:
        scaled = -p.floats(series["var_sqrt_time"])
        traces.append(p.line(days, scaled, "\N{MINUS SIGN}VaR by √time", p.AMBER, 1, dash="dash"))
    traces.append(p.points(days[hit], realized[hit], "Exception", p.RED, 8, symbol="x"))
    passed = np.arange(len(days)) < np.flatnonzero(series["days"].notna()).max(initial=-1) + 1
    gaps = {"No forecast": np.isnan(var), "No return": passed & np.isnan(realized)}
    for (name, gap), symbol in zip(gaps.items(), ("diamond-open", "square-open"), strict=True):
        if gap.any():
            marks = p.points(days[gap], np.zeros(gap.sum()), name, p.AMBER, 8, symbol=symbol)
            traces.append(marks | {"hovertemplate": f"{name}<extra></extra>"})
    y = {**p.amounts(unit), "zeroline": True, "zerolinecolor": p.FAINT}
    return p.chart(traces, p.date_axis(days), y, 360, hovermode="x unified")


def rolling_hits(series: pd.DataFrame) -> Spec | None:
    """The exceptions in each window, over the zones, which rise while the window fills."""
    if not (known := series["days"].notna().to_numpy()).any():
        return None
    days = p.days_of(series["date"])[known]
    tested, missing, hits = (p.floats(series[name])[known] for name in ("days", "missing", "hits"))
    hits, name = hits + missing, "Exceptions and missing days" if missing.any() else "Exceptions"
    limits = _zone_limits(float(series["level"].iloc[0]))
    amber, red = limits[:, (tested + missing).astype(int)] - 0.5
    top = np.full(len(days), 1.25 * max(red.max(), hits.max()))
    fill = {"fill": "tonexty", **_UNLISTED}
    traces = [
        p.line(days, amber, "Amber above", p.AMBER, 1, dash="dot", shape="hv") | _MUTE,
        p.line(days, red, "", p.PALE_AMBER, 0, shape="hv") | fill | {"fillcolor": p.PALE_AMBER},
        p.line(days, top, "", p.PALE_RED, 0) | fill | {"fillcolor": p.PALE_RED},
        p.line(days, red, "Red above", p.RED, 1, dash="dash", shape="hv") | _MUTE,
        p.line(days, hits, f"{name} in the window", p.BLUE, 2, shape="hv") | {"legendrank": 1},
    ]
    y = {"range": [-0.03 * top[0], top[0]], "showgrid": False} | (
        {"dtick": 1} if top[0] < 8 else {}
    )
    return p.chart(traces, p.date_axis(days), y, 250, hovermode="x unified")


@cache
def _zone_limits(level: float) -> Array:
    """For each number of days up to a full window, the lowest count that is amber, and red."""
    a, lengths = tail_probability(level), np.arange(traffic_light.WINDOW + 1)
    # Both limits lie between the mean and six standard deviations above it.
    reach = int(6 * np.sqrt(traffic_light.WINDOW * a)) + 3
    hits = (lengths * a).astype(int)[:, None] + np.arange(reach)
    days = np.broadcast_to(lengths[:, None], hits.shape)
    _, zones = traffic_light.zones(np.minimum(hits, days).ravel(), days.ravel(), a)
    names = np.where(days > 0, zones.reshape(hits.shape), "green")
    # Where no possible count is amber or red, the limit is one more than there are days.
    reached = [(names != "green") | (hits > days), (names == "red") | (hits > days)]
    return np.array([hits[lengths, flags.argmax(axis=1)] for flags in reached], dtype=float)


def pit_histogram(series: pd.DataFrame) -> Spec | None:
    if not (n := len(pit := p.floats(series["pit"].dropna()))):
        return None
    counts, edges = np.histogram(pit, _BINS, (0, 1))
    low, high = special.bdtr(np.arange(n + 1), n, 1 / _BINS).searchsorted(_BAND).tolist()
    bars = {
        "type": "bar",
        "x": (edges[1:] + edges[:-1]) / 2,
        "y": counts.astype(float),
        "marker": {"color": p.PALE_BLUE},
        "showlegend": False,
        "hovertemplate": "%{y} outcomes<extra></extra>",
    }
    band = p.line([0, 1, None, 0, 1], [low, low, None, high, high], "95% band", p.MUTED, 1)
    band["line"]["dash"] = "dash"
    expected = p.line([0, 1], [n / _BINS] * 2, "Expected", p.BLUE)
    x = {**p.titled("Probability of a lower return"), "tickformat": ".0%", "showgrid": False}
    traces = [bars, *(trace | _MUTE for trace in (expected, band))]
    return p.chart(traces, x, p.titled("Outcomes"), 300, bargap=0.08)


def pit_quantiles(series: pd.DataFrame) -> Spec | None:
    """On the normal scale, which opens up the tails that a histogram hides."""
    if not (n := len(pit := np.sort(p.floats(series["pit"].dropna())))):
        return None
    expected = special.ndtri((np.arange(n) + 0.5) / n)
    grid = np.linspace(expected[0], expected[-1], _POINTS_IN_BAND)
    ranks = np.unique(np.minimum(expected.searchsorted(grid), n - 1))
    # The kth smallest of n uniform values has a beta distribution.
    low, high = special.ndtri(special.betaincinv(ranks + 1, n - ranks, _BAND[:, None]))
    band = {"fill": "tonexty", "fillcolor": p.GRID, "hoverinfo": "skip"}
    ends = expected[[0, -1]]
    traces = [
        p.line(expected[ranks], low, "", p.GRID, 0) | _UNLISTED,
        p.line(expected[ranks], high, "95% band", p.GRID, 0) | band,
        p.line(ends, ends, "Expected", p.MUTED, 1) | _MUTE,
        p.points(expected, special.ndtri(pit), "Outcomes", p.BLUE, 4),
    ]
    x, y = (p.titled(f"{side} normal score") for side in ("Expected", "Observed"))
    return p.chart(traces, x | {"hoverformat": ".2f"}, y | {"hoverformat": ".2f"}, 300)


def dependence(taus: pd.DataFrame) -> Spec:
    """`taus` are one model's rows of `Fits.dependence`."""
    all_days, traces = np.unique(p.days_of(taus["as_of"])), list[Spec]()
    for (measure, sector), rows in groups(taus, ["measure", "sector"]).items():
        y = np.full(len(all_days), np.nan)
        y[all_days.searchsorted(p.days_of(rows["as_of"]))] = p.floats(rows["tau"])
        if measure == fits.WITHIN:
            trace = p.line(all_days, y, "Within each sector", p.FAINT, 1)
            trace |= {
                "legendgroup": measure,
                "showlegend": not any("legendgroup" in t for t in traces),
            }
        else:
            colour, dash = (p.BLUE, "solid") if measure == fits.MEAN_WITHIN else (p.INK, "dash")
            trace = p.line(all_days, y, measure.capitalize(), colour, 2.2, dash=dash)
        name = p.literal(sector or measure.capitalize())
        traces.append(trace | {"hovertemplate": f"{name}<br>%{{x}}: %{{y:.3f}}<extra></extra>"})
    return p.chart(
        traces, p.date_axis(all_days), p.titled("Kendall's tau") | {"rangemode": "tozero"}
    )


def sector_contributions(sectors: pd.DataFrame, unit: Unit) -> Spec:
    """`sectors` are in order of size. Those beyond the largest share one bar."""
    names, var = sectors["sector"].tolist(), p.floats(sectors["var"])
    alone = p.floats(sectors["standalone_var"])
    if len(names) > MOST_BARS:
        kept = MOST_BARS - 1
        names = [*names[:kept], f"{len(names) - kept} others"]
        var, alone = np.append(var[:kept], var[kept:].sum()), np.append(alone[:kept], np.nan)
    rows = np.arange(len(names), dtype=float)
    hover = {"hovertext": [p.literal(name) for name in names], "hoverinfo": "x+text+name"}
    bars = {"type": "bar", "orientation": "h", "x": var, "y": rows, "name": "Contribution to VaR"}
    traces = [bars | hover | {"marker": {"color": p.BLUE}, "width": 0.55}]
    if not np.isnan(alone).all():
        diamond = {"symbol": "diamond", "line": {"color": p.INK, "width": 1.2}}
        traces.append(p.points(alone, rows, "VaR alone", "white", 8, **diamond) | hover)
    x = {**p.amounts(unit), "zeroline": True, "zerolinecolor": p.FAINT, "rangemode": "tozero"}
    y = {"tickvals": rows, "ticktext": [p.label(name) for name in names], "showgrid": False}
    return p.chart(traces, x, y | {"range": [len(rows) - 0.5, -0.5]}, max(80 + 26 * len(rows), 150))


def dendrogram(tree: Tree) -> Spec | None:
    """In a large universe, the closest assets share a leaf."""
    if (size := len(tree.assets)) < 2:
        return None
    members = [[asset] for asset in range(size)]
    for left, right, *_ in tree.mergers:
        members.append(members[int(left)] + members[int(right)])
    first_drawn = size + max(size - MOST_LEAVES, 0)
    leaves: list[int] = []
    distances: list[float] = []
    rows: list[float] = []

    def draw(group: int) -> tuple[float, float]:
        """The distance at which the group forms, and its row."""
        if group < first_drawn:
            leaves.append(group)
            return 0.0, len(leaves) - 1
        left, right, distance, _ = tree.mergers[group - size]
        (x0, y0), (x1, y1) = draw(int(left)), draw(int(right))
        distances.extend([x0, distance, distance, x1, np.nan])
        rows.extend([y0, y0, y1, y1, np.nan])
        return distance, (y0 + y1) / 2

    draw(2 * size - 2)
    named = [_names(tree, members[leaf]) for leaf in leaves]
    positions = np.arange(len(leaves), dtype=float)
    tips = p.points(np.zeros(len(leaves)), positions, "", p.BLUE, 5)
    hover = ["<br>".join(map(p.literal, filter(None, pair))) for pair in named]
    traces = [
        p.line(np.array(distances), np.array(rows), "", p.BLUE, 1.2) | {"hoverinfo": "skip"},
        tips | {"hovertext": hover, "hoverinfo": "text"},
    ]
    y = {
        "tickvals": positions,
        "ticktext": [_label(*pair) for pair in named],
        "tickfont": {"size": 11},
        "range": [len(leaves) - 0.5, -0.5],
        "showgrid": False,
    }
    farthest = max(float(tree.mergers[:, 2].max()), 0.01)
    x = p.titled("Distance") | {"range": [-0.02 * farthest, 1.03 * farthest]}
    return p.chart(traces, x, y, 70 + 17 * len(leaves), showlegend=False)


def _label(assets: str, sector: str) -> str:
    room = _LONGEST_LABEL - min(len(assets), _LONGEST_NAME)
    name = p.label(assets, _LONGEST_NAME)
    return f"{name} · {p.label(sector, room)}" if sector else name


def _names(tree: Tree, members: list[int]) -> tuple[str, str]:
    """A leaf's assets, and its sector if most of them share one."""
    first = tree.assets[members[0]]
    sector, count = Counter(tree.sectors[i] for i in members).most_common(1)[0]
    if len(members) == 1:
        return first, "" if sector == first else sector
    mixed = f"mostly {sector}" if 2 * count > len(members) else "mixed"
    return f"{first} +{len(members) - 1}", sector if count == len(members) else mixed
