"""Held assets without a full window: their missing days, from the days that they have.

Each is a regression on its proxy, its sector and the market, plus idiosyncratic risk. The betas
start at 1 for the first of those, and the idiosyncratic risk at that of its peers. Both give way to
the asset's real days as these add up. Every model then sees a full window, in which no real return
has changed.
"""

import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.market.day_runs import stale_days
from pipeline.market.factors import RiskFactor

# How far a beta is expected to lie from where it starts, between series of equal volatility.
_BETA_DOUBT = 0.4
# The peers' idiosyncratic risk counts as this many of the asset's days.
_PEERS_DAYS = 8
_MOST_PEERS = 40
# A proxy was chosen for being alike, so idiosyncratic variance starts at this share of its own.
_IDIOSYNCRATIC_SHARE = 0.4
# One more asset, such as another share class, joins the regression beyond this t statistic.
_TWIN_T, _FEWEST_DAYS_FOR_TWIN = 5.0, 20
_IDIOSYNCRATIC_DF = 5
_HALF_LIFE = 20


class Newcomer(NamedTuple):
    asset: str
    proxy: str = ""
    peers: tuple[str, ...] = ()
    """The assets of its sector, or of its proxy's."""


def newcomers_of(
    proxies: Mapping[str, str], sectors: Mapping[str, tuple[str, ...]] | None
) -> tuple[Newcomer, ...]:
    """`proxies` has each short asset, with "" if it names none."""
    outermost = {asset: path[0] for asset, path in (sectors or {}).items() if path}

    def peers(asset: str, proxy: str) -> tuple[str, ...]:
        sector = outermost.get(asset, outermost.get(proxy))
        return tuple(sorted(other for other, its in outermost.items() if its == sector))

    return tuple(Newcomer(*pair, peers(*pair)) for pair in sorted(proxies.items()))


def completed(
    returns: Array, factors: Sequence[RiskFactor], newcomers: Sequence[Newcomer]
) -> Array:
    """`returns` has a row for each factor. Those of `newcomers` may have NaN and stale runs."""
    returns, rows = returns.copy(), {factor.name: row for row, factor in enumerate(factors)}
    short = [rows[newcomer.asset] for newcomer in newcomers]
    returns[short] = np.where(stale_days(returns[short]), np.nan, returns[short])
    whole = sorted({rows[f.name] for f in factors if f.kind == "price"} - {*short})
    known, market = [*whole], returns[whole].mean(axis=0)
    # Longer histories come first, so that shorter ones can lean on them.
    for newcomer in sorted(newcomers, key=lambda new: np.isnan(returns[rows[new.asset]]).sum()):
        peers = sorted({rows.get(peer, -1) for peer in newcomer.peers} & {*whole}) or whole
        guides = [returns[rows[newcomer.proxy]]] if newcomer.proxy else []
        guides += [returns[peers].mean(axis=0), market]
        if newcomer.proxy:
            typical = _IDIOSYNCRATIC_SHARE * float(np.mean(guides[0] ** 2))
        else:
            typical = _idiosyncratic_variance(
                returns, peers if len(peers) > 2 else whole, guides[0]
            )
        row = rows[newcomer.asset]
        _fill(returns[row], np.array(guides), returns[known], typical, newcomer.asset)
        known.append(row)
    return returns


def _idiosyncratic_variance(returns: Array, rows: list[int], guide: Array) -> float:
    """What `guide` leaves of the typical peer. A mean of few peers explains each too well."""
    if len(rows) < 3:
        return float(guide @ guide / len(guide))
    sample = returns[rows[:: -(-len(rows) // _MOST_PEERS)]]
    left = sample - np.outer(sample @ guide / (guide @ guide), guide)
    return float(np.median((left**2).mean(axis=1)) * (len(rows) + 1) / (len(rows) - 1))


def _fill(moves: Array, guides: Array, candidates: Array, typical: float, name: str) -> None:
    seen = ~np.isnan(moves)
    betas, variance = _regression(moves[seen], guides, seen, typical)
    twin = _twin(moves[seen] - betas @ guides[:, seen], guides[:, seen], candidates[:, seen])
    if twin is not None:
        guides = np.vstack([guides, candidates[twin]])
        betas, variance = _regression(moves[seen], guides, seen, typical)
    # Idiosyncratic risk rises with the guide's, though less. The draws count back from the latest
    # missing day, so that a date keeps its draw as the window moves on.
    level = _smoothed(guides[0] ** 2) ** 0.25
    scale = level[~seen] / np.sqrt(np.mean(level[seen if seen.any() else ~seen] ** 2))
    draws = np.random.default_rng(zlib.crc32(name.encode())).standard_t(
        _IDIOSYNCRATIC_DF, len(scale)
    )[::-1]
    if len(draws) > _FEWEST_DAYS_FOR_TWIN:  # Their chance size and correlation would be risk.
        draws = _unexplained(draws[None], guides[:, ~seen])[0]
    draws /= np.sqrt(np.mean(draws**2)) if len(draws) else 1.0
    moves[~seen] = betas @ guides[:, ~seen] + np.sqrt(variance) * scale * draws


def _regression(
    y: Array, guides: Array, seen: NDArray[np.bool_], typical: float
) -> tuple[Array, float]:
    """The posterior mean of the betas, and the idiosyncratic variance, shrunk to `typical`."""
    x, start = guides[:, seen], np.eye(len(guides))[0]
    days, variance = max(len(y) - len(guides), 0), typical
    if days and (left := float((_unexplained(y[None], x) ** 2).sum()) / days):
        trust, ratio = days / (days + _PEERS_DAYS), left / typical
        # Either mean is pulled little by a start that is far off on its own side.
        variance = typical * (1 + trust * (ratio - 1) if ratio > 1 else ratio**trust)
    sizes = (guides**2).mean(axis=1)
    prior = np.diag(sizes / (sizes[0] + variance)) * variance / _BETA_DOUBT**2
    return start + np.linalg.solve(x @ x.T + prior, x @ (y - start @ x)), variance


def _twin(residuals: Array, guides: Array, candidates: Array) -> int | None:
    if (days := len(residuals)) < _FEWEST_DAYS_FOR_TWIN:
        return None
    rest, left = _unexplained(residuals[None], guides)[0], _unexplained(candidates, guides)
    # A guide itself has only rounding left.
    sizes = np.maximum((left**2).sum(axis=1), 1e-12 * (candidates**2).sum(axis=1)) * (rest @ rest)
    explained = np.divide((left @ rest) ** 2, sizes, out=np.zeros(len(left)), where=sizes > 0)
    best = int(explained.argmax())
    return best if explained[best] > _TWIN_T**2 / (_TWIN_T**2 + days - len(guides) - 1) else None


def _unexplained(rows: Array, guides: Array) -> Array:
    return rows - rows @ np.linalg.pinv(guides, rtol=1e-9) @ guides


def _smoothed(squares: Array) -> Array:
    from scipy.signal import lfilter  # Slow to import, and most runs have no newcomer.

    decay = 0.5 ** (1 / _HALF_LIFE)
    return lfilter([1 - decay], [1, -decay], squares, zi=[decay * squares.mean()])[0]
