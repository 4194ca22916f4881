"""Backtests of anyone's VaR and ES forecasts. docs/backtests.md has the definitions.

The names listed here are the public interface. Submodules are private.
"""

from pipeline.backtests.suite import describe_tests
from pipeline.backtests.validation import Validation, validate

__all__ = ["Validation", "describe_tests", "validate"]
