"""A day's copula and margins as lookup tables, one for each edge of the tree.

An Archimedean cluster with log radius x gives each child the generator value exp(x) * share, the
shares being uniform on the simplex. Whatever that child needs next is a smooth function of
x + log(share): its own log radius if it is a cluster, its return if it is an asset. So a scenario
costs one addition and one interpolation for each edge.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hkc_core import Node
from hkc_core.archimedean import ArchimedeanCopula, kendall
from hkc_core.arrays import Array, kernel
from hkc_core.interpolation import interpolate
from hkc_core.uniforms import Uniforms
from pipeline.risk.points import Floats

# From an asset's number and normal scores, to whatever is simulated for it.
Quantiles = Callable[[int, Array], Array]

# Tables reach the probabilities 1e-8 and 1 - 1e-8, and are constant beyond.
FARTHEST_SCORE = 5.612
NODES = 1025
# Even the strongest cluster's tables bend over about one unit of log radius.
_WIDEST_STEP = 0.05

_ENDS = Uniforms.from_normal_scores(np.array([-FARTHEST_SCORE, FARTHEST_SCORE]))
_ROUGH = Uniforms.from_normal_scores(np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, 25))
_FINE_SCORES = np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, 49)


@dataclass(frozen=True, eq=False)
class Edge:
    """`values` lie evenly over its parent's coordinate, from `first` to `last`."""

    first: float
    last: float
    values: Floats
    column: int | None
    below: tuple["Edge", ...]

    @property
    def count(self) -> int:
        """Of this edge and all below it."""
        return 1 + sum(edge.count for edge in self.below)

    def look_up(self, x: Floats, out: Floats) -> Floats:
        density = (len(self.values) - 1) / (self.last - self.first)
        _interpolate_evenly(x, np.float32(self.first), np.float32(density), self.values, out)
        return out


def tabulate(child: Node | int, grid: Array, scores: Array, quantiles: Quantiles) -> Edge:
    """The edge to `child`, whose normal score is `scores` where the parent is at `grid`."""
    if isinstance(child, int):
        return Edge(grid[0], grid[-1], quantiles(child, scores).astype(np.float32), child, ())
    copula = child.copula
    assert isinstance(copula, ArchimedeanCopula)
    last, first = copula._log_phi(_ENDS)[0]
    own_grid = np.linspace(first, last, max(NODES, int((last - first) / _WIDEST_STEP)))
    own_scores = copula._oriented(copula._psi(own_grid)).normal_scores
    below = tuple(tabulate(member, own_grid, own_scores, quantiles) for member in child.children)
    radii = _log_radii(copula, scores if copula.survival else -scores)
    return Edge(grid[0], grid[-1], radii.astype(np.float32), None, below)


def _log_radii(copula: ArchimedeanCopula, scores: Array) -> Array:
    """The quantiles of the log radius: exact at nodes that a rough first pass spreads evenly."""
    nodes = np.unique(kendall.radius_bounds(copula, copula.dim, _ROUGH))
    for wanted in (_FINE_SCORES, scores):
        k, log_density = kendall.distribution(copula, copula.dim, nodes)
        at_nodes = -k.normal_scores
        # Nodes far beyond the tables, or too close to tell apart, would only do harm.
        keep = np.abs(at_nodes) < 6 * FARTHEST_SCORE
        keep[1:] &= at_nodes[1:] > np.maximum.accumulate(at_nodes)[:-1] + 1e-6
        slopes = np.exp(-(at_nodes[keep] ** 2 + np.log(2 * np.pi)) / 2 - log_density[keep])
        nodes = interpolate(wanted, at_nodes[keep], nodes[keep], slopes)
        if wanted is _FINE_SCORES:
            nodes = np.sort(nodes)
    return nodes


@kernel
def _interpolate_evenly(
    x: Floats, first: np.float32, density: np.float32, values: Floats, out: Floats
) -> None:
    end, last_interval = np.float32(len(values) - 1), np.uint32(len(values) - 2)
    for i in range(len(x)):
        position = min(max((x[i] - first) * density, np.float32(0)), end)
        k = min(np.uint32(position), last_interval)
        left = values[k]
        out[i] = left + (position - np.float32(k)) * (values[k + np.uint32(1)] - left)
