"""The two Prefect flows. Each stage of the chain is one task."""

from collections.abc import Callable
from typing import Any

from flows.quiet import import_prefect

import_prefect()

from prefect import flow, task  # noqa: E402
from prefect.cache_policies import NO_CACHE  # noqa: E402

from flows import execution  # noqa: E402
from flows.config import load_options  # noqa: E402
from flows.options import BacktestOptions, DailyOptions  # noqa: E402


@flow(name="hkc-backtest")
def backtest_flow(config: str | None = None, options: dict[str, Any] | None = None) -> None:
    """Backtest as the TOML file `config` says. `options` override it, as flags would."""
    execution.backtest(load_options(BacktestOptions, config, options or {}), _as_task)


@flow(name="hkc-daily")
def daily_flow(config: str | None = None, options: dict[str, Any] | None = None) -> str | None:
    """Forecast the next trading day. On a holiday, give the reason why there is nothing to do."""
    return execution.daily(load_options(DailyOptions, config, options or {}), _as_task)


def _as_task(name: str, stage: Callable[[], None]) -> None:
    # The run folder is the cache, and stages hand their results on through it.
    @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
    def run() -> None:
        stage()

    run()
