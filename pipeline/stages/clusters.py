"""Clusters: each asset's place in the tree, from the sector file or from the window alone."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Self

import pyarrow as pa

from pipeline.models.clusters import Grouping, Labels, given_labels, labels_of
from pipeline.models.model import Model
from pipeline.models.window import FittedWindow
from pipeline.stages import margins
from pipeline.stages.job import Job, Task, one_by_one
from pipeline.stages.plan import Plan
from pipeline.store.files import digest
from pipeline.store.tables import Layout, Result


class Clusters(NamedTuple):
    assets: Sequence[str]
    labels: list[Labels]

    @classmethod
    def read(cls, assets: Sequence[str], labels: Sequence[Sequence[str]]) -> Self:
        return cls(assets, [tuple(path) for path in labels])


CLUSTERS = Layout(
    "clusters",
    {"assets": pa.list_(pa.string()), "labels": pa.list_(pa.list_(pa.string()))},
    Clusters.read,
)


def run(job: Job) -> None:
    plan = job.plan

    def arguments(row: int, model: Model) -> tuple[object, ...]:
        fitted = margins.stored(job, row, model.margins)
        return fitted, given_labels(plan.sectors, fitted.window.assets), Grouping.of(plan.settings)

    tasks = (
        Task(plan.day(row), key(plan, row, model), partial(arguments, row, model))
        for model in plan.models.values()
        if model.has_sectors
        for row in plan.fit_rows(model.refit)
    )
    job.fill(CLUSTERS, one_by_one(compute), tasks, here=plan.sectors is not None)
    # Only for the headline: beside it, other models run for comparison.
    name, _ = plan.settings.headline
    model = plan.models[name]
    last = stored(job, plan.fit_row(plan.rows[-1], model.refit), model)
    if last and (caution := model.caution(last.rows[0].labels)):
        job.warn(f"{name} {caution}")


def key(plan: Plan, row: int, model: Model) -> str:
    given = given_labels(plan.sectors, plan.window(row).assets)
    return digest(margins.key(plan, row, model.margins), given or Grouping.of(plan.settings))


def compute(fitted: FittedWindow, given: list[Labels], grouping: Grouping) -> list[Clusters]:
    return [Clusters(fitted.window.assets, labels_of(fitted, given, grouping))]


def stored(job: Job, row: int, model: Model) -> Result[Clusters] | None:
    return job.stored(CLUSTERS, row, key(job.plan, row, model)) if model.has_sectors else None
