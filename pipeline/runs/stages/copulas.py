"""Clusters and copulas: each model's tree and its dependence, on each of its refit days."""

from functools import partial

from pipeline.models.clusters import Grouping, Labels, given_labels, labels_of
from pipeline.models.model import Dependence, Model, fit_copula
from pipeline.models.window import FittedWindow
from pipeline.runs.job import Job, Task, one_by_one
from pipeline.runs.plan import Plan
from pipeline.runs.stages import margins
from pipeline.store.files import digest
from pipeline.store.stages import CLUSTERS, COPULAS, Clusters
from pipeline.store.tables import Result


def run_clusters(job: Job) -> None:
    plan = job.plan

    def arguments(row: int, model: Model) -> tuple[object, ...]:
        fitted = margins.stored(job, row, model.margins)
        return fitted, given_labels(plan.sectors, fitted.window.assets), Grouping.of(plan.settings)

    tasks = (
        Task(plan.day(row), _clusters_key(plan, row, model), partial(arguments, row, model))
        for model in plan.models.values()
        if model.has_sectors
        for row in plan.fit_rows(model.refit)
    )
    job.fill(CLUSTERS, one_by_one(_cluster), tasks, here=plan.sectors is not None)
    # Only for the headline: beside it, other models run for comparison.
    name, _ = plan.settings.headline
    model = plan.models[name]
    last = _clusters(job, plan.fit_row(plan.rows[-1], model.refit), model)
    if last and (caution := model.caution(last.rows[0].labels)):
        job.warn(f"{name} {caution}")


def _clusters_key(plan: Plan, row: int, model: Model) -> str:
    given = given_labels(plan.sectors, plan.window(row).assets)
    return digest(margins.key(plan, row, model.margins), given or Grouping.of(plan.settings))


def _clusters(job: Job, row: int, model: Model) -> Result[Clusters] | None:
    return (
        job.stored(CLUSTERS, row, _clusters_key(job.plan, row, model))
        if model.has_sectors
        else None
    )


def _cluster(fitted: FittedWindow, given: list[Labels], grouping: Grouping) -> list[Clusters]:
    return [Clusters(fitted.window.assets, labels_of(fitted, given, grouping))]


def run(job: Job) -> None:
    plan = job.plan

    def arguments(row: int, name: str, model: Model) -> tuple[object, ...]:
        return (
            name,
            model,
            margins.stored(job, row, model.margins),
            _clusters(job, row, model),
        )

    tasks = (
        Task(plan.day(row), key(plan, row, name), partial(arguments, row, name, model))
        for name, model in plan.models.items()
        if model.has_copula
        for row in plan.fit_rows(model.refit)
    )
    job.fill(COPULAS, one_by_one(compute), tasks)


def key(plan: Plan, row: int, name: str) -> str:
    if (row, name) not in plan.keys:
        model = plan.models[name]
        sample = (
            _clusters_key(plan, row, model)
            if model.has_sectors
            else margins.key(plan, row, model.margins)
        )
        plan.keys[row, name] = digest(name, plan.model_keys[name].of_fits, sample)
    return plan.keys[row, name]


def compute(
    name: str, model: Model, fitted: FittedWindow, groups: Result[Clusters] | None
) -> list[Dependence]:
    found = fit_copula(model, fitted, groups.rows[0].labels if groups else ())
    return [found._replace(model=name, clusters_key=groups.key if groups else None)]


def stored(job: Job, row: int, name: str) -> Result[Dependence] | None:
    """The fit that is in force on `row`."""
    if not (model := job.plan.models[name]).has_copula:
        return None
    fit_row = job.plan.fit_row(row, model.refit)
    return job.stored(COPULAS, fit_row, key(job.plan, fit_row, name))
