"""Christoffersen and Pelletier's test: do the times between hits have a memory?

Spells have the survival function exp(-(s d)^b). Gaps between hits contribute its density, and the
two end pieces the function itself. With m gaps, the scale s drops out and leaves

    L(b) / m = ln b - ln T(b) + b mean(ln gap) + constant,    T(b) = sum over all spells of d^b.
"""

import numpy as np

from hkc_core.arrays import Array
from pipeline.backtests.hits import Hits
from pipeline.backtests.outcome import Outcome, Undefined, chi_square, require_hits
from pipeline.backtests.series import Series

# L has no maximum when every gap equals the longest spell. The cap is that of rugarch and
# vartests. It also keeps d^b far from overflow.
_HIGHEST_SHAPE = 10.0
# L is flat at its maximum, so this leaves an error of the order of 1e-14 m in the statistic.
_TOLERANCE = 1e-7
_MOST_STEPS = 100


def weibull(series: Series) -> Outcome:
    require_hits(series.count, 2)
    if series.hits.spells.lengths[0] < 2:
        raise Undefined("hits on the first and last day leave a single spell")
    (shape,), (statistic,) = fit(series.hits)
    p = series.p_value(_statistic, statistic, series.correct_model)
    if shape == _HIGHEST_SHAPE:
        note = f"The shape is at its cap of {_HIGHEST_SHAPE:g}, on which the statistic depends."
    else:
        note = f"The shape is {shape:.2f}: below 1 hits cluster, above 1 they are regular."
    return chi_square(statistic, 1, p, note)


def fit(hits: Hits) -> tuple[Array, Array]:
    """The best shape b and the statistic 2 (L(b) - L(1)); NaN where they are undefined."""
    spells = hits.spells
    defined = (hits.count >= 2) & (spells.lengths >= 2)
    gaps = np.maximum(hits.count - 1, 1)
    log_first_wait = np.log(np.maximum(hits.on.first, 1))
    mean_log_gap = (hits.waits.sum(np.log(hits.waits.values)) - log_first_wait) / gaps
    log_spells = np.log(spells.values)

    # Newton's method on L'(b) / m, which rises almost linearly in t = 1 / b.
    t = np.ones(len(gaps))
    low, high = np.zeros_like(t), np.full_like(t, np.inf)
    for _ in range(_MOST_STEPS):
        powers = np.exp(spells.spread(1 / t) * log_spells)
        weighted = powers * log_spells
        total = spells.sum(powers)
        mean = spells.sum(weighted) / total
        variance = spells.sum(weighted * log_spells) / total - mean**2
        slope = np.where(defined, t + mean_log_gap - mean, 0)
        proposal = np.maximum(t - slope / (1 + variance / t**2), 1 / _HIGHEST_SHAPE)
        moving = np.abs(proposal - t) > _TOLERANCE
        if not moving.any():
            break
        low, high = np.where(slope < 0, t, low), np.where(slope > 0, t, high)
        bracketed = (low < proposal) & (proposal < high)
        t = np.where(moving, np.where(bracketed, proposal, (low + high) / 2), t)
    else:
        raise ArithmeticError("The Weibull shape did not converge.")

    gain = (1 / t - 1) * mean_log_gap - np.log(t * total / spells.sum(spells.values))
    statistic = np.maximum(2 * gaps * gain, 0)
    return np.where(defined, 1 / t, np.nan), np.where(defined, statistic, np.nan)


def _statistic(hits: Hits) -> Array:
    return fit(hits)[1]
