"""VaR and ES from prices, without Prefect.

The names listed here are the public interface. Submodules are private. Each name is imported on
first use, so that the command line can start without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.api import backtest, forecast, open_run
    from pipeline.backtests import validate
    from pipeline.errors import InputError
    from pipeline.results import Run
    from pipeline.settings import Settings

__all__ = ["InputError", "Run", "Settings", "backtest", "forecast", "open_run", "validate"]

_MODULES = {
    "InputError": "errors",
    "Run": "results",
    "Settings": "settings",
    "backtest": "api",
    "forecast": "api",
    "open_run": "api",
    "validate": "backtests",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
