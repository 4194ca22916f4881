"""How a table about a run's series is written, on the terminal and in Prefect."""

from typing import TYPE_CHECKING

from flows import console
from pipeline.base.levels import level_label

if TYPE_CHECKING:
    import pandas as pd


def formats_of(table: "pd.DataFrame", in_money: bool = False) -> console.Formats:
    """For all its columns, but for the book if there is only one."""
    special: console.Formats = {"level": level_label, "expected": "{:.1f}".format}
    special |= dict.fromkeys(("var", "var_se", "es", "es_se"), console.amount(in_money))
    shown = (name for name in table.columns if name != "book" or table["book"].nunique() > 1)
    return {name: special.get(name, str) for name in shown}
