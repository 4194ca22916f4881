"""What a backtest returns, and the pieces that likelihood-ratio tests have in common."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.arrays import Array

_TIE = 1e-9


@dataclass(frozen=True)
class Outcome:
    statistic: float = np.nan
    p_asymptotic: float = np.nan
    p_finite: float = np.nan
    df: int | None = None
    note: str = ""


class Undefined(Exception):
    """The data cannot answer this question. The argument completes "Undefined, because ..."."""

    @property
    def note(self) -> str:
        return f"Undefined, because {self}."


def require_hits(count: int, needed: int, noun: str = "hit") -> None:
    if count == 0:
        raise Undefined(f"there is no {noun}")
    if count < needed:
        raise Undefined(f"the test needs {needed} {noun}s and has {count}")


def chi_square(statistic: float, df: int, p_finite: float, note: str = "") -> Outcome:
    return Outcome(statistic, special.chdtrc(df, statistic), p_finite, df, note)


def at_least(statistics: Array, observed: float) -> NDArray[np.bool_]:
    """Which are as extreme as the observed one. Rounding must not decide a tie."""
    return statistics >= observed - _TIE * max(1.0, abs(observed))


def best_loglik(i: NDArray[Any], j: NDArray[Any]) -> Array:
    """B(i, j): the highest log-likelihood of i successes and j failures."""
    trials = np.maximum(i + j, 1)
    return special.xlogy(i, i / trials) + special.xlogy(j, j / trials)


def rate_ratio(hits: NDArray[Any], quiet: NDArray[Any], a: float) -> Array:
    """The likelihood-ratio statistic of the observed exception rate against the rate `a`."""
    nominal = hits * np.log(a) + quiet * np.log1p(-a)
    return np.maximum(2 * (best_loglik(hits, quiet) - nominal), 0)
