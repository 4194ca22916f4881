"""Scenarios from a tree of copulas, drawn more often where a portfolio loses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice, pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from hkc_core import Gaussian, Independence, Node, StudentT, student
from hkc_core.arrays import Array
from hkc_core.interpolation import interpolate
from pipeline.scenarios.points import SCRAMBLES, Floats, Points
from pipeline.scenarios.radius import FARTHEST_SCORE
from pipeline.scenarios.tables import NODES, Edge, Quantiles, tabulate

# The root's variates x are tabulated over x / (_SQUEEZE + |x|), which tames the tails of the t.
_SQUEEZE = 4.0
# This share of the points is left unshifted, which keeps every weight below its inverse.
UNSHIFTED = 0.25
_MIXING_ROW = 1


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
class Tilt:
    """`factor` turns independent normals into the root's, the first along the loss direction."""

    factor: Array
    shifts: tuple[Shift, ...] = ()
    is_shared: bool = False
    """Whether it serves other books too."""


class Pilot(NamedTuple):
    """One untilted run: the root's independent and correlated normals, and what they led to."""

    normals: Floats
    correlated: Floats
    mixing: Floats | None
    draws: Floats


class TreeSampler:
    def __init__(self, root: Node, quantiles: Quantiles) -> None:
        self._assets = len(root.columns)
        self._df = root.copula.df if isinstance(root.copula, StudentT) else None
        self._children = root.children
        if isinstance(root.copula, Gaussian | StudentT):
            self.untilted = Tilt(np.linalg.cholesky(root.copula.corr).astype(float), is_shared=True)
        else:  # An Archimedean root is the only cluster below a standard normal.
            self._children = root.children if isinstance(root.copula, Independence) else (root,)
            self.untilted = Tilt(np.eye(len(self._children)), is_shared=True)
        reach = self._variates_at(np.array([FARTHEST_SCORE]))[0]
        grid = np.linspace(-1, 1, NODES) * reach / (_SQUEEZE + reach)
        x = _SQUEEZE * grid / (1 - np.abs(grid))
        scores = x if self._df is None else student.to_normal_scores(x, self._df)
        self._edges = [tabulate(child, grid, scores, quantiles) for child in self._children]
        self.dim = 1 + sum(edge.count for edge in self._edges)

    def draw(self, points: Points, tilt: Tilt) -> tuple[Floats, Array]:
        """One row for each asset, and each scenario's weight. The weights average 1."""
        normals, mixing = self._root_points(points, points.size)
        weights = _shift(normals[0], mixing, tilt.shifts)
        variates = tilt.factor.astype(np.float32) @ normals
        del normals  # With hundreds of assets, each of these arrays counts.
        return self._descend(self._mixed(variates, mixing), points), weights

    def draw_below(self, scores: Array, points: Points) -> Floats:
        """One row for each asset, given the normal scores of what joins at an elliptical root."""
        return self._descend(self._variates_at(scores).astype(np.float32), points)

    def pilot(self, points: Points) -> Pilot:
        normals, mixing = self._root_points(points, points.size // SCRAMBLES)
        correlated = self.untilted.factor.astype(np.float32) @ normals
        draws = self._descend(self._mixed(correlated.copy(), mixing), points)
        return Pilot(normals, correlated, None if self._df is None else mixing, draws)

    @cached_property
    def child_of(self) -> list[int]:
        """For each asset, the child of the root that holds it."""
        found = {i: k for k, child in enumerate(self._children) for i in _columns(child)}
        return [found[i] for i in range(len(found))]

    def _root_points(self, points: Points, size: int) -> tuple[Floats, Floats]:
        """Sobol's first dimensions are its best: they go to the loss direction and the mixing."""
        rows = [row for row in range(len(self._edges) + 1) if row != _MIXING_ROW]
        normals = np.array([points.normals(row)[:size] for row in rows])
        return normals, points.normals(_MIXING_ROW)[:size].copy()

    def _variates_at(self, scores: Array) -> Array:
        return scores if self._df is None else student.from_normal_scores(scores, self._df)[0]

    def _mixed(self, correlated: Floats, mixing: Floats) -> Floats:
        """In place."""
        if self._df is not None:
            correlated *= self._mixing_scale.look_up(mixing, np.empty_like(mixing))
        return correlated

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

    def _descend(self, variates: Floats, points: Points) -> Floats:
        result = np.empty((self._assets, variates.shape[1]), np.float32)
        rows = count(len(self._edges) + 1)
        for edge, x in zip(self._edges, variates, strict=True):
            _follow(edge, x / (_SQUEEZE + np.abs(x)), points, rows, result)
        return result


def _follow(edge: Edge, x: Floats, points: Points, rows: Iterator[int], result: Floats) -> None:
    if edge.column is not None:
        edge.look_up(x, result[edge.column])
        return
    size, own = len(x), tuple(islice(rows, len(edge.below)))
    base = edge.look_up(x, np.empty_like(x))
    base -= points.log_total(own)[:size]
    for member, row in zip(edge.below, own, strict=True):
        _follow(member, base + points.log_exponentials(row)[:size], points, rows, result)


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
