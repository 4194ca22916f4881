"""Scenarios from a tree of copulas, drawn more often where a portfolio loses."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, count, pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from hkc_core import Gaussian, Independence, Node, StudentT, student
from hkc_core.arrays import Array, kernel
from hkc_core.interpolation import interpolate
from pipeline.scenarios.points import SCRAMBLES, Floats, Points
from pipeline.scenarios.tables import FARTHEST_SCORE, NODES, Edge, Leaf, Quantiles, follow, tabulate

# The root's variates x are tabulated over x / (_SQUEEZE + |x|), which tames the tails of the t.
_SQUEEZE = 4.0
# This share of the points is left unshifted, which keeps every weight below its inverse.
UNSHIFTED = 0.25
# Sobol's first dimensions are its best: they go to the loss direction and the t's mixing variable.
_ALONG, _MIXING, _ACROSS = range(3)

# From the number of one of the root's children, to its squeezed variates.
Squeezed = Callable[[int], Floats]


class Shift(NamedTuple):
    """Of the first normal, and of the score of the t's mixing variable, for some of the points."""

    along: float
    mixing: float
    share: float = 1.0
    """Of the shifted points."""

    def density(self, along: np.ndarray, mixing: np.ndarray) -> np.ndarray:
        """Of the shifted law, over that of the true one."""
        exponent = self.along * (along - self.along / 2)
        exponent += self.mixing * (mixing - self.mixing / 2)
        return np.exp(exponent)


@dataclass(frozen=True, eq=False)
class Proposal:
    """The root's independent normals are reflected so that the first lies along `direction`."""

    direction: Array
    shifts: tuple[Shift, ...] = ()
    is_shared: bool = False
    """Whether it serves other books too."""


class Pilot(NamedTuple):
    """One unshifted run: the root's independent and correlated normals, and what they led to."""

    normals: Floats
    correlated: Floats
    mixing: Floats | None
    draws: Floats


class TreeSampler:
    def __init__(self, root: Node, quantiles: Quantiles) -> None:
        self._df = root.copula.df if isinstance(root.copula, StudentT) else None
        self._children = root.children
        if isinstance(root.copula, Gaussian | StudentT):
            self.factor: Array = np.linalg.cholesky(root.copula.corr).astype(float)
        else:  # An Archimedean root is the only cluster below a standard normal.
            self._children = root.children if isinstance(root.copula, Independence) else (root,)
            self.factor = np.eye(len(self._children))
        self.unshifted = Proposal(np.eye(1, len(self.factor))[0], is_shared=True)
        self._kept: tuple[Points, Floats] | None = None
        reach = self._variates_at(np.array([FARTHEST_SCORE]))[0]
        grid = np.linspace(-1, 1, NODES) * reach / (_SQUEEZE + reach)
        x = _SQUEEZE * grid / (1 - np.abs(grid))
        scores = x if self._df is None else student.to_normal_scores(x, self._df)
        self._edges = [tabulate(child, grid, scores, quantiles) for child in self._children]
        # The root's own points come first, and then those below each of its children in turn.
        below = (edge.count - 1 for edge in self._edges)
        *self._first_rows, self.dim = accumulate(below, initial=1 + len(self._edges))

    def draw(self, points: Points, proposal: Proposal) -> tuple[Floats, Array]:
        """One row for each asset, and each scenario's weight. The weights average 1."""
        squeezed, weights = self._shifted(points, proposal)
        return self._rows(squeezed, points, points.size), weights

    def draw_sum(self, points: Points, proposal: Proposal, amounts: Array) -> tuple[Floats, Array]:
        """As `draw`, with `amounts @ rows` for the rows. It skips what has no amount."""
        squeezed, weights = self._shifted(points, proposal)
        total, row = np.zeros(points.size, np.float32), np.empty(points.size, np.float32)
        children = sorted({self.child_of[asset] for asset in amounts.nonzero()[0].tolist()})
        for leaf in self._leaves(squeezed, points, children):
            if amount := amounts[leaf.column]:
                _add(total, amount, leaf.draws(row))
        return total, weights

    def draw_below(self, scores: Array, points: Points) -> Floats:
        """One row for each asset, given the normal scores of what joins at an elliptical root."""
        variates = self._variates_at(scores).astype(np.float32)
        return self._rows(lambda child: _squeeze(variates[child]), points, scores.shape[1])

    def pilot(self, points: Points) -> Pilot:
        run = points.normals(len(self.factor) + 1)[:, : points.size // SCRAMBLES]
        normals, mixing = np.vstack([run[_ALONG], run[_ACROSS:]]), run[_MIXING].copy()
        correlated = self.factor.astype(np.float32) @ normals
        squeezed = _squeeze(correlated * self._scale(mixing))
        draws = self._rows(lambda child: squeezed[child], points, len(mixing))
        return Pilot(normals, correlated, None if self._df is None else mixing, draws)

    @cached_property
    def child_of(self) -> list[int]:
        """For each asset, the child of the root that holds it."""
        found = {i: k for k, child in enumerate(self._children) for i in _columns(child)}
        return [found[i] for i in range(len(found))]

    def _shifted(self, points: Points, proposal: Proposal) -> tuple[Squeezed, Array]:
        normals, across = points.normals(len(self.factor) + 1), self._across(points)
        along, mixing = normals[:_ACROSS].copy()
        weights, scale = _shift(along, mixing, proposal.shifts), self._scale(mixing)
        # The reflection (Householder's) adds two terms to a product that serves every proposal.
        mirror = proposal.direction + np.copysign(self.unshifted.direction, proposal.direction[0])
        turned = mirror[1:].astype(np.float32) @ normals[_ACROSS:]
        a, b = np.array([proposal.direction, -mirror / abs(mirror[0])]) @ self.factor.T
        return lambda k: _squeezed(across[k], a[k], along, b[k], turned, scale), weights

    def _across(self, points: Points) -> Floats:
        """The root's correlated normals, less what the first independent one adds to them.

        They are kept for the first batch, which every book needs.
        """
        if self._kept and self._kept[0] is points:
            return self._kept[1]
        normals = points.normals(len(self.factor) + 1)[_ACROSS:]
        across = self.factor[:, 1:].astype(np.float32) @ normals
        self._kept = self._kept or (points, across)
        return across

    def _variates_at(self, scores: Array) -> Array:
        return scores if self._df is None else student.from_normal_scores(scores, self._df)[0]

    def _scale(self, mixing: Floats) -> Floats:
        scale = np.ones_like(mixing)
        return scale if self._df is None else self._mixing_scale.look_up(mixing, scale)

    @cached_property
    def _mixing_scale(self) -> Edge:
        """sqrt(df / chi-square), by the normal score of the chi-square."""
        assert self._df is not None
        shape, scores = self._df / 2, np.linspace(-7.0, 7.0, 29)
        gamma = special.gammaincinv(shape, special.ndtr(scores))
        log_density = shape * np.log(gamma) - gamma - special.gammaln(shape)
        slopes = np.exp(-(scores**2 + np.log(2 * np.pi)) / 2 - log_density)
        grid = np.linspace(scores[0], scores[-1], 2 * NODES)
        scale = np.sqrt(shape) * np.exp(-interpolate(grid, scores, np.log(gamma), slopes) / 2)
        return Edge(grid[0], grid[-1], scale.astype(np.float32), None, ())

    def _rows(self, squeezed: Squeezed, points: Points, size: int) -> Floats:
        """One for each asset, on the first `size` points."""
        result = np.empty((len(self.child_of), size), np.float32)
        for leaf in self._leaves(squeezed, points, range(len(self._children))):
            leaf.draws(result[leaf.column])
        return result

    def _leaves(
        self, squeezed: Squeezed, points: Points, children: Iterable[int]
    ) -> Iterator[Leaf]:
        """At least those under these children of the root."""
        for child in children:
            rows = count(self._first_rows[child])
            yield from follow(self._edges[child], squeezed(child), None, points, rows)


def _squeeze(x: Floats) -> Floats:
    return np.asarray(x / (_SQUEEZE + np.abs(x)), np.float32)


@kernel
def _squeezed(across: Floats, a: float, x: Floats, b: float, y: Floats, scale: Floats) -> Floats:
    """`_squeeze((across + a x + b y) scale)`"""
    result, by_x, by_y = np.empty(len(across), np.float32), np.float32(a), np.float32(b)
    for i in range(len(across)):
        variate = (across[i] + by_x * x[i] + by_y * y[i]) * scale[i]
        result[i] = variate / (np.float32(_SQUEEZE) + abs(variate))
    return result


@kernel
def _add(total: Floats, amount: float, row: Floats) -> None:
    for i in range(len(total)):
        total[i] += np.float32(amount) * row[i]


def _columns(child: Node | int) -> tuple[int, ...]:
    return (child,) if isinstance(child, int) else child.columns


def _shift(along: Floats, mixing: Floats, shifts: Sequence[Shift]) -> Array:
    """Shift a part of each run in place. A weight is the true density over that of all parts."""
    run = len(along) // SCRAMBLES
    if not shifts:
        return np.ones(len(along))
    shares = np.cumsum([0, *(shift.share for shift in shifts)])
    ends = np.rint(run * (UNSHIFTED + (1 - UNSHIFTED) * shares)).astype(int).tolist()
    for shift, (first, stop) in zip(shifts, pairwise(ends), strict=True):
        along.reshape(-1, run)[:, first:stop] += shift.along
        mixing.reshape(-1, run)[:, first:stop] += shift.mixing
    density = np.full(len(along), ends[0] / run, np.float32)
    for shift, (first, stop) in zip(shifts, pairwise(ends), strict=True):
        density += (stop - first) / run * shift.density(along, mixing)
    return 1 / density.astype(float)
