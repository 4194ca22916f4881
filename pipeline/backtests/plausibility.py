"""Catch forecasts, or a firm's P&L, that have the other sign, another unit or other dates."""

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.attribution import spearman
from pipeline.backtests.coverage import chance_of_at_least
from pipeline.backtests.inputs import day_label, describe
from pipeline.backtests.series import Series
from pipeline.base.errors import InputError
from pipeline.engine import distribution

# Percent for fractions is a factor of 100. A very bad model is off by 3 to 10.
_UNIT_FACTOR = 20
# Fewer returns than this may all be tiny by chance.
_FEWEST_RETURNS = 5
_ROUNDING = 1e-9
# Interpolation between the quantiles stays far inside this share of the forecast's width.
_QUANTILE_MISMATCH = 0.1

_SAME_UNIT = "Give both in one unit: fractions, percent or money."

_FEWEST_FOR_SIZE, _FEWEST_FOR_ORDER = 5, 8
# Fees and intraday trades can double a P&L. The nearest wrong unit is a factor of ten.
_PNL_UNIT_FACTOR = 7
_UNRELATED, _RELATED = 0.4, 0.7


def check(series: Series) -> None:
    series = series.having()
    for find_fault in (_var_sign, _var_unit, _es, _pit, _quantiles):
        if fault := find_fault(series):
            raise InputError(f"{describe(series)}: {fault}")


def _var_sign(series: Series) -> str | None:
    """A negative VaR promises a gain. That is legitimate where the gain mostly comes."""
    negative = series.select(series["var"] < 0)
    beyond_doubt = len(negative) == len(series) or _chance_of_hits(negative) < 1e-6
    if negative.count > len(negative) / 2 and beyond_doubt:
        return (
            f"'var' is negative on {len(negative)} of {len(series)} days, first on "
            f"{day_label(negative.dates[0])}, and {negative.count} of those would be exceptions. "
            "It looks like a return quantile. VaR is a positive loss here: multiply it by -1."
        )
    return None


def _var_unit(series: Series) -> str | None:
    if (plausible := _plausible_var(series)) is None:
        return None
    typical = np.median(np.abs(series["var"]))
    too_large = typical > plausible * _UNIT_FACTOR and series.count == 0
    # A book that mostly gains has a VaR near zero, and no more exceptions than it should.
    too_small = typical < plausible / _UNIT_FACTOR and _chance_of_hits(series) < 0.01
    if too_large or too_small:
        return (
            f"'var' is typically {typical:.3g}, where the size of 'realized' suggests about "
            f"{plausible:.3g}. {_SAME_UNIT}"
        )
    return None


def _es(series: Series) -> str | None:
    if "es" not in series.columns:
        return None
    series = series.having("es")
    var, es = series["var"], series["es"]
    if len(below := np.flatnonzero(es < var - _ROUNDING * np.abs(var))):
        day = below[0]
        return (
            f"'es' is below 'var' on {len(below)} of {len(series)} days, first on "
            f"{day_label(series.dates[day])} ({es[day]:.4g} against {var[day]:.4g}). ES is the "
            "mean loss beyond VaR: give it as a positive loss, at the same level, in the same unit."
        )
    if (plausible := _plausible_var(series)) is None:
        return None
    if np.median(es) > _UNIT_FACTOR * max(np.median(var), plausible):
        return f"'es' is typically {np.median(es):.3g} and 'var' {np.median(var):.3g}. {_SAME_UNIT}"
    return None


def _pit(series: Series) -> str | None:
    if "pit" not in series.columns:
        return None
    on_hits = series["pit"][series.hit & series.known("pit")]
    if np.count_nonzero(on_hits > 0.5) > len(on_hits) / 2:
        return (
            "'pit' is above 0.5 on most days with an exception. Give the forecast probability of a "
            "return below the realized one, which is small on a bad day."
        )
    return None


def _quantiles(series: Series) -> str | None:
    if "quantiles" not in series.columns or len(series := series.having("quantiles")) == 0:
        return None
    days = np.arange(len(series))
    a = np.full(len(days), series.tail_probability)
    lower, upper = (distribution.quantile_at(series["quantiles"], days, p) for p in (a, 1 - a))
    allowed = _QUANTILE_MISMATCH * (upper - lower) + _ROUNDING * np.abs(lower)
    if np.mean(np.abs(lower + series["var"]) > allowed) > 0.5:
        return (
            f"'quantiles' typically imply a VaR of {-np.median(lower):.3g}, but 'var' is "
            f"{np.median(series['var']):.3g}. Give quantiles of the return, from the same "
            "forecast and in the same unit."
        )
    return None


def _chance_of_hits(series: Series) -> float:
    return chance_of_at_least(series.count, len(series), series.tail_probability)


def _plausible_var(series: Series) -> float | None:
    """The VaR of a normal law that is as wide as the returns."""
    sizes = np.abs(series["realized"][series["realized"] != 0])
    if len(sizes) < _FEWEST_RETURNS:
        return None
    return np.quantile(sizes, 0.9) / special.ndtri(0.95) * special.ndtri(series.level)


def fault(theirs: Array, ours: Array, in_money: bool) -> str | None:
    """Words to follow the P&L's name. Both are of consecutive days, with NaN where unknown."""
    return _unit(theirs, ours, in_money) if (found := _order(theirs, ours)) is None else found


def _unit(theirs: Array, ours: Array, in_money: bool) -> str | None:
    moved = np.abs(theirs * ours) > 0
    if np.count_nonzero(moved) < _FEWEST_FOR_SIZE:
        return None
    size, our_size = (np.median(np.abs(values[moved])) for values in (theirs, ours))
    if 1 / _PNL_UNIT_FACTOR < size / our_size < _PNL_UNIT_FACTOR:
        return None
    if in_money:
        remedy = "Give it in the portfolio's own money, not in thousands or in percent."
    else:
        remedy = (
            "The portfolio is in weights: give the P&L as a fraction of its value or with a % "
            "sign, or give the positions in money."
        )
    return f"is typically {size:.3g} a day, and our revaluation {our_size:.3g}. {remedy}"


def _order(theirs: Array, ours: Array) -> str | None:
    if not _correlation(theirs, ours) < _UNRELATED:
        return None
    readings = {
        "has the other sign: it gains where our revaluation loses. A loss is negative here: "
        "multiply it by -1.": _correlation(-theirs, ours),
        "is dated a day late: it follows our revaluation of the day before. Date each P&L by the "
        "close at which it ends.": _correlation(theirs[1:], ours[:-1]),
        "is dated a day early: it follows our revaluation of the day after. Date each P&L by the "
        "close at which it ends.": _correlation(theirs[:-1], ours[1:]),
        "adds up over the days: its changes follow our revaluation. Give each day's own "
        "P&L.": _correlation(np.diff(theirs), ours[1:]),
    }
    fitting = {words: fit for words, fit in readings.items() if fit > _RELATED}
    return max(fitting, key=fitting.__getitem__, default=None)


def _correlation(x: Array, y: Array) -> float:
    both = ~np.isnan(x + y)
    return spearman(x[both], y[both]) if both.sum() >= _FEWEST_FOR_ORDER else np.nan
