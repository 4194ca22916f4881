"""Changes that follow yesterday's: a market that closes early, a thin or a smoothed price.

Over one day such a factor shows too little of its dependence. A path makes up for it by adding to
each day what the day before foretells.
"""

import numpy as np

from hkc_core.arrays import Array
from pipeline.models.covariance.selection import least_gain, select, unit_columns

# So strict that a market without lags gets one in fewer than 1 window of 500.
_EVIDENCE = 10.0
_MOST_LEADERS = 3
# Many stocks follow a whole market, which the first principal components stand for.
_COMPONENTS = 3
_FARTHEST = 3.0


def lag_weights(changes: Array, innovations: Array, candidates: np.ndarray) -> Array | None:
    """The matrix that foretells a day's changes from the last, or None if nothing does.

    Only the columns `candidates` lead or follow. Their `innovations` find the links, since the
    changes themselves would leave that to a few days of crisis.
    """
    z = unit_columns(innovations[:, candidates].clip(-_FARTHEST, _FARTHEST))[0]
    days, n = z.shape
    components = np.linalg.eigh(z.T @ z)[1][:, n - _COMPONENTS :] if n > _COMPONENTS else np.eye(n)
    mixes = np.hstack([np.eye(n), components])
    leaders = unit_columns(z[:-1] @ mixes)[0]
    gram, products = leaders.T @ leaders, z[1:].T @ leaders
    gain, allowed = least_gain(days, n * len(gram), _EVIDENCE), np.ones(len(gram), bool)
    x, lengths = unit_columns(changes[:, candidates])
    calm = 1 / np.sqrt(np.maximum((x**2).mean(axis=1) * days, 1))
    pairs, weights = np.minimum(calm[1:], calm[:-1])[:, None], np.zeros((n, n))
    for j in range(n):
        if len(chosen := select(gram, products[j], allowed, gain, _MOST_LEADERS)[0]):
            # What the follower has already taken up of its leader's move, it will not take again.
            used = mixes[:, np.union1d(chosen, [j])]
            slopes = np.linalg.lstsq(x[:-1] @ used * pairs, x[1:, [j]] * pairs)[0]
            weights[j] = (used @ slopes)[:, 0] * lengths[j] / lengths
    if not weights.any():
        return None
    result = np.zeros((changes.shape[1],) * 2)
    result[np.ix_(candidates, candidates)] = weights
    return result
