"""Clusters: each asset's place in the tree, from the sector file or from the window alone."""

from collections import Counter
from functools import partial

import pyarrow as pa

from pipeline.dependence.clusters import Grouping, Labels, find_labels
from pipeline.dependence.models import Model
from pipeline.job import Job, Task, one_by_one
from pipeline.plan import Plan
from pipeline.settings import Settings
from pipeline.stages import margins
from pipeline.store.files import digest
from pipeline.store.tables import Layout, Rows

CLUSTERS = Layout(
    "clusters", {"assets": pa.list_(pa.string()), "labels": pa.list_(pa.list_(pa.string()))}
)

_LARGE_CLUSTER = 10


def run(job: Job) -> None:
    plan = job.plan

    def arguments(row: int, model: Model) -> tuple[object, ...]:
        fitted = margins.stored(job, row, model.margins)
        return fitted, given_labels(plan.sectors, fitted.window.assets), grouping_of(plan.settings)

    tasks = (
        Task(plan.day(row), key(plan, row, model), partial(arguments, row, model))
        for model in plan.models.values()
        if model.clusters
        for row in plan.fit_rows(model.refit)
    )
    job.fill(CLUSTERS, one_by_one(compute), tasks, here=plan.sectors is not None)
    _warn_of_large_clusters(job)


def _warn_of_large_clusters(job: Job) -> None:
    """Only for the headline: beside it, the paper's model runs for comparison."""
    plan, (name, model) = job.plan, next(iter(job.plan.models.items()))
    if not model.clusters or model.method != "joint":
        return
    row = plan.fit_row(plan.rows[-1], model.refit)
    labels = labels_in(job.store.stage(CLUSTERS).rows(plan.day(row), key(plan, row, model)))
    if (size := max(Counter(filter(None, labels)).values(), default=1)) >= _LARGE_CLUSTER:
        job.warn(
            f"{name} has a cluster of {size} assets. Maximum likelihood underrates the dependence "
            "in large clusters, so the risk of a long or short book may be far too low. "
            "Compare it with the model hkc."
        )


def key(plan: Plan, row: int, model: Model) -> str:
    window = plan.window(row)
    given = given_labels(plan.sectors, window.assets)
    return digest(margins.key(window, model.margins), given or grouping_of(plan.settings))


def compute(fitted: margins.FittedWindow, given: list[Labels] | None, grouping: Grouping) -> Rows:
    labels = given or find_labels(fitted.scores, grouping)
    return {"assets": [fitted.window.assets], "labels": [labels]}


def labels_in(rows: Rows) -> list[Labels]:
    return [tuple(path) for path in rows["labels"][0]]


def given_labels(sectors: dict[str, Labels] | None, assets: tuple[str, ...]) -> list[Labels] | None:
    return None if sectors is None else [tuple(sectors.get(asset, ())) for asset in assets]


def grouping_of(settings: Settings) -> Grouping:
    return Grouping(settings.linkage, settings.clusters, settings.max_cluster_size)
