"""Sizes beyond which input is refused at once, before it can exhaust the machine."""

from pipeline.base.errors import InputError

LIMITS = {
    "bytes": 500_000_000,  # of one source, after unpacking
    "cells": 50_000_000,  # of one table, and of days x assets
    "columns": 100_000,
    "assets": 10_000,
    "days": 100_000,
    "holdings": 2_000_000,  # rows of one portfolio, over all its books and dates
}


def check_size(name: str, count: int, unit: str) -> None:
    if count > LIMITS[unit]:
        raise InputError(
            f"{name}: over the limit of {LIMITS[unit]:,} {unit}. "
            "Keep only the assets, fields and years that you need."
        )


def check_text(name: str, count: int) -> None:
    """For formats that store a text once, however many cells hold it."""
    if count > LIMITS["bytes"]:
        raise InputError(
            f"{name}: the text of its cells is over the limit of {LIMITS['bytes']:,} bytes once "
            "each repeat is written out. Remove the columns or sheets with long texts."
        )
