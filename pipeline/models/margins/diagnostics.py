"""Whether a margin did its job: no memory left in the residuals, and a uniform PIT."""

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.models.margins.margin import Margin

_LAGS = 10


def diagnose(margin: Margin) -> dict[str, float]:
    """Three p-values. None allows for the estimation of the parameters, so all are lenient."""
    residuals = margin.residuals[~margin.stale]
    if not np.ptp(residuals):
        return dict.fromkeys(("p_ljung_box", "p_ljung_box_squares", "p_uniform"), np.nan)
    return {
        "p_ljung_box": _ljung_box(residuals),
        "p_ljung_box_squares": _ljung_box(residuals**2),
        "p_uniform": _kolmogorov_smirnov(special.ndtr(margin.scores[~margin.stale])),
    }


def _ljung_box(x: Array) -> float:
    n, centred, lags = len(x), x - x.mean(), np.arange(1, _LAGS + 1)
    rho = np.array([(centred[k:] * centred[:-k]).sum() for k in lags]) / (centred**2).sum()
    return float(special.chdtrc(_LAGS, n * (n + 2) * (rho**2 / (n - lags)).sum()))


def _kolmogorov_smirnov(u: Array) -> float:
    """With Stephens's correction for the sample size."""
    n = len(u)
    distance = np.abs(np.sort(u) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    return float(special.kolmogorov((np.sqrt(n) + 0.12 + 0.11 / np.sqrt(n)) * distance))
