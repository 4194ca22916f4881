"""Prefect flows that chain the stages, their schedule, and the command line.

`flows.backtest_flow` and `flows.daily_flow` are the public names. Submodules are private.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flows.orchestration import backtest_flow, daily_flow

__all__ = ["backtest_flow", "daily_flow"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from flows import orchestration  # Importing Prefect takes a second.

    return getattr(orchestration, name)
