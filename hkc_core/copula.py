"""What every copula family offers."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkc_core.arrays import Array
from hkc_core.uniforms import Uniforms, checked_uniforms

Seed = np.random.Generator | int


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

    def logpdf(self, u: ArrayLike) -> Array:
        """The log density of each row of `u`; of a single point, one number."""
        return per_row(u, self._log_density(checked_uniforms(u, self.dim)))

    def sample(self, n: int, rng: Seed) -> Array:
        """`n` rows drawn from the copula."""
        return self._draw(checked_count(n), np.random.default_rng(rng)).values.T

    @abstractmethod
    def _log_density(self, u: Uniforms) -> Array: ...

    @abstractmethod
    def _draw(self, n: int, rng: np.random.Generator) -> Uniforms: ...


def per_row(u: ArrayLike, result: Array) -> Array:
    """One result per row, or the bare result if `u` was a single point."""
    return result[0] if np.ndim(u) == 1 else result


def checked_count(n: int) -> int:
    if not is_integer(n) or n < 0:
        raise ValueError(f"The number of draws must be a whole number, not {n!r}.")
    return int(n)


def is_integer(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def checked_number(value: Any, name: str) -> float:
    if not (is_integer(value) or isinstance(value, float | np.floating)) or not np.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)
