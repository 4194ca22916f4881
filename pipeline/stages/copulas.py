"""Copulas: each model's dependence, fitted to the PIT window of each of its refit days."""

from functools import partial

import pyarrow as pa

from pipeline.dependence.fitting import fit_to_store
from pipeline.dependence.models import Model
from pipeline.job import Job, Task, one_by_one
from pipeline.plan import Plan
from pipeline.stages import clusters, margins
from pipeline.store.files import digest
from pipeline.store.tables import Layout, Rows

# A fit that failed has no `copula`, and the reason in `note`.
COPULAS = Layout(
    "copulas",
    {
        "model": pa.string(),
        "clusters_key": pa.string(),
        "copula": pa.string(),
        "correlations": pa.list_(pa.float64()),
        "n_parameters": pa.float64(),
        "loglik_sequential": pa.float64(),
        "loglik": pa.float64(),
        "converged": pa.bool_(),
        "note": pa.string(),
    },
)


def run(job: Job) -> None:
    plan = job.plan

    def arguments(row: int, name: str, model: Model) -> tuple[object, ...]:
        groups = None
        if model.clusters:
            table = job.store.stage(clusters.CLUSTERS)
            groups = table.rows(plan.day(row), clusters.key(plan, row, model))
        return name, model, margins.stored(job, row, model.margins), groups

    tasks = (
        Task(plan.day(row), key(plan, row, name), partial(arguments, row, name, model))
        for name, model in plan.models.items()
        if model.kind != "resampling"
        for row in plan.fit_rows(model.refit)
    )
    job.fill(COPULAS, one_by_one(compute), tasks)


def key(plan: Plan, row: int, name: str) -> str:
    model = plan.models[name]
    if model.clusters:
        return digest(name, clusters.key(plan, row, model))
    return digest(name, margins.key(plan.window(row), model.margins))


def compute(name: str, model: Model, fitted: margins.FittedWindow, groups: Rows | None) -> Rows:
    labels = clusters.labels_in(groups) if groups else []
    try:
        row = fit_to_store(model, fitted.scores, labels, fitted.window.assets)._asdict()
    except (ValueError, ArithmeticError) as error:  # One bad window must not stop the others.
        row = dict.fromkeys(COPULAS.columns) | {"converged": False, "note": str(error)}
    row |= {"model": name, "clusters_key": groups["key"][0] if groups else None}
    return {column: [value] for column, value in row.items()}
