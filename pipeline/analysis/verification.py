"""Whether a figure follows from what the folder says that it was computed from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# Another processor or library may round differently, and a fit then ends a little elsewhere.
AGREEMENT = 1e-4


def agree(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    return bool(np.allclose(one, other, rtol=AGREEMENT, atol=0))


@dataclass(frozen=True, eq=False)
class Verification:
    """Published figures beside recomputed ones: the result of `Day.verify`.

    Attributes
    ----------
    figures : pandas.DataFrame
        The table of `Day.recompute`.

    Examples
    --------
    >>> import pipeline
    >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
    >>> print(day.verify())
    Recomputed to the last bit.
    """

    figures: pd.DataFrame

    @property
    def identical(self) -> bool:
        """Whether they are the same to the last bit.

        Returns
        -------
        bool
            To be expected with the same versions, on the same kind of processor.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.verify().identical
        True
        """
        return np.array_equal(*self._sides)

    @property
    def agrees(self) -> bool:
        """Whether they are the same to a relative 1e-4.

        Returns
        -------
        bool
            If not, ``hkc verify`` exits with 1.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.verify().agrees
        True
        """
        return agree(*self._sides)

    def __str__(self) -> str:
        if not self.agrees:
            return (
                "The recomputed figures differ from the published ones. Either forecasts.parquet "
                "was edited, or the versions are not the run's."
            )
        return "Recomputed to the last bit." if self.identical else f"Agrees to {AGREEMENT:g}."

    @property
    def _sides(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self.figures[["var", "es"]], self.figures[["recomputed_var", "recomputed_es"]]
