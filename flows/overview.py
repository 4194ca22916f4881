"""How a table about a run's series is written, on the terminal and in Prefect."""

import re
from typing import TYPE_CHECKING

from flows import console
from pipeline.base.levels import level_label

if TYPE_CHECKING:
    import pandas as pd


_AMOUNTS = re.compile(r"(\w+_)?(var|es)(_\w+)?|limit|gain|position|amount|diversification")
_SHARES = ("limit_use", "limit_use_before", "estimated", "tracking_error")
# Left out where they are empty.
_OPTIONAL = ("restated_var", "restated_es", "limit", "limit_use", "limit_use_before")
# Left out where all rows agree.
_TELLING = ("book", "horizon")


def formats_of(table: "pd.DataFrame", in_money: bool = False) -> console.Formats:
    """For those of its columns that say something."""
    special: console.Formats = {"level": level_label, "expected": "{:.1f}".format}
    special["as_of"] = "{:%Y-%m-%d}".format
    special |= dict.fromkeys(filter(_AMOUNTS.fullmatch, table.columns), console.amount(in_money))
    special |= dict.fromkeys(_SHARES, "{:.1%}".format)
    silent = {name for name in _OPTIONAL if name not in table or table[name].isna().all()}
    silent |= {name for name in _TELLING if name in table and table[name].nunique() < 2}
    silent |= {"current"} if "restated_var" in silent else set()
    return {name: special.get(name, str) for name in table.columns if name not in silent}
