"""Standard errors, by refitting the whole model to resampled rows."""

import warnings
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkc_core.copula import Seed, check_choice, checked_count, checked_rng
from hkc_core.elliptical import EllipticalCopula
from hkc_core.estimation.fitting import fit_tree
from hkc_core.estimation.result import Fit
from hkc_core.node import Node, log_density
from hkc_core.ranks import ranks
from hkc_core.structure import Cluster
from hkc_core.tree import HierarchicalKendallCopula
from hkc_core.uniforms import Uniforms

if TYPE_CHECKING:
    import pandas as pd

Resampling = Literal["bootstrap", "jackknife"]
Margins = Literal["auto", "known", "ranks"]
_Rows = NDArray[np.intp]

# With fewer blocks than this, a standard error is mostly noise.
_FEWEST_BLOCKS = 5


def standard_errors(
    result: Fit,
    u: ArrayLike,
    *,
    resampling: Resampling = "bootstrap",
    block_size: int = 20,
    n_resamples: int = 200,
    rng: Seed | None = None,
    margins: Margins | Callable[[_Rows], ArrayLike] = "auto",
) -> "pd.DataFrame":
    """How uncertain each estimate is: its spread when the model is refitted to resampled rows.

    The structure and the families are taken as known. For an estimate on a bound, a standard
    error does not give a confidence interval.

    Parameters
    ----------
    result : Fit
        From `fit` or `select`.
    u : array_like or pandas.DataFrame of shape (n, dim)
        The data of the fit, in time order.
    resampling : {"bootstrap", "jackknife"}, default "bootstrap"
        The stationary bootstrap draws blocks of random length. The jackknife leaves out each
        block in turn.
    block_size : int, default 20
        The mean number of rows in a block, at most a fifth of all. For independent rows, 1 will do.
    n_resamples : int, default 200
        The number of bootstrap samples.
    rng : int or numpy.random.Generator, optional
        A seed, or a generator to draw from. The bootstrap needs one.
    margins : {"auto", "known", "ranks"} or callable, default "auto"
        Margins that were estimated add to the error, so each sample must estimate them again.
        ``ranks`` ranks each sample anew, which also serves for the probabilities of a fitted
        model such as a GARCH. ``known`` takes the rows as they are. ``auto`` is ``ranks`` if `u`
        holds ranks, and else ``known``. A function gets the positions of a sample's rows, refits
        your margins, and returns the sample's probabilities.

    Returns
    -------
    pandas.DataFrame
        The ``estimate`` and ``standard_error`` of each parameter and tau, indexed by ``node`` and
        ``parameter``.

    Examples
    --------
    >>> from hkc_core import Clayton, fit, standard_errors
    >>> u = Clayton(2.0).sample(500, rng=1)
    >>> result = fit(u, nesting="clayton")
    >>> print(standard_errors(result, u, resampling="jackknife").round(2))
                    estimate  standard_error
    node parameter
    root theta          2.05            0.14
         tau            0.51            0.02
    """
    import pandas as pd  # Slow to import, and only needed here.

    check_choice(resampling, Resampling, "resampling")
    model, n = result.copula, result.n_observations
    data = model._checked(u)
    log_densities = log_density(model.root, data)
    if len(log_densities) != n or not np.isclose(log_densities.sum(), result.loglik, atol=0.05):
        raise ValueError("These are not the data that the model was fitted to.")
    if n < _FEWEST_BLOCKS * checked_count(block_size, "block_size", least=1):
        raise ValueError(f"{n} rows are too few for blocks of {block_size}. Lower block_size.")
    if resampling == "bootstrap":
        count = checked_count(n_resamples, "n_resamples", least=2)
        samples = _bootstrap_rows(n, block_size, count, checked_rng(rng))
    else:
        samples = _jackknife_rows(n, block_size)

    sample_of = _resampler(margins, model, data)
    shape = _shape(model.root)
    families = {name: node.copula.family for name, node in model.nodes.items()}
    replicates, failures = [], 0
    for rows in samples:
        nesting = families[shape.name]
        refit = fit_tree(sample_of(rows), shape, families, nesting, result.method, model.columns)
        if bool(refit.shrinkage) != bool(result.shrinkage):
            raise ValueError("Without a block, too few rows are left. Use the bootstrap.")
        replicates.append(list(_estimates(refit.copula).values()))
        failures += not refit.converged
    if failures:
        message = f"{failures} of {len(replicates)} refits did not converge. They are included."
        warnings.warn(message, RuntimeWarning, stacklevel=2)

    if resampling == "bootstrap":
        errors = np.std(replicates, axis=0, ddof=1)
    else:
        errors = np.std(replicates, axis=0) * np.sqrt(len(replicates) - 1)
    estimates = _estimates(model)
    return pd.DataFrame(
        {"estimate": list(estimates.values()), "standard_error": errors},
        index=pd.MultiIndex.from_tuples(list(estimates), names=["node", "parameter"]),
    )


def _resampler(
    margins: Margins | Callable[[_Rows], ArrayLike], model: HierarchicalKendallCopula, u: Uniforms
) -> Callable[[_Rows], Uniforms]:
    """From the positions of some rows to their copula data."""
    if callable(margins):
        return lambda rows: model._checked(margins(rows))
    check_choice(margins, Margins, "margins")
    order, n = ranks(u.lower), u.lower.shape[1]
    # Every usual formula for ranks is this close to ours. Random rows are sqrt(n) times as far.
    holds_ranks = np.abs(u.values - order / (n + 1)).max() < 0.5 / n
    if margins == "known" or (margins == "auto" and not holds_ranks):
        return lambda rows: u[:, rows]
    return lambda rows: Uniforms.of(ranks(order[:, rows]) / (len(rows) + 1))


def _bootstrap_rows(n: int, block_size: int, count: int, rng: np.random.Generator) -> Iterator[Any]:
    from arch.bootstrap import StationaryBootstrap  # Slow to import, and only needed here.

    for (rows,), _ in StationaryBootstrap(block_size, np.arange(n), seed=rng).bootstrap(count):
        yield rows


def _jackknife_rows(n: int, block_size: int) -> Iterator[Any]:
    for block in np.array_split(np.arange(n), n // block_size):
        yield np.delete(np.arange(n), block)


def _shape(node: Node) -> Cluster:
    return Cluster(node.name, tuple(c if isinstance(c, int) else _shape(c) for c in node.children))


def _estimates(model: HierarchicalKendallCopula) -> dict[tuple[str, str], float]:
    def label(child: Node | int) -> str:
        if isinstance(child, Node):
            return child.name
        return str(child) if model.columns is None else model.columns[child]

    values: dict[tuple[str, str], float] = {}
    for name, node in model.nodes.items():
        named = node.copula.parameters
        if isinstance(node.copula, EllipticalCopula):
            corr = named.pop("corr")
            for (i, first), (j, second) in combinations(enumerate(map(label, node.children)), 2):
                named[f"corr[{first}, {second}]"] = corr[i][j]
        else:
            named["tau"] = node.copula.tau
        values |= {(name, parameter): value for parameter, value in named.items()}
    return values
