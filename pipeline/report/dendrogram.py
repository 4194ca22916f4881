"""The chart of how assets merge into clusters."""

from collections import Counter

import numpy as np

from pipeline.report import plotting as p
from pipeline.report.plotting import Spec
from pipeline.report.window import Tree

MOST_LEAVES = 45
_LONGEST_NAME, _LONGEST_LABEL = 20, 38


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
    return p.label(assets, _LONGEST_NAME) + f" · {p.label(sector, room)}" * bool(sector)


def _names(tree: Tree, members: list[int]) -> tuple[str, str]:
    """A leaf's assets, and its sector if most of them share one."""
    first = tree.assets[members[0]]
    sector, count = Counter(tree.sectors[i] for i in members).most_common(1)[0]
    if len(members) == 1:
        return first, "" if sector == first else sector
    mixed = f"mostly {sector}" if 2 * count > len(members) else "mixed"
    return f"{first} +{len(members) - 1}", sector if count == len(members) else mixed
