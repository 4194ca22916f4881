"""Margins: a volatility model for each asset and window."""

from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa

from hkc_core.arrays import Array
from pipeline.job import Job, Task
from pipeline.margins.fitting import fit_margins, is_fallback
from pipeline.margins.margin import Margin
from pipeline.margins.recursion import PARAMETERS
from pipeline.margins.spec import MarginSpec
from pipeline.margins.stale import stale_days
from pipeline.plan import Window
from pipeline.store.files import digest
from pipeline.store.tables import Layout, Rows

MARGINS = Layout(
    "margins",
    {
        "asset": pa.string(),
        "margins": pa.string(),
        "method": pa.string(),
        "fallback": pa.bool_(),
        **dict.fromkeys((*PARAMETERS, "mean", "volatility"), pa.float64()),
        "stale_days": pa.int32(),
    },
)

_RETURNS_AT_ONCE = 400_000


@dataclass(frozen=True)
class FittedWindow:
    """A window with its stored margins. The residuals and the PIT follow from the two."""

    key: str
    window: Window = field(compare=False)
    rows: Rows = field(compare=False, repr=False)

    @property
    def margins(self) -> list[Margin]:
        return _margins(self)

    @property
    def scores(self) -> Array:
        """The PIT as normal scores, with a row for each asset."""
        return np.array([margin.scores for margin in self.margins])


def run(job: Job) -> None:
    plan = job.plan
    wanted = dict.fromkeys(
        (plan.window(needed), model.margins)
        for model in plan.models.values()
        for row in plan.rows
        for needed in (row, plan.fit_row(row, model.refit))
    )
    tasks = (Task(pair[0].as_of, key(*pair), partial(tuple, pair)) for pair in wanted)
    job.fill(MARGINS, compute, tasks)


def key(window: Window, spec: MarginSpec) -> str:
    return digest(window.key, spec)


def compute(tasks: list[tuple[Window, MarginSpec]]) -> list[Rows]:
    """Small windows are fitted together, which fills the kernel's lanes and changes no bit."""
    fitted: dict[tuple[Window, MarginSpec], Rows] = {}
    for spec in dict.fromkeys(spec for _, spec in tasks):
        windows = [window for window, its_spec in tasks if its_spec == spec]
        size = max(_RETURNS_AT_ONCE // windows[0].returns.size, 1)
        for batch in (windows[first : first + size] for first in range(0, len(windows), size)):
            returns = np.concatenate([window.returns for window in batch])
            margins = iter(fit_margins(returns, spec, [a for w in batch for a in w.assets]))
            for window in batch:
                fitted[window, spec] = _rows(window, spec, [next(margins) for _ in window.assets])
    return [fitted[task] for task in tasks]


def _rows(window: Window, spec: MarginSpec, margins: list[Margin]) -> Rows:
    return {
        "asset": window.assets,
        "margins": [margin.spec.name for margin in margins],
        "method": [margin.method for margin in margins],
        "fallback": [is_fallback(spec, margin) for margin in margins],
        **dict(zip(PARAMETERS, np.array([m.parameters for m in margins]).T.tolist(), strict=True)),
        "mean": [margin.mean for margin in margins],
        "volatility": [margin.volatility for margin in margins],
        "stale_days": [int(margin.stale.sum()) for margin in margins],
    }


def stored(job: Job, row: int, spec: MarginSpec) -> FittedWindow:
    window = job.plan.window(row)
    name = key(window, spec)
    return FittedWindow(name, window, job.store.stage(MARGINS).rows(window.as_of, name))


@lru_cache(maxsize=2)  # A day's models follow each other, and mostly share their margins.
def _margins(fitted: FittedWindow) -> list[Margin]:
    returns, rows = fitted.window.returns, fitted.rows
    parameters = np.column_stack([rows[name] for name in PARAMETERS])
    specs = [MarginSpec.stored_as(name) for name in rows["margins"]]
    columns = specs, parameters, rows["method"], returns, stale_days(returns)
    return [Margin(*values) for values in zip(*columns, strict=True)]
