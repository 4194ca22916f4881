"""A day's copula and margins as lookup tables, one for each edge of the tree.

An Archimedean cluster with log radius x gives each child the generator value exp(x) * share, the
shares being uniform on the simplex. Whatever that child needs next is a smooth function of
x + log(share): its own log radius if it is a cluster, its return if it is an asset. So a scenario
costs one addition and one interpolation for each edge.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from hkc_core import Node
from hkc_core.archimedean import ArchimedeanCopula, internals, kendall
from hkc_core.arrays import Array, kernel
from hkc_core.interpolation import interpolate
from hkc_core.uniforms import Uniforms
from pipeline.scenarios.points import Floats, Points

# From an asset's number and normal scores, to whatever is simulated for it.
Quantiles = Callable[[int, Array], Array]

NODES = 1025
# Even the strongest cluster's tables bend over about one unit of log radius.
_WIDEST_STEP = 0.05
_MOST_NODES = 2**22
_BLOCK = 512  # Of points, whose scratch stays in the fastest cache.

# Curves and tables reach the probabilities 1e-8 and 1 - 1e-8, and are constant beyond.
FARTHEST_SCORE = 5.612

# Of a radius curve's normal scores, before the last halving, which cuts the error sixteenfold.
_TOLERANCE = 2e-3
_MOST_HALVINGS = 20
_STRAIGHT_PIECES = 16


@dataclass(frozen=True, eq=False)
class Edge:
    """`values` lie evenly over its parent's coordinate, from `first` to `last`."""

    first: float
    last: float
    values: Floats
    column: int | None
    below: tuple["Edge", ...]

    def __post_init__(self) -> None:
        if not np.isfinite(self.values).all():
            raise ArithmeticError("A scenario table is not finite.")

    @property
    def count(self) -> int:
        """Of this edge and all below it."""
        return 1 + sum(edge.count for edge in self.below)

    def look_up(self, x: Floats, out: Floats, plus: Floats | None = None) -> Floats:
        """At `x`, or at its sum with `plus`."""
        density = (len(self.values) - 1) / (self.last - self.first)
        _interpolate_evenly(x, plus, self.first, density, self.values, out)
        return out


class Leaf(NamedTuple):
    """An asset's draws are its table, looked up at `x` and `plus`."""

    column: int
    edge: Edge
    x: Floats
    plus: Floats | None = None

    def draws(self, out: Floats) -> Floats:
        return self.edge.look_up(self.x, out, self.plus)


def tabulate(child: Node | int, grid: Array, scores: Array, quantiles: Quantiles) -> Edge:
    """The edge to `child`, whose normal score is `scores` where the parent is at `grid`."""
    if isinstance(child, int):
        return Edge(grid[0], grid[-1], quantiles(child, scores).astype(np.float32), child, ())
    copula = child.copula
    assert isinstance(copula, ArchimedeanCopula)
    last, first = internals.log_phi(copula, spanning(2))
    if not last - first <= _MOST_NODES * _WIDEST_STEP:
        raise ArithmeticError(f"{copula} is too strong to tabulate.")
    count = max(NODES, int((last - first) / _WIDEST_STEP))
    inner_grid = first + np.arange(count) * ((last - first) / (count - 1))
    inner_scores = internals.member_at(copula, inner_grid).normal_scores
    below = tuple(
        tabulate(member, inner_grid, inner_scores, quantiles) for member in child.children
    )
    radii = np.interp(scores if copula.survival else -scores, *radius_curve(copula))
    return Edge(grid[0], grid[-1], radii.astype(np.float32), None, below)


def follow(
    edge: Edge, x: Floats, plus: Floats | None, points: Points, rows: Iterator[int]
) -> Iterator[Leaf]:
    """Down to each asset. A cluster's members take their shares from the next `rows` of points."""
    if edge.column is not None:
        yield Leaf(edge.column, edge, x, plus)
        return
    taken, base = tuple(islice(rows, len(edge.below))), edge.look_up(x, np.empty_like(x), plus)
    base -= points.log_total(taken)[: len(x)]
    for member, row in zip(edge.below, taken, strict=True):
        yield from follow(member, base, points.log_exponentials(row), points, rows)


@kernel
def _interpolate_evenly(
    x: Floats, plus: Floats | None, first: float, density: float, values: Floats, out: Floats
) -> None:
    origin, scale = np.float32(first), np.float32(density)
    end, lines = np.float32(len(values) - 1), np.zeros(2 * len(values), np.float32)
    for k in range(len(values) - 1):
        lines[2 * k], lines[2 * k + 1] = values[k], values[k + 1] - values[k]
    lines[-2] = values[-1]
    # The loop that reads the table cannot vectorise. It moves a value and its rise as one word.
    nodes, found = np.empty(_BLOCK, np.uint32), np.empty(2 * _BLOCK, np.float32)
    words, found_words = lines.view(np.uint64), found.view(np.uint64)
    for start in range(0, len(x), _BLOCK):
        given, result = x[start : start + _BLOCK], out[start : start + _BLOCK]
        added = given if plus is None else plus[start : start + _BLOCK]
        for i in range(len(given)):
            at = given[i] if plus is None else given[i] + added[i]
            position = min(max((at - origin) * scale, np.float32(0)), end)
            whole = np.floor(position if position > 0 else np.float32(0))  # NaN too has a node.
            nodes[i], result[i] = np.int32(whole), position - whole
        for i in range(len(given)):
            found_words[i] = words[nodes[i]]
        for i in range(len(given)):
            result[i] = found[2 * i] + result[i] * found[2 * i + 1]


@cache
def spanning(count: int) -> Uniforms:
    """At even steps of the normal score, over all that tables reach."""
    return Uniforms.from_normal_scores(np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, count))


@lru_cache(maxsize=256)  # The fit reads it, and so does every day until the next fit.
def radius_curve(copula: ArchimedeanCopula) -> tuple[Array, Array]:
    """Rising normal scores, and the log radii that have them: close enough for straight lines.

    In a large cluster the radius can have several sharp modes, so intervals are halved until a
    cubic through their ends predicts their middle.
    """
    bounds = kendall.radius_bounds(copula, copula.dim, spanning(13))
    ends = sorted({*np.concatenate(bounds).tolist()})
    known = _exact(copula, _subdivided(np.array(ends), 2))
    coarse, middles = known[:, ::2].copy(), known[:, 1::2].copy()
    for _ in range(_MOST_HALVINGS):
        if not len(halves := _halves(known, coarse, middles)):
            dense = _subdivided(known[0], _STRAIGHT_PIECES)
            return np.maximum.accumulate(interpolate(dense, *known)), dense
        coarse, middles = known, _exact(copula, halves)
        known = np.concatenate([known, middles], axis=1)
        known = known.take(known[0].argsort(), axis=1)
    raise ArithmeticError(f"The radius of {copula} could not be tabulated.")


@kernel
def _halves(known: Array, coarse: Array, middles: Array) -> Array:
    """New points on both sides of those `middles` that the `coarse` curve misses."""
    x, scores, halves, count = known[0], known[1], np.empty(2 * middles.shape[1]), 0
    expected, place = interpolate(middles[0], coarse[0], coarse[1], coarse[2]), 0
    for k in range(len(expected)):
        while place < len(x) - 2 and x[place] < middles[0, k]:
            place += 1
        if abs(expected[k] - middles[1, k]) > _TOLERANCE:
            for left in range(max(place - 1, 0), place + 1):
                if scores[left] < FARTHEST_SCORE and scores[left + 1] > -FARTHEST_SCORE:
                    halves[count], count = (x[left] + x[left + 1]) / 2, count + 1
    return halves[:count]


@kernel
def _subdivided(x: Array, pieces: int) -> Array:
    result = np.full((len(x) - 1) * pieces + 1, x[-1])
    for k in range(len(x) - 1):
        for piece in range(pieces):
            result[k * pieces + piece] = x[k] + (x[k + 1] - x[k]) * (piece / pieces)
    return result


def _exact(copula: ArchimedeanCopula, x: Array) -> Array:
    """Three rows: the log radii, their normal scores, and the slopes of those."""
    k, log_density = internals.radius_law(copula, x)
    return _with_slopes(x, k.normal_scores, np.ascontiguousarray(log_density))


@kernel
def _with_slopes(x: Array, kendall_scores: Array, log_density: Array) -> Array:
    rows = np.empty((3, len(x)))
    for i, score in enumerate(kendall_scores):
        slope = np.exp(log_density[i] + (score**2 + math.log(2 * math.pi)) / 2)
        rows[0, i], rows[1, i], rows[2, i] = x[i], -score, slope
    return rows
