"""Basel 2.5: capital for general market risk, from VaR and stressed VaR."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pipeline.regulation.rulebook import AUTO, ES_LEVEL, VAR_LEVEL, Rulebook

if TYPE_CHECKING:
    from pipeline.regulation.measures import Inputs, Measure

_MOST_BEFORE_RED = 9


def measures(given: "Inputs") -> Iterator["Measure"]:
    """Capital is max(VaR, m * mean VaR) + max(stressed VaR, m * mean stressed VaR)."""
    var, stressed, multiplier = given.var, given.stressed_var, given.multiplier
    var_mean, stressed_mean = var.mean("VaR"), stressed.mean("stressed VaR")
    charge = (multiplier.value * var_mean.value).clip(min=var.value)
    stressed_charge = (multiplier.value * stressed_mean.value).clip(min=stressed.value)
    yield from (var, var_mean, stressed, stressed_mean)
    yield from (given.exceptions.limited_to(_MOST_BEFORE_RED), multiplier)
    yield var.combined(
        "capital", charge + stressed_charge, var_mean, stressed, stressed_mean, multiplier
    )
    yield from (given.es, given.stressed_es)


RULEBOOK = Rulebook(
    "Basel 2.5",
    measures,
    horizon=10,
    least_window=250,
    levels=(VAR_LEVEL, ES_LEVEL),
    stress_period=AUTO,
    note="Capital is the larger of VaR and the multiplier times its mean, plus the same for "
    "stressed VaR. The multiplier is the least that the exceptions allow, and there is no charge "
    "for specific risk. The ES is not FRTB's charge, which has liquidity horizons.",
    too_many="is the red zone",
)
