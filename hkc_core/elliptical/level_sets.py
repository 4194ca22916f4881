"""Draws from an elliptical cluster at given values of its V.

Each line crosses a level set once. A draw picks a line by its density there, and is that crossing.
So the cluster's law is replaced by that of a sample of lines, with a bias of order 1 / lines.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel
from hkc_core.elliptical.law import Law
from hkc_core.elliptical.lines import Lines

# Between the tabulated scores of V. A draw has the odds of the nearest.
_STEP = 0.2
_NUDGE = 1e-4
# Of those scores. The probabilities that a double can hold span 47.
_WIDEST_SPAN = 400

_Table = NDArray[np.float32]

# Shares of the effort that goes into V. Ranks need least, as an error common to all cancels.
EFFORT_FOR_RANKS, EFFORT_FOR_LEVEL_SETS = 1 / 8, 1 / 2
# Fewer draws are ranked among this many.
_FEWEST_RANKED = 4096
# Draws from level sets get a line each, within these powers of two.
_FEWEST_LINES, _MOST_LINES = 11, 13
_NEWTON_STEP = 0.01


@dataclass(frozen=True, eq=False)
class LevelSets:
    """The tables have a row for each of the evenly spaced `scores` of V, and a column a line."""

    law: Law
    offsets: Array
    scores: Array
    lowest: _Table
    cumulative: _Table

    @classmethod
    def of(cls, lines: Lines, first: float, last: float) -> Self:
        """For scores of V from `first` to `last`. Beyond those, V counts as on the edge."""
        if not abs(last - first) <= _WIDEST_SPAN:
            raise ArithmeticError(f"Normal scores from {first:g} to {last:g} cannot be tabulated.")
        last = max(last, first + _NUDGE)
        scores = np.linspace(first, last, int((last - first) / _STEP) + 2)
        levels = lines.kendall_levels(scores)
        here, above = lines.positions(levels), lines.positions(levels + _NUDGE)
        log_odds = lines.log_weights - here**2 / 2 + np.log(np.maximum(above - here, 1e-300))
        # Neighbouring lines are alike in this order, so evenly spread picks stay evenly spread.
        order = np.argsort(lines.offsets[0] - lines.offsets.mean(axis=0))
        cumulative = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))[:, order].cumsum(axis=1)
        tables = lines.lowest(levels)[:, order], cumulative / cumulative[:, -1:]
        compact = (np.ascontiguousarray(table, np.float32) for table in tables)
        return cls(lines.law, lines.offsets[:, order], scores, *compact)

    def members(self, scores: Array, picks: Array) -> Array:
        """The variables' normal scores, from those of V and a uniform number for each."""
        rows = (scores - self.scores[0]) / (self.scores[1] - self.scores[0])
        line, lowest = _crossings(rows, picks, self.lowest, self.cumulative)
        return self.law.scores(self.law.values(lowest) + self.offsets[:, line.astype(np.intp)])


@kernel
def _crossings(rows: Array, picks: Array, lowest: _Table, cumulative: _Table) -> Array:
    result = np.empty((2, len(rows)))
    for i in range(len(rows)):
        row = min(max(rows[i], 0.0), len(lowest) - 1.0)
        inside = row if row > 0 else 0.0  # Even NaN stays inside the tables.
        line = min(np.searchsorted(cumulative[round(inside)], picks[i]), lowest.shape[1] - 1)
        below = min(int(inside), len(lowest) - 2)
        rise = lowest[below + 1, line] - lowest[below, line]
        result[0, i], result[1, i] = line, lowest[below, line] + (row - below) * rise
    return result


def by_rank(law: Law, v: Array, rng: np.random.Generator) -> Array:
    """For independent, uniform V: draw from the law, and give the k-th lowest C to the k-th V.

    The cluster keeps its exact law. Its own V is another uniform sample with the same ranks.
    """
    wanted = np.append(v, rng.standard_normal(max(_FEWEST_RANKED - len(v), 0)))
    values = law.draw(len(wanted), rng)
    scores = law.scores(values)
    partner = np.empty(len(wanted), np.intp)
    partner[wanted.argsort()] = law.levels(values, scores, EFFORT_FOR_RANKS).argsort()
    return scores[:, partner[: len(v)]]


def on_level_sets(defining: Lines, v: Array, rng: np.random.Generator) -> Array:
    """For any V. `defining` are the lines that define the cluster's K."""
    law = defining.law
    if not len(v):
        return np.empty((law.dim, 0))
    log_count = min(max(len(v).bit_length(), _FEWEST_LINES), _MOST_LINES)
    lines = Lines.random(law, log_count, EFFORT_FOR_LEVEL_SETS, rng)
    scores = LevelSets.of(lines, v.min(), v.max()).members(v, rng.random(len(v)))
    # The random lines have a K of their own. A Newton step along the diagonal makes up for that.
    here, above = (
        lines.kendall(law.levels_at(scores + s, lines.effort)) for s in (0.0, _NEWTON_STEP)
    )
    slope = np.maximum((above - here) / _NEWTON_STEP, 0.5)
    return scores + (v - defining.kendall(law.levels_at(scores, 1.0))) / slope
