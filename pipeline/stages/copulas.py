"""Copulas: each model's dependence, fitted to the PIT window of each of its refit days."""

from functools import partial

import pyarrow as pa

from pipeline.models.model import Dependence, Model, Sample
from pipeline.models.window import FittedWindow
from pipeline.stages import clusters, margins
from pipeline.stages.clusters import Clusters
from pipeline.stages.job import Job, Task, one_by_one
from pipeline.stages.plan import Plan
from pipeline.store.files import digest
from pipeline.store.tables import Layout, Result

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
    Dependence,
)


def run(job: Job) -> None:
    plan = job.plan

    def arguments(row: int, name: str, model: Model) -> tuple[object, ...]:
        return (
            name,
            model,
            margins.stored(job, row, model.margins),
            clusters.stored(job, row, model),
        )

    tasks = (
        Task(plan.day(row), key(plan, row, name), partial(arguments, row, name, model))
        for name, model in plan.models.items()
        if model.has_copula
        for row in plan.fit_rows(model.refit)
    )
    job.fill(COPULAS, one_by_one(compute), tasks)


def key(plan: Plan, row: int, name: str) -> str:
    model, own = plan.models[name], plan.model_keys[name].of_fits
    if model.has_sectors:
        return digest(name, own, clusters.key(plan, row, model))
    return digest(name, own, margins.key(plan, row, model.margins))


def compute(
    name: str, model: Model, fitted: FittedWindow, groups: Result[Clusters] | None
) -> list[Dependence]:
    labels = groups.rows[0].labels if groups else ()
    try:
        found = model.fit(
            Sample(fitted.scores, fitted.window.assets, labels, fitted.window.factors)
        )
    except (ValueError, ArithmeticError) as error:  # One bad window must not stop the others.
        found = Dependence(note=str(error))
    return [found._replace(model=name, clusters_key=groups.key if groups else None)]


def stored(job: Job, row: int, name: str) -> Result[Dependence] | None:
    """The fit that is in force on `row`."""
    if not (model := job.plan.models[name]).has_copula:
        return None
    fit_row = job.plan.fit_row(row, model.refit)
    return job.stored(COPULAS, fit_row, key(job.plan, fit_row, name))
