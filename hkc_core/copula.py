"""What every copula family offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from hkc_core.arrays import Array
from hkc_core.uniforms import Uniforms, checked_uniforms

Seed = np.random.Generator | int
Algorithm = Literal["projection", "conditional-inverse"]


class TailDependence(NamedTuple):
    """The limits of P(U_2 < q | U_1 < q) as q -> 0, and of P(U_2 > q | U_1 > q) as q -> 1."""

    lower: float
    upper: float


class Copula(ABC):
    """An immutable copula of one family.

    Methods without an underscore take and return rows of observations. Those with one are the
    library's own, and work on `Uniforms`.
    """

    dim: int

    @property
    @abstractmethod
    def family(self) -> str:
        """The name used in trees and by `fit`, such as `survival-gumbel`."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The parameters by name, as plain numbers and lists."""

    @property
    def n_parameters(self) -> int:
        return len(self.parameters)

    @property
    @abstractmethod
    def tau(self) -> Any:
        """Kendall's tau of a pair: one number, or a matrix where pairs differ."""

    @property
    @abstractmethod
    def tail_dependence(self) -> tuple[Any, Any]:
        """The `lower` and `upper` coefficient: numbers, or matrices where pairs differ."""

    def cdf(self, u: ArrayLike) -> Array:
        """P(U <= u) for each row of `u`; for a single point, one number."""
        return per_row(u, self._cdf(checked_uniforms(u, self.dim, closed=True)))

    def logpdf(self, u: ArrayLike) -> Array:
        """The log density of each row of `u`; of a single point, one number."""
        return per_row(u, self._log_density(checked_uniforms(u, self.dim)))

    def sample(self, n: int, rng: Seed) -> Array:
        """`n` rows drawn from the copula."""
        return self._draw(checked_count(n), checked_rng(rng)).inside.T

    @abstractmethod
    def _cdf(self, u: Uniforms) -> Array: ...

    @abstractmethod
    def _log_density(self, u: Uniforms) -> Array: ...

    @abstractmethod
    def _margin(self, positions: Sequence[int]) -> Self:
        """The copula of two or more of the variables."""

    @abstractmethod
    def _draw(self, n: int, rng: np.random.Generator) -> Uniforms: ...

    @abstractmethod
    def _draw_rest(self, positions: Sequence[int], known: Uniforms, noise: Uniforms) -> Uniforms:
        """The other variables, given those at `positions`.

        `noise` holds independent uniforms: one row for each variable to draw, and one more.
        """

    @abstractmethod
    def _joint_tail(self, x: Array, y: Array, lower: bool) -> Array:
        """For a pair, the limit of P(U_1 < q x, U_2 < q y) / q as q -> 0, or the same for 1 - U."""


class ClusterCopula(Copula):
    """A copula whose Kendall distribution is known, so that it can stand below the root."""

    @abstractmethod
    def _aggregate(self, u: Uniforms) -> tuple[Array, Uniforms]:
        """The log density of u, and the V that the cluster passes up."""

    @abstractmethod
    def _draw_below(self, v: Uniforms, rng: np.random.Generator, algorithm: Algorithm) -> Uniforms:
        """One draw from the level set of each V."""

    def _v(self, u: Uniforms) -> Uniforms:
        return self._aggregate(u)[1]


def per_row(u: ArrayLike, result: Array) -> Array:
    """One result per row, or the bare result if `u` was a single point."""
    return result[0] if np.ndim(u) == 1 else result


def is_integer(value: object) -> bool:
    return isinstance(value, (int, np.integer)) and not isinstance(value, bool)


def checked_count(n: int, name: str = "The number of draws", least: int = 0) -> int:
    if not is_integer(n) or n < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {n!r}.")
    return int(n)


def checked_number(value: Any, name: str) -> float:
    is_number = isinstance(value, (float, np.floating)) or is_integer(value)
    if not is_number or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def checked_probability(value: Any, name: str) -> float:
    if not 0 < checked_number(value, name) < 1:
        raise ValueError(f"{name} must be strictly between 0 and 1, not {value!r}.")
    return float(value)


def checked_rng(rng: Seed | None) -> np.random.Generator:
    if not (isinstance(rng, np.random.Generator) or is_integer(rng)):
        raise ValueError(f"rng must be a seed or a numpy Generator, not {rng!r}.")
    return np.random.default_rng(rng)


def check_choice(value: object, choices: Any, name: str) -> None:
    """Require one of the values of a `Literal` type."""
    if value not in get_args(choices):
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(get_args(choices))}.")
