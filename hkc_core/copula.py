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
        """The name by which `fit` and a stored tree know this family.

        Returns
        -------
        str
            With ``survival-`` in front for a survival form.

        Examples
        --------
        >>> from hkc_core import Gumbel
        >>> Gumbel(2.0, survival=True).family
        'survival-gumbel'
        """

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The values that pick this copula from its family.

        Returns
        -------
        dict
            Plain numbers and lists, by the names that the constructor takes.

        Examples
        --------
        >>> from hkc_core import BB1
        >>> BB1(0.5, 2.0).parameters
        {'theta': 0.5, 'delta': 2.0}
        """

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, which AIC and BIC charge for.

        Returns
        -------
        int
            A correlation matrix counts once for each pair.

        Examples
        --------
        >>> from hkc_core import BB1, StudentT
        >>> BB1(0.5, 2.0, dim=10).n_parameters, StudentT([[1, 0.5], [0.5, 1]], df=4).n_parameters
        (2, 2)
        """
        return len(self.parameters)

    @property
    @abstractmethod
    def tau(self) -> Any:
        """Kendall's tau of a pair: one number, or a matrix where pairs differ."""

    @property
    @abstractmethod
    def tail_dependence(self) -> tuple[Any, Any]:
        """The chance that one variable is extreme, given that another is.

        The lower coefficient, of joint crashes, is the limit of ``P(U_2 < q | U_1 < q)`` as q
        falls to 0. The upper one is that of ``P(U_2 > q | U_1 > q)`` as q rises to 1.

        Returns
        -------
        lower, upper : float
            A named tuple. Both are the same for every pair.

        Examples
        --------
        >>> from hkc_core import Clayton
        >>> Clayton(1.0).tail_dependence
        TailDependence(lower=0.5, upper=0.0)
        """

    def cdf(self, u: ArrayLike) -> Array:
        """The chance that all variables are at or below given quantiles: ``C(u) = P(U <= u)``.

        Parameters
        ----------
        u : array_like of shape (n, dim) or (dim,)
            Probabilities from 0 to 1.

        Returns
        -------
        numpy.ndarray of shape (n,)
            One probability for each row; for a single point, one number.

        Raises
        ------
        ValueError
            For a Gaussian or Student t copula of more than 12 variables, or a survival form of
            more than 16.

        Examples
        --------
        Both assets have their worst day in 20 far more often than the 0.25% of independence:

        >>> from hkc_core import Clayton
        >>> print(f"{Clayton(2.0).cdf([0.05, 0.05]):.2%}")
        3.54%
        """
        return per_row(u, self._cdf(checked_uniforms(u, self.dim, closed=True)))

    def logpdf(self, u: ArrayLike) -> Array:
        """The log density: how much likelier a point is than under independence, in logs.

        The density is the derivative of C by each of its variables. Its logs, summed over the
        rows, are the log-likelihood.

        Parameters
        ----------
        u : array_like of shape (n, dim) or (dim,)
            Probabilities strictly between 0 and 1.

        Returns
        -------
        numpy.ndarray of shape (n,)
            One value for each row; for a single point, one number.

        Raises
        ------
        ValueError
            For a comonotone copula, which has no density.

        Examples
        --------
        >>> from hkc_core import Clayton
        >>> Clayton(2.0).logpdf([[0.05, 0.05], [0.05, 0.95]]).round(2)
        array([ 2.36, -4.74])
        """
        return per_row(u, self._log_density(checked_uniforms(u, self.dim)))

    def sample(self, n: int, rng: Seed) -> Array:
        """Draw scenarios: independent rows in which each variable is uniform.

        Parameters
        ----------
        n : int
            The number of rows.
        rng : int or numpy.random.Generator
            A seed, or a generator to draw from.

        Returns
        -------
        numpy.ndarray of shape (n, dim)
            Probabilities strictly between 0 and 1.

        Examples
        --------
        >>> from hkc_core import Clayton
        >>> Clayton(2.0, dim=3).sample(1000, rng=1).shape
        (1000, 3)
        """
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

    def _draw_freely(self, v: Uniforms, rng: np.random.Generator, algorithm: Algorithm) -> Uniforms:
        """`_draw_below`, for values of V that are independent and uniform."""
        return self._draw_below(v, rng, algorithm)

    def _check_as_cluster(self) -> None:
        """Raise a `ValueError` if its Kendall distribution is out of reach."""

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
