"""How to read a VaR series that follows other conventions."""

from pydantic import ConfigDict

from pipeline.base.options import ReadOptions


class SeriesOptions(ReadOptions):
    """None of these is ever guessed, since each changes which days are hits."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    undated: bool = False
    """The rows have no dates: each is the trading day after the one above it."""

    negative_var: bool = False
    """VaR and ES are written as negative numbers, as the returns that they stand for."""

    losses: bool = False
    """The outcomes are written as losses, so that a positive one is bad."""
