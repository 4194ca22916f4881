"""Values in (0, 1), held so that both tails keep their precision."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkc_core.arrays import Array, kernel
from hkc_core.elementary import (
    exp,
    log_complement,
    log_normal_tail,
    normal_score,
    rough_normal_score,
)
from hkc_core.lanes import WIDTH, at_most, copysign, load, store, where
from hkc_core.logspace import exponentials, log, log1mexp

_FEWEST_ROWS = 3


@dataclass(frozen=True, eq=False)
class Uniforms:
    """`lower` is log u and `upper` is log(1 - u).

    A weak cluster's V can be within 1e-16 of 1, where a plain double has no digits left.
    Samples are held as (variables, observations), the transpose of what users pass.
    """

    lower: Array
    upper: Array

    @staticmethod
    def of(u: ArrayLike) -> "Uniforms":
        values = np.array(u, dtype=float, order="C", ndmin=1)
        with np.errstate(divide="ignore"):
            return Uniforms(np.log(values), np.log1p(-values))

    @staticmethod
    def from_smaller_tail(log_tail: Array, is_lower: Any) -> "Uniforms":
        """From log(min(u, 1 - u)), and where that minimum is u."""
        other = log1mexp(log_tail)
        return Uniforms(np.where(is_lower, log_tail, other), np.where(is_lower, other, log_tail))

    @staticmethod
    def from_loglog(loglog: Array) -> "Uniforms":
        """From log(-log u)."""
        result = Uniforms(np.empty(loglog.shape), np.empty(loglog.shape))
        _tails_at_loglog(loglog.ravel(), result.lower.ravel(), result.upper.ravel())
        return result

    @staticmethod
    def from_normal_scores(scores: Array) -> "Uniforms":
        result = Uniforms(np.empty(scores.shape), np.empty(scores.shape))
        _tails_of(np.asarray(scores, float).ravel(), result.lower.ravel(), result.upper.ravel())
        vars(result)["normal_scores"] = scores  # Known already: fill the cached property.
        return result

    @staticmethod
    def random(shape: int | tuple[int, ...], rng: np.random.Generator) -> "Uniforms":
        return Uniforms.from_normal_scores(rng.standard_normal(shape))

    @staticmethod
    def stack(rows: Sequence["Uniforms"]) -> "Uniforms":
        return Uniforms(np.array([r.lower for r in rows]), np.array([r.upper for r in rows]))

    def __getitem__(self, index: Any) -> "Uniforms":
        part = Uniforms(self.lower[index], self.upper[index])
        if "normal_scores" in vars(self):
            vars(part)["normal_scores"] = self.normal_scores[index]
        return part

    def __len__(self) -> int:
        return len(self.lower)

    @cached_property
    def values(self) -> Array:
        return exponentials(self.lower)

    @property
    def inside(self) -> Array:
        """The values, rounded inwards where the nearest double is 0 or 1."""
        return self.values.clip(np.nextafter(0.0, 1.0), np.nextafter(1.0, 0.0))

    @cached_property
    def reflected(self) -> "Uniforms":
        """1 - u."""
        return Uniforms(self.upper, self.lower)

    @cached_property
    def loglog(self) -> Array:
        """log(-log u), which is log(1 - u) close to 1."""
        return np.where(self.upper < -40.0, self.upper, log(-self.lower))

    @cached_property
    def normal_scores(self) -> Array:
        """The standard normal quantiles."""
        scores = np.empty(self.lower.shape)
        _scores_of(self.lower.ravel(), self.upper.ravel(), scores.ravel())
        return scores


@kernel
def _tails_at_loglog(loglog: Array, lower: Array, upper: Array) -> None:
    for i in range(0, len(loglog), WIDTH):
        store(lower, i, -exp(load(loglog, i)))
    for i in range(0, len(loglog), WIDTH):
        x = load(loglog, i)
        store(upper, i, where(x < -40.0, x, log_complement(load(lower, i))))


@kernel
def _tails_of(scores: Array, lower: Array, upper: Array) -> None:
    for i in range(0, len(scores), WIDTH):
        store(lower, i, log_normal_tail(abs(load(scores, i))))
    for i in range(0, len(scores), WIDTH):
        z, near = load(scores, i), load(lower, i)
        other = where(z == 0.0, near, log_complement(near))
        store(lower, i, where(z < 0.0, near, other))
        store(upper, i, where(z < 0.0, other, near))


@kernel
def _scores_of(lower: Array, upper: Array, scores: Array) -> None:
    for i in range(0, len(scores), WIDTH):
        store(scores, i, rough_normal_score(at_most(load(lower, i), load(upper, i))))
    for i in range(0, len(scores), WIDTH):
        below, above = load(lower, i), load(upper, i)
        size = normal_score(at_most(below, above), load(scores, i))
        store(scores, i, copysign(size, below - above))


def column_names(data: object) -> tuple[str, ...] | None:
    """The column labels of a DataFrame, or of one of its rows, as text; None for anything else."""
    columns = getattr(data, "axes", [None])[-1]
    return None if columns is None else tuple(str(column) for column in columns)


def checked_uniforms(data: ArrayLike, dim: int | None = None, *, closed: bool = False) -> Uniforms:
    """Validate a user's rows of observations. Only with `closed` are 0 and 1 allowed."""
    values = checked_matrix(data, dim)
    for row, column in np.argwhere(~_is_probability(values, closed)):
        raise ValueError(
            f"{_describe_column(data, column)}, row {row}: "
            f"{_not_a_probability(values[row, column], closed)} Copula data are probabilities; "
            "pseudo_observations() makes them from raw data."
        )
    return Uniforms.of(values.T)


def checked_by_label(
    data: ArrayLike, dim: int, columns: Sequence[str] | None, *, closed: bool = False
) -> Uniforms:
    """`checked_uniforms`, in the order of `columns` if both they and the data have labels."""
    labels, u = column_names(data), checked_uniforms(data, dim, closed=closed)
    if labels is None or columns is None:
        return u
    if missing := [name for name in columns if name not in labels]:
        raise ValueError(f"The data have no column {', '.join(map(repr, missing))}.")
    return u[[labels.index(name) for name in columns]]


def checked_probabilities(values: ArrayLike, *, closed: bool) -> Uniforms:
    """Validate a user's numbers of any shape, and flatten them."""
    flat = np.asarray(values, dtype=float).ravel()
    for wrong in flat[~_is_probability(flat, closed)]:
        raise ValueError(_not_a_probability(wrong, closed))
    return Uniforms.of(flat)


def _is_probability(values: Array, closed: bool) -> Any:
    return (values >= 0.0) & (values <= 1.0) if closed else (values > 0.0) & (values < 1.0)


def _not_a_probability(value: float, closed: bool) -> str:
    return f"{value} is not {'between' if closed else 'strictly between'} 0 and 1."


def checked_matrix(data: ArrayLike, dim: int | None = None) -> Array:
    """A user's rows of observations as a matrix of finite numbers."""
    try:
        values = np.atleast_2d(np.asarray(data, dtype=float))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{_first_non_numeric(data)} must hold numbers only: {error}") from None
    if values.ndim != 2:
        raise ValueError(f"Expected rows of observations, got an array of shape {values.shape}.")
    if dim is not None and values.shape[1] != dim:
        raise ValueError(f"The copula has {dim} columns, but the data have {values.shape[1]}.")
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"{_describe_column(data, column)}, row {row}: the value is {values[row, column]}. "
            "Remove or fill such rows first."
        )
    return values


def check_sample(u: Uniforms, names: Sequence[str] | None) -> None:
    """Require data from which dependence can be estimated."""
    if not len(u):
        raise ValueError("The data have no columns.")
    if (n := u.lower.shape[1]) < _FEWEST_ROWS:
        raise ValueError(f"Dependence needs at least {_FEWEST_ROWS} rows, not {n}.")
    for column in np.flatnonzero(np.ptp(u.lower, axis=1) == 0).tolist():
        raise ValueError(f"Column {column if names is None else repr(names[column])} is constant.")


def _describe_column(data: object, column: int) -> str:
    names = column_names(data)
    return f"Column {column}" if names is None else f"Column {names[column]!r}"


def _first_non_numeric(data: object) -> str:
    for column, dtype in enumerate(getattr(data, "dtypes", ()) if hasattr(data, "columns") else ()):
        if dtype.kind not in "fiu":
            return _describe_column(data, column)
    return "The data"
