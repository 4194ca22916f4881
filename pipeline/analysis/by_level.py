"""What each part of `Day` stands on."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import pandas as pd

from pipeline.analysis.basis import Basis


class ByLevel:
    levels: tuple[float, ...]
    _bases: tuple[Basis, ...]

    @cached_property
    def _basis(self) -> Basis:
        """Of the first level. Levels that a later run added to the day may have their own."""
        first, *later = self._bases
        return replace(first, levels=self.levels) if later else first

    def _basis_at(self, level: float) -> Basis:
        return next((basis for basis in self._bases if level in basis.levels), self._basis)

    def _by_level(self, table_of: Callable[[Basis], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(map(table_of, self._bases), ignore_index=True)
