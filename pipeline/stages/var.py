"""VaR: each book's risk under each model."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from hkc_core.arrays import Array
from pipeline.dependence.fitting import restore
from pipeline.dependence.models import Model
from pipeline.distribution import PROBABILITIES
from pipeline.job import Job, Task, one_by_one
from pipeline.levels import tail_probability
from pipeline.market.names import listing
from pipeline.plan import Plan
from pipeline.risk.outcomes import Risk
from pipeline.risk.simulator import Resampling, Sampling, Simulator
from pipeline.settings import DEFAULT_PRECISION, Settings
from pipeline.stages import copulas, margins, market
from pipeline.store.files import digest
from pipeline.store.tables import Layout, Rows

OK, FAILED = "ok", "failed"
PER_LEVEL = ("level", *Risk._fields, "var_sqrt_time")

VAR = Layout(
    "var",
    {
        "book": pa.string(),
        "model": pa.string(),
        **dict.fromkeys(PER_LEVEL, pa.list_(pa.float64())),
        "volatility": pa.float64(),
        "quantiles": pa.list_(pa.float32()),
        "scenarios": pa.int64(),
        "status": pa.string(),
        "fitted_on": pa.date32(),
        **dict.fromkeys(("margins_key", "copula_key", "positions_key"), pa.string()),
    },
)

_NAMES_IN_STATUS = 5


def run(job: Job) -> None:
    plan = job.plan

    def arguments(row: int, name: str) -> tuple[object, ...]:
        model, copula = plan.models[name], None
        if model.kind != "resampling":
            fit_row = plan.fit_row(row, model.refit)
            table = job.store.stage(copulas.COPULAS)
            copula = table.rows(plan.day(fit_row), copulas.key(plan, fit_row, name))
        positions = job.store.stage(market.POSITIONS).rows(plan.day(row), plan.positions_key(row))
        fitted = margins.stored(job, row, model.margins)
        return (
            name,
            fitted,
            copula,
            positions,
            sampling_of(plan.settings, model),
            plan.settings.level,
        )

    tasks = (
        Task(plan.day(row), key(plan, row, name), partial(arguments, row, name))
        for row in plan.rows
        for name in plan.models
    )
    job.fill(VAR, one_by_one(compute), tasks)


def key(plan: Plan, row: int, name: str) -> str:
    model = plan.models[name]
    return digest(
        margins.key(plan.window(row), model.margins),
        copulas.key(plan, plan.fit_row(row, model.refit), name),
        plan.positions_key(row),
        sampling_of(plan.settings, model),
        plan.settings.level,
    )


def sampling_of(settings: Settings, model: Model) -> Sampling:
    # More draws from a vine cost seconds each time, so it gets them only when they are asked for.
    precision = settings.precision or (None if model.kind == "vine" else DEFAULT_PRECISION)
    assert model.scenarios is not None
    return Sampling(settings.seed, settings.horizon, model.scenarios, precision)


def simulator_of(
    fitted: margins.FittedWindow, copula: Rows | None, sampling: Sampling
) -> Simulator:
    if copula is None:
        residuals = np.array([margin.residuals_to_resample for margin in fitted.margins])
        return Simulator(Resampling(residuals), fitted.margins, sampling)
    dependence = restore(copula["copula"][0], copula["correlations"][0])
    return Simulator(dependence, fitted.margins, sampling)


def compute(
    name: str,
    fitted: margins.FittedWindow,
    copula: Rows | None,
    positions: Rows,
    sampling: Sampling,
    levels: tuple[float, ...],
) -> Rows:
    shared = {
        "model": name,
        "level": levels,
        "fitted_on": copula["as_of"][0].item() if copula else fitted.window.as_of,
        "margins_key": fitted.key,
        "copula_key": copula["key"][0] if copula else None,
        "positions_key": positions["key"][0],
    }
    books = market.exposures(positions, fitted.window.assets)
    try:
        if copula is not None and copula["copula"][0] is None:
            raise ArithmeticError(copula["note"][0])
        simulator, rows = simulator_of(fitted, copula, sampling), []
        for book, exposure in enumerate(books.values()):
            figures, is_precise = _figures(simulator, exposure, levels)
            flags = _flags(fitted, copula, exposure) + ([] if is_precise else ["imprecise"])
            if (positions["held"][book] != positions["modelled"][book]).any():
                flags.append("proxy")
            rows.append(figures | {"status": "; ".join(flags) or OK})
    except ArithmeticError as error:  # One bad day must not stop the others.
        nothing = dict.fromkeys(VAR.columns) | {name: [None] * len(levels) for name in PER_LEVEL}
        rows = [nothing | {"status": f"{FAILED}: {error}"}] * len(books)
    rows = [row | shared | {"book": book} for row, book in zip(rows, books, strict=True)]
    return {column: [row[column] for row in rows] for column in VAR.columns}


def _figures(simulator: Simulator, exposure: Array, levels: tuple[float, ...]) -> tuple[Rows, bool]:
    tails, sampling = [tail_probability(level) for level in levels], simulator.sampling
    outcomes = simulator.outcomes(exposure)
    risks = np.array([outcomes.risk(tail) for tail in tails])
    scaled = risks[:, 0]
    if sampling.horizon > 1:
        one_day = Simulator(simulator.dependence, simulator.margins, replace(sampling, horizon=1))
        scaled = -np.sqrt(sampling.horizon) * one_day.outcomes(exposure).quantile(np.array(tails))
    figures = dict(zip(Risk._fields, risks.T, strict=True)) | {
        "var_sqrt_time": scaled,
        "volatility": outcomes.volatility,
        "quantiles": outcomes.quantile(PROBABILITIES).astype(np.float32),
        "scenarios": len(outcomes),
    }
    return figures, sampling.is_met_by(outcomes)


def _flags(fitted: margins.FittedWindow, copula: Rows | None, exposure: Array) -> list[str]:
    """What a reader of this book's figure should know about it."""
    flags = [] if copula is None or copula["converged"][0] else ["copula not converged"]
    marked = {
        "stale": np.array([margin.stale[-1] for margin in fitted.margins]),
        "fallback": np.asarray(fitted.rows["fallback"]),
    }
    for flag, assets in marked.items():
        if names := [fitted.window.assets[i] for i in np.flatnonzero(assets & (exposure != 0))]:
            flags.append(flag_for(flag, names))
    return flags


def flag_for(flag: str, assets: list[str]) -> str:
    return f"{flag}: {listing(assets, _NAMES_IN_STATUS)}"
