"""A name means in a daily folder what it meant when the folder began, until it is upgraded."""

from collections.abc import Iterator, Mapping
from typing import Any

from pipeline.models.catalogue import MODELS, model_described
from pipeline.models.model import Model
from pipeline.runs.settings import DailySettings
from pipeline.stages.job import Job
from pipeline.store.folder import Store
from pipeline.store.provenance import ModelChange


def models_for(settings: DailySettings, store: Store) -> dict[str, Model]:
    outdated = {} if settings.upgrade_model else _outdated(settings.models, store)
    return settings.models | {name: kind().under(settings) for name, kind in outdated.items()}


def changes_by(job: Job) -> Iterator[ModelChange]:
    """What this run changes, if it was told to upgrade."""
    for name, kind in _outdated(job.plan.models, job.store).items():
        published = job.store.table("forecasts")
        assert published is not None
        after = published["as_of"][published["model"] == name].max().date()
        yield ModelChange(model=name, was=_name_of(kind), after=after, run=job.provenance.name)


def remind(job: Job, settings: DailySettings) -> None:
    for change in last.model_changes if (last := job.store.manifest()) else ():
        if change.run == job.provenance.name:
            job.warn(str(change))
    for name, model in job.plan.models.items():
        if model != settings.models[name]:
            job.warn(
                f"In this folder {name} is still the model that is now called "
                f"{_name_of(type(model))}. To change to the new {name}, run once with "
                "--upgrade-model."
            )


def _outdated(models: Mapping[str, Model], store: Store) -> dict[str, type[Model]]:
    """Those of `models` under whose name the folder has published another."""
    if not (last := store.manifest()) or not store.has_table("forecasts"):
        return {}
    upgraded = {change.model for change in last.model_changes}
    names = [name for name in models if name not in upgraded]
    described = _dropped([name for name in names if name not in last.models], store) | last.models
    kinds = {name: type(model_described(described[name])) for name in names if name in described}
    return {name: kind for name, kind in kinds.items() if kind is not type(models[name])}


def _dropped(names: list[str], store: Store) -> dict[str, dict[str, Any]]:
    """What these meant to the last run that had them, if the folder has their forecasts."""
    published = store.table("forecasts") if names else None
    if published is None or not published["model"].isin(names).any():
        return {}
    provenances = sorted(store.provenances(), key=lambda provenance: provenance.data_until)
    return {name: model for provenance in provenances for name, model in provenance.models.items()}


def _name_of(kind: type[Model]) -> str:
    return next(name for name, model in MODELS.items() if model == kind())
