"""VaR and ES from prices, without Prefect.

The names listed here are the public interface. Submodules are private. Each name is imported on
first use, so that the command line can start without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.analysis.day import Day
    from pipeline.analysis.scenario import Scenario
    from pipeline.analysis.stress import Stress
    from pipeline.analysis.verification import Verification
    from pipeline.api.functions import backtest, forecast, open_run
    from pipeline.api.run import Run
    from pipeline.backtests import validate
    from pipeline.base.errors import ForecastError, InputError
    from pipeline.models.settings import Settings

__all__ = [
    "Day",
    "ForecastError",
    "InputError",
    "Run",
    "Scenario",
    "Settings",
    "Stress",
    "Verification",
    "backtest",
    "forecast",
    "open_run",
    "validate",
]

_MODULES = {
    "Day": "analysis.day",
    "ForecastError": "base.errors",
    "InputError": "base.errors",
    "Run": "api.run",
    "Scenario": "analysis.scenario",
    "Settings": "models.settings",
    "Stress": "analysis.stress",
    "Verification": "analysis.verification",
    "backtest": "api.functions",
    "forecast": "api.functions",
    "open_run": "api.functions",
    "validate": "backtests",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
