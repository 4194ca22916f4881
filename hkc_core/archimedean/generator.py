"""The generator interface: all that a new Archimedean family has to supply.

`phi` is the generator and `psi` its inverse, so that C(u) = psi(s) with the *radius*
s = sum of phi(u_j). The *terms*

    a_k(s) = (-s)^k psi^(k)(s) / k!

are the probabilities of a mixed Poisson count, so they are positive. The density and the Kendall
distribution follow from them without an alternating sum.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from hkc_core.arrays import Array
from hkc_core.copula import TailDependence
from hkc_core.uniforms import Uniforms


class Range(NamedTuple):
    """A parameter may be anything from `lowest` up; fits look no further than `search_limit`.

    Search limits lie near tau = 0.99: beyond that, two columns are copies of each other.
    """

    lowest: float
    search_limit: float


class Generator(ABC):
    name: ClassVar[str]

    @classmethod
    @abstractmethod
    def _ranges(cls, dim: int) -> dict[str, Range]:
        """The parameters, in the order of the constructor."""

    @classmethod
    @abstractmethod
    def _parameters_at(cls, tau: float, *shape: float) -> tuple[float, ...]:
        """Parameters with this tau. Each parameter after the first adds a `shape` in [0, 1]."""

    @property
    @abstractmethod
    def tau(self) -> float:
        """Kendall's tau of any two variables."""

    @abstractmethod
    def _tails(self) -> TailDependence:
        """Tail dependence before any reflection."""

    @abstractmethod
    def _log_phi(self, u: Uniforms) -> tuple[Array, Array]:
        """log phi(u) and log |phi'(u)|."""

    @abstractmethod
    def _psi(self, log_s: Array) -> Uniforms: ...

    @abstractmethod
    def _log_terms(self, log_s: Array, first: int, last: int) -> Array:
        """log a_k(s), one row for each k from `first` to `last`."""


def parameter_with_tau(
    tau_at: Callable[[float], float], tau: float, low: float, high: float
) -> float:
    """Invert a family's tau, which is 0 at `low` and beyond `tau` at `high`.

    The odds of tau are almost linear in the parameter, so the secant method needs few steps.
    """
    last, theta, last_excess = high, low, (tau_at(high) - tau) / (1 - tau_at(high))
    for _ in range(50):
        value = tau_at(theta)
        excess = (value - tau) / (1 - value)
        if abs(value - tau) <= 2e-16 * tau or excess == last_excess:
            return theta
        move = excess / (excess - last_excess) * (theta - last)
        last, last_excess, theta = theta, excess, max(theta - move, low)
        if abs(move) <= 1e-12 * theta:
            return theta
    raise ArithmeticError(f"No parameter with tau = {tau} was found.")
