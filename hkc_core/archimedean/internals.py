"""What a sampler or an estimator outside this package needs of a cluster, without its checks."""

from hkc_core.archimedean.archimedean_copula import ArchimedeanCopula
from hkc_core.archimedean.bb1 import BB1
from hkc_core.arrays import Array
from hkc_core.uniforms import Uniforms


def log_phi(copula: ArchimedeanCopula, u: Uniforms) -> Array:
    return copula._log_phi(u)[0]


def member_at(copula: ArchimedeanCopula, log_phi: Array) -> Uniforms:
    """The member whose generator has these logarithms."""
    return copula._oriented(copula._psi(log_phi))


def aggregate(copula: ArchimedeanCopula, members: Uniforms) -> tuple[Array, Uniforms]:
    """The log density, and V."""
    return copula._aggregate(members)


def radius_law(copula: ArchimedeanCopula, log_s: Array) -> tuple[Uniforms, Array]:
    """K at these log radii, and their log density."""
    return copula._radius_law(log_s)


def bb1_at(tau: float, gumbel_share: float, dim: int) -> BB1:
    theta, delta = BB1._parameters_at(tau, gumbel_share)
    return BB1(theta, delta, dim=dim)
