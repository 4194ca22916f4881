"""The two ways to draw an elliptical cluster from its V. All values are normal scores."""

import numpy as np

from hkc_core.arrays import Array
from hkc_core.elliptical.law import Law
from hkc_core.elliptical.level_sets import LevelSets
from hkc_core.elliptical.lines import Lines

# Shares of the effort that goes into V. Ranks need least, as an error common to all cancels.
EFFORT_FOR_RANKS, EFFORT_FOR_LEVEL_SETS = 1 / 8, 1 / 2
# Fewer draws are ranked among this many.
_FEWEST_RANKED = 4096
# Draws from level sets get a line each, within these powers of two.
_FEWEST_LINES, _MOST_LINES = 11, 13
_STEP = 0.01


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


def on_level_sets(own: Lines, v: Array, rng: np.random.Generator) -> Array:
    """For any V. `own` are the lines that define the cluster's K."""
    law = own.law
    if not len(v):
        return np.empty((law.dim, 0))
    log_count = min(max(len(v).bit_length(), _FEWEST_LINES), _MOST_LINES)
    lines = Lines.random(law, log_count, EFFORT_FOR_LEVEL_SETS, rng)
    scores = LevelSets.of(lines, v.min(), v.max()).members(v, rng.random(len(v)))
    # The random lines have a K of their own. A Newton step along the diagonal makes up for that.
    here, above = (lines.kendall(law.levels_at(scores + s, lines.effort)) for s in (0.0, _STEP))
    slope = np.maximum((above - here) / _STEP, 0.5)
    return scores + (v - own.kendall(law.levels_at(scores, 1.0))) / slope
