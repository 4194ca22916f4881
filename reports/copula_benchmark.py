"""CPU time of the joint fit against a general optimiser, by assets, and with elliptical clusters.

python -m reports.copula_benchmark

The data come from a Student t copula with sectors, so that every model is as wrong as in practice.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from hkc_core import Frank, HierarchicalKendallCopula, Node, StudentT, fit
from hkc_core.arrays import Array
from reports.markdown import markdown

DAYS = 1158
PAPER_SIZES = (5, 4, 3, 3, 3, 4, 3, 2, 2, 1)
DAX_SIZES = (5, 4, 3, 3, 2, 3, 3, 2, 2, 1)
LARGE_SIZES = (80, 70, 65, 65, 60, 35, 30, 25, 25, 25, 20)
PANELS = (PAPER_SIZES, *(tuple(size // share for size in LARGE_SIZES) for share in (5, 2, 1)))
MODELS = {
    "Frank, joint": {"clusters": "frank"},
    "Survival BB1, tau": {"clusters": "survival-bb1", "method": "tau"},
}


def market(sizes: tuple[int, ...]) -> tuple[Array, list[list[int]]]:
    rng = np.random.default_rng(0)
    sector = np.repeat(np.arange(len(sizes)), sizes)
    beta = rng.uniform(0.45, 0.75, len(sector))
    corr = np.outer(beta, beta) + 0.15 * (sector == sector[:, None])
    np.fill_diagonal(corr, 1.0)
    structure = [np.flatnonzero(sector == i).tolist() for i in range(len(sizes))]
    return StudentT(corr, 12.0).sample(DAYS, rng), structure


def by_scipy(start: HierarchicalKendallCopula, u: Array) -> float:
    """The maximum of the same likelihood by L-BFGS-B, with numerical gradients."""
    root = start.root
    clusters = [child for child in root.children if isinstance(child, Node)]
    factor = np.linalg.cholesky(root.copula.corr)
    below = np.tril_indices(len(factor), -1)

    def loss(x: Array) -> float:
        rows = np.eye(len(factor))
        rows[below] = x[len(clusters) + 1 :]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        moved = {
            node: replace(node, copula=Frank(np.exp(log_theta), dim=node.copula.dim))
            for node, log_theta in zip(clusters, x[1:], strict=False)
        }
        children = tuple(moved.get(child, child) for child in root.children)
        tree = Node(root.name, StudentT(rows @ rows.T, 1 + np.exp(x[0])), children)
        return -HierarchicalKendallCopula(tree).logpdf(u).sum()

    logs = np.log([root.copula.df - 1, *(node.copula.theta for node in clusters)])
    x = np.concatenate([logs, (factor / factor.diagonal()[:, None])[below]])
    return -optimize.minimize(loss, x, method="L-BFGS-B").fun


def seconds(task: Callable[[], object], repeats: int) -> float:
    """The median CPU time."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        task()
        times.append(time.process_time() - start)
    return float(np.median(times))


def against_scipy() -> str:
    u, structure = market(PAPER_SIZES)
    start, best = fit(u, structure, method="sequential").copula, fit(u, structure).loglik
    reached = []
    # In turns, so that both meet the same load on the machine.
    tasks = (lambda: reached.append(by_scipy(start, u)), 1), (partial(fit, u, structure), 15)
    theirs, ours = np.median([[seconds(*task) for task in tasks] for _ in range(5)], axis=0)
    rows = [
        ("Joint fit, 30 assets", "CPU", "Log-likelihood"),
        ("`fit`, with its sequential start", f"{1e3 * ours:.0f} ms", f"{best:.4f}"),
        ("`scipy.optimize.minimize`, given that start", f"{theirs:.1f} s", f"{reached[0]:.4f}"),
        ("Ratio", f"1/{theirs / ours:.0f}", ""),
    ]
    return markdown(rows)


def growth() -> str:
    rows = [("Assets", "Largest cluster", *MODELS, "Student t alone")]
    for sizes in PANELS:
        u, structure = market(sizes)
        tasks = [partial(fit, u, structure, **options) for options in MODELS.values()]
        times = [f"{1e3 * seconds(task, 7):.0f} ms" for task in [*tasks, partial(fit, u)]]
        rows.append((str(sum(sizes)), str(max(sizes)), *times))
    return markdown(rows)


def elliptical() -> str:
    rows = [("Sectors", "Clusters", "Sequential fit", "Joint fit", "32,768 draws")]
    for name, sizes in {"The DAX's, 28 stocks": DAX_SIZES, "Two of 10": (10, 10)}.items():
        u, structure = market(sizes)
        for family in "gaussian", "student":
            joint = partial(fit, u, structure, clusters=family)
            sequential = partial(joint, method="sequential")
            draws = partial(sequential().copula.sample, 32_768, 0)
            repeats = 3 if sizes == DAX_SIZES else 1
            times = seconds(sequential, repeats), seconds(joint, 1), seconds(draws, repeats)
            rows.append((name, family, *(f"{time:.2f} s" for time in times)))
    return markdown(rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        print(against_scipy(), growth(), elliptical(), sep="\n\n")
