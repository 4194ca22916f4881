"""From a window of returns to one margin for each asset, whatever the data.

A fit is accepted only if it converged and its forecast is plausible. Otherwise the next method is
tried: the other of our kernel and arch (the kernel knows GARCH(1,1)-t only), then typical
parameters. A thinly traded asset gets those at once. Margins record which.
"""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel
from pipeline.base.errors import InputError
from pipeline.market.day_runs import stale_days
from pipeline.models.margins.asset_margin import Margin
from pipeline.models.margins.garch import blank_series, fit_garch
from pipeline.models.margins.gjr import fit_gjr
from pipeline.models.margins.recursion import PARAMETERS, backcast
from pipeline.models.margins.spec import GARCH_T, UNFILTERED, MarginSpec

KERNEL, ARCH, TYPICAL, CONSTANT = "kernel", "arch", "typical", "constant"

# The next day's volatility, in standard deviations of the window.
_PLAUSIBLE = (0.05, 50.0)
# Beyond this share of zero returns, the likelihood fits their spike and neglects the other days:
# the t's degrees of freedom fall to their bound, and VaR to as little as half of what it should be.
_MOST_ZEROS = 0.4
_GJR_T = MarginSpec("gjr")
# Of a peg or a flat curve. It is not 0, so that residuals exist, but no figure can show it.
_NO_VARIANCE = 1e-100
_MU, _OMEGA, _BETA = map(PARAMETERS.index, ("mu", "omega", "beta"))

_ARCH_NAMES = {"Const": "mu", "y[1]": "ar", "eta": "nu", "lambda": "skew"}
_ARCH_STARTS: dict[str, list[tuple[float, ...]]] = {
    "garch": [(0.02, 0.05, 0.93), (0.25, 0.15, 0.6)],
    "gjr": [(0.02, 0.02, 0.08, 0.92), (0.25, 0.1, 0.1, 0.6)],
    "egarch": [(0.0, 0.12, -0.05, 0.98), (0.0, 0.3, 0.0, 0.7)],
}
_ROUNDING = 1e-3


def fit_margins(
    returns: Array, spec: MarginSpec, assets: Sequence[str], is_price: Sequence[bool] | None = None
) -> list[Margin]:
    """One margin for each row of `returns`. By default, all are those of prices."""
    stale = stale_days(returns, is_price)
    if spec == UNFILTERED:
        identity = _parameters(omega=1.0)
        return [Margin(spec, identity, "none", r, s) for r, s in zip(returns, stale, strict=True)]
    live = [r[~s] for r, s in zip(returns, stale, strict=True)]
    margins: dict[int, Margin] = {}
    scales = {i: scale for i, values in enumerate(live) if (scale := _scale(values))}
    for i in (i for i in range(len(live)) if i not in scales):
        if is_price is None or is_price[i]:
            raise InputError(
                f"Asset {assets[i]!r} has the same return on every day of its window, so its risk "
                "cannot be estimated. Leave it out, or name a proxy for it."
            )
        still = _parameters(mu=live[i][-1], omega=_NO_VARIANCE, nu=5.0)
        margins[i] = Margin(GARCH_T, still, CONSTANT, returns[i], stale[i])
    series = [live[i] / scale for i, scale in scales.items()]
    by_kernel = _fit_with_kernel(series) if series and _suits_kernel(spec) else [None] * len(series)
    for (i, scale), scaled, found in zip(scales.items(), series, by_kernel, strict=True):
        margins[i] = _first_plausible(_candidates(spec, scaled, found), scale, returns[i], stale[i])
    return [margins[i] for i in range(len(returns))]


def fit_pnl(pnl: Array) -> Margin:
    """GJR-t for a book's daily P&L, in any unit. One that never varies stays as it is."""
    stale = stale_days(pnl[None])[0]
    if not (scale := _scale(live := pnl[~stale])):
        return Margin(UNFILTERED, _parameters(omega=1.0), "none", pnl, stale)
    series = live / scale
    fitted = [] if _is_thin(series) else [(_GJR_T, fit_gjr(series), KERNEL)]
    return _first_plausible(iter([*fitted, _typical(series)]), scale, pnl, stale)


def is_fallback(asked: MarginSpec, margin: Margin) -> bool:
    first_choice = KERNEL if _suits_kernel(asked) else ARCH
    return asked != UNFILTERED and margin.method not in (first_choice, CONSTANT)


def _suits_kernel(spec: MarginSpec) -> bool:
    return spec.volatility == "garch" and spec.innovations != "skewt" and not spec.autoregressive


def _fit_with_kernel(series: Sequence[Array]) -> Sequence[Array | None]:
    padded = blank_series(len(series), max(map(len, series)))
    for row, values in zip(padded, series, strict=True):
        row[: len(values)] = values
    found = fit_garch(padded, np.array([backcast(values) for values in series]))
    parameters = np.zeros((len(series), len(PARAMETERS)))
    parameters[:, [*map(PARAMETERS.index, ("mu", "omega", "alpha", "beta", "nu"))]] = found.points
    return [row if ok else None for row, ok in zip(parameters, found.converged, strict=True)]


_Candidate = tuple[MarginSpec, Array, str]


def _candidates(spec: MarginSpec, series: Array, by_kernel: Array | None) -> Iterator[_Candidate]:
    if not _is_thin(series):
        if by_kernel is not None:
            yield spec, by_kernel, KERNEL
        for parameters in fit_with_arch(series, spec):
            yield spec, parameters, ARCH
        if not _suits_kernel(spec) and (plain := _fit_with_kernel([series])[0]) is not None:
            yield GARCH_T, plain, KERNEL
    yield _typical(series)


def _typical(series: Array) -> _Candidate:
    return (
        GARCH_T,
        _parameters(mu=series.mean(), omega=0.02, alpha=0.06, beta=0.92, nu=5.0),
        TYPICAL,
    )


@kernel
def _scale(values: Array) -> float:
    """The standard deviation, or 0 if the values differ by no more than rounding."""
    total, squares, varies = 0.0, 0.0, False
    for value in values:
        total += value
        varies |= abs(value - values[0]) > 1e-9 * abs(values[0])
    if not varies:
        return 0.0
    for value in values:
        squares += (value - total / len(values)) ** 2
    return np.sqrt(squares / len(values))


def _is_thin(series: Array) -> bool:
    return int(np.count_nonzero(series == 0)) > _MOST_ZEROS * len(series)


def _first_plausible(
    candidates: Iterator[_Candidate], scale: float, returns: Array, stale: NDArray[np.bool_]
) -> Margin:
    for spec, parameters, method in candidates:
        margin = Margin(spec, _rescaled(spec, parameters, scale), method, returns, stale)
        plausible = _PLAUSIBLE[0] <= margin.volatility / scale <= _PLAUSIBLE[1]
        if plausible and np.isfinite(margin.residuals).all():
            break
    return margin


def _rescaled(spec: MarginSpec, parameters: Array, scale: float) -> Array:
    p = parameters.copy()
    p[_MU] *= scale
    if spec.volatility == "egarch":
        p[_OMEGA] += (1 - p[_BETA]) * np.log(scale**2)
    else:
        p[_OMEGA] *= scale**2
    return p


def _parameters(**values: float) -> Array:
    return np.array([values.get(name, 0.0) for name in PARAMETERS])


def fit_with_arch(series: Array, spec: MarginSpec) -> list[Array]:
    """The fits to a series of unit variance that converged from some start, best first."""
    from arch import arch_model  # Takes over a second, and most runs never need it.

    skewed = spec.innovations == "skewt"
    model = arch_model(
        series,
        mean="ar" if spec.autoregressive else "constant",
        lags=int(spec.autoregressive),
        vol="egarch" if spec.volatility == "egarch" else "garch",
        o=int(spec.volatility != "garch"),
        dist="skewt" if skewed else "t",
        rescale=False,
    )
    mean = [0.0, 0.0] if spec.autoregressive else [0.0]
    shape = [6.0, 0.0] if skewed else [6.0]
    starts = [np.array([*mean, *start, *shape]) for start in _ARCH_STARTS[spec.volatility]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The caller judges each result, and records a failure.
        fits = [model.fit(starting_values=x, disp="off", show_warning=False) for x in starts]
        # Its optimiser can report success at a point far worse than where it began.
        least = max(model.fix(x).loglikelihood for x in starts) - _ROUNDING
    good = [fit for fit in fits if fit.convergence_flag == 0 and least < fit.loglikelihood < np.inf]
    results = []
    for fit in sorted(good, key=lambda fit: -fit.loglikelihood):
        found = {_ARCH_NAMES.get(str(k), str(k).split("[")[0]): v for k, v in fit.params.items()}
        results.append(np.array([found.get(name, 0.0) for name in PARAMETERS]))
    # Where large shocks lower an EGARCH's volatility, its filter can amplify its scaled errors.
    return [p for p in results if spec.volatility != "egarch" or p[PARAMETERS.index("alpha")] >= 0]
