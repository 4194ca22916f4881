"""What the right to exercise early adds to a put with a strike of 1.

The method is that of Andersen, Lake and Offengenden (High-performance American option pricing,
2016): find the spot below which the put is exercised, for each time left, and integrate the
interest earned less the dividends forgone while the spot lies below it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from hkc_core.arrays import Array, kernel
from pipeline.valuation.pricing.arithmetic import normal_cdf

_TREE_STEPS = 400


@dataclass(frozen=True)
class Scheme:
    """The boundary is found at `times` by `rounds` of a fixed point, each an integral over `inner`
    points. The premium is one over `outer` points. Fixed counts keep it smooth in its inputs."""

    times: int
    rounds: int
    inner: int
    outer: int

    @cached_property
    def shares(self) -> Array:
        """Of the whole term. Their roots are Chebyshev points; at 0 the boundary is known."""
        return ((1 + chebyshev.chebpts2(self.times + 1)[1:]) / 2) ** 2

    @cached_property
    def within(self) -> tuple[Array, Array, Array]:
        """For the integral at each time."""
        return self._rule(self.shares, self.inner)

    @cached_property
    def whole(self) -> tuple[Array, Array, Array]:
        return self._rule(np.ones(1), self.outer)

    def _rule(self, spans: Array, count: int) -> tuple[Array, Array, Array]:
        """Waits, their weights, and the matrix that interpolates to the time then left.

        The integrands behave as square roots at both ends, which wait = span sin² straightens.
        """
        x, weights = legendre.leggauss(count)
        angles = np.pi / 4 * (1 + x)
        waits = np.outer(spans, np.sin(angles) ** 2)
        known = chebyshev.chebvander(chebyshev.chebpts2(self.times + 1), self.times)
        wanted = chebyshev.chebvander(2 * np.sqrt(spans[:, None] - waits).ravel() - 1, self.times)
        matrix = (wanted @ np.linalg.inv(known))[:, 1:].T.copy()
        return waits, np.outer(spans, np.pi / 4 * weights * np.sin(2 * angles)), matrix


def premium(
    spot: Array, years: float, rate: Array, payout: Array, vol: Array, scheme: Scheme
) -> Array:
    """The arrays have one length. Of `rate` and `payout`, one is the same throughout."""
    result = np.zeros(len(spot))
    if (one := (rate > 0) | ((rate == 0) & (payout < 0))).any():
        result[one] = _by_boundary(spot[one], years, rate[one], payout[one], vol[one], scheme)
    if (two := (payout < rate) & (rate < 0)).any():
        result[two] = _by_tree(spot[two], years, rate[two], payout[two], vol[two])
    return result


def _by_boundary(
    spot: Array, years: float, rate: Array, payout: Array, vol: Array, scheme: Scheme
) -> Array:
    # In units of the term, from here on.
    terms = np.array([rate * years, payout * years, vol * np.sqrt(years)])
    varying = rate if (payout == payout[0]).all() else payout
    _, firsts, which = np.unique(varying + 1j * vol, return_index=True, return_inverse=True)
    limit, depth = _boundary(terms[:, firsts], scheme)
    (waits,), (weights,), matrix = scheme.whole
    r, q, width = terms[:, :, None]
    above = np.log(spot / limit[which])[:, None] + _between(depth, matrix)[which]
    lower, upper = _scores(above, waits, r - q, width)
    flow = r * np.exp(-r * waits) * _cdf(-lower) - q * np.exp(-q * waits) * spot[:, None] * _cdf(
        -upper
    )
    return (flow * weights).sum(axis=1)


def _boundary(terms: Array, scheme: Scheme) -> tuple[Array, Array]:
    """The boundary at expiry, and how far below that it lies at each time, in logs."""
    rate, payout, vol = terms
    limit = np.divide(rate, payout, out=np.ones(len(rate)), where=payout > rate)
    r, q, width, top = rate[:, None], payout[:, None], vol[:, None], np.log(limit)[:, None]
    left, (waits, weights, matrix) = scheme.shares, scheme.within
    interest, dividends = (x[..., None] * np.exp(-x[..., None] * waits) * weights for x in (r, q))
    depth = width * np.sqrt(left) * np.where(q > r, 0.6, 2.0)
    for _ in range(scheme.rounds):
        above = _between(depth, matrix).reshape(-1, *waits.shape) - depth[..., None]
        lower, upper = _scores(above, waits, (r - q)[..., None], width[..., None])
        last_lower, last_upper = _scores(top - depth, left, r - q, width)
        cash = np.exp(-r * left) * _cdf(last_lower) + (interest * _cdf(lower)).sum(axis=2)
        asset = np.exp(-q * left) * _cdf(last_upper) + (dividends * _cdf(upper)).sum(axis=2)
        depth = np.maximum(top - np.log(cash / asset), 0)
    return limit, depth


def _between(depth: Array, matrix: Array) -> Array:
    """The square of the depth is nearly a polynomial in the root of the time left."""
    # Not by BLAS, whose rounding of one row depends on how many others there are.
    return np.sqrt(np.maximum((depth[:, :, None] ** 2 * matrix).sum(axis=1), 0))


def _scores(above: Array, wait: Array, drift: Array, vol: Array) -> tuple[Array, Array]:
    """d2 and d1, for a spot that lies `above` a level in logs."""
    width = vol * np.sqrt(wait)
    lower = (above + drift * wait) / width - width / 2
    return lower, lower + width


def _cdf(scores: Array) -> Array:
    return _each_cdf(scores.ravel()).reshape(scores.shape)


@kernel
def _each_cdf(scores: Array) -> Array:
    result = np.empty(len(scores))
    for n in range(len(scores)):
        result[n] = normal_cdf(scores[n])
    return result


def _by_tree(spot: Array, years: float, rate: Array, payout: Array, vol: Array) -> Array:
    """With a yield below a negative rate, the put is exercised between two boundaries."""
    step = years / _TREE_STEPS
    jump, discount = vol * np.sqrt(step), np.exp(-rate * step) / 2
    growth = np.exp((rate - payout) * step) / np.cosh(jump)
    ups = np.arange(-_TREE_STEPS, _TREE_STEPS + 1, 2)[:, None]
    spots = spot * growth**_TREE_STEPS * np.exp(ups * jump)
    early = late = np.maximum(1 - spots, 0)
    for _ in range(_TREE_STEPS):
        spots = spots[1:] / (growth * np.exp(jump))
        late = discount * (late[1:] + late[:-1])
        early = np.maximum(discount * (early[1:] + early[:-1]), 1 - spots)
    return early[0] - late[0]
