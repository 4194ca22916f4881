"""Daily scores that the true VaR and ES minimise on average. Lower is better."""

import numpy as np

from hkc_core.arrays import Array
from pipeline.backtests.outcome import Undefined
from pipeline.backtests.series import Series
from pipeline.base.names import counted


def quantile_loss(series: Series) -> Array:
    return (series.tail_probability - series.hit) * (series["realized"] + series["var"])


def fz0_loss(series: Series) -> Array:
    """The Fissler-Ziegel loss whose differences do not depend on the unit of returns."""
    var, es = series["var"], positive_es(series)
    excess = np.maximum(-series["realized"] - var, 0)
    return (excess / series.tail_probability + var) / es + np.log(es) - 1


def positive_es(series: Series) -> Array:
    if days := np.count_nonzero(series["es"] <= 0):
        raise Undefined(f"ES is zero or negative on {counted(int(days), 'day')}")
    return series["es"]
