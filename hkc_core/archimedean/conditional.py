"""The radius of the remaining variables of an Archimedean copula, given the first m.

If those add up to the radius s, the others are Archimedean too, with psi^(m)(s + r) / psi^(m)(s)
in place of psi(r). Its terms are positive multiples of the family's own:

    b_k(r) = binomial(m + k, k) r^k s^m / (s + r)^(m + k) * a_(m+k)(s + r) / a_m(s)
"""

from typing import Any

import numpy as np
from scipy import special

from hkc_core.archimedean import kendall
from hkc_core.archimedean.generator import Generator
from hkc_core.arrays import Array
from hkc_core.logspace import log1mexp, log1pexp, logsumexp
from hkc_core.uniforms import Uniforms

# They cover log radii up to 500,000 from s.
_MOST_STEPS = 2**14


def remaining_radius(generator: Generator, dim: int, m: int, log_s: Array, p: Uniforms) -> Array:
    """The log r that is exceeded with probability `p`."""
    k = np.arange(dim - m + 1.0)[:, None]
    log_binomials = np.log(special.binom(m + k, k))
    log_scale = generator._log_terms(log_s, m, m)[0]

    def survival(log_r: Array, rows: Any) -> tuple[Uniforms, Array]:
        log_odds = log_r - log_s[rows]
        growth = log1pexp(log_odds)
        terms = generator._log_terms(log_s[rows] + growth, m, dim) - log_scale[rows]
        terms += log_binomials + k * log_odds - (m + k) * growth
        lower = np.minimum(logsumexp(terms[:-1]), 0.0)
        return Uniforms(lower, log1mexp(lower)), np.log(dim - m) + terms[-1]

    def bound(direction: float) -> Array:
        """Walk from s in this direction until the quantile has been passed."""
        x, rows, step = log_s.copy(), np.arange(len(log_s)), direction
        for _ in range(_MOST_STEPS):
            x[rows] += step
            rows = rows[direction * (survival(x[rows], rows)[0].lower - p.lower[rows]) > 0]
            step = direction * min(2 * abs(step), 32.0)
            if not rows.size:
                return x
        raise ArithmeticError(f"No radius of {generator} has the probability that is asked for.")

    return kendall.solve(survival, p, bound(-1.0), bound(1.0))
