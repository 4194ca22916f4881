"""Fits by arch: for the margins that our kernel lacks, and where it fails."""

import warnings

import numpy as np

from hkc_core.arrays import Array
from pipeline.models.margins.recursion import PARAMETERS
from pipeline.models.margins.spec import MarginSpec

_ARCH_NAMES = {"Const": "mu", "y[1]": "ar", "eta": "nu", "lambda": "skew"}
_STARTS: dict[str, list[tuple[float, ...]]] = {
    "garch": [(0.02, 0.05, 0.93), (0.25, 0.15, 0.6)],
    "gjr": [(0.02, 0.02, 0.08, 0.92), (0.25, 0.1, 0.1, 0.6)],
    "egarch": [(0.0, 0.12, -0.05, 0.98), (0.0, 0.3, 0.0, 0.7)],
}
_ROUNDING = 1e-3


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
    mean, shape = [0.0] * (1 + spec.autoregressive), [6.0] + [0.0] * skewed
    starts = [np.array([*mean, *start, *shape]) for start in _STARTS[spec.volatility]]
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
    # Where large shocks lower an EGARCH's volatility, its filter can amplify its own errors.
    return [p for p in results if spec.volatility != "egarch" or p[PARAMETERS.index("alpha")] >= 0]
