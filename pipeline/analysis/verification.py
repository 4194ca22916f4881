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
    model : str
        Today's name of the model that recomputed them.
    same_code : bool
        Whether this version of hkc and of its libraries computed the published figures.
    intact : bool or None
        If not, whether the record and forecasts.parquet have the hashes that the folder gives them.

    Examples
    --------
    >>> import pipeline
    >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
    >>> print(day.verify())
    Recomputed to the last bit.
    """

    figures: pd.DataFrame
    model: str
    same_code: bool = True
    intact: bool | None = None

    @property
    def passed(self) -> bool:
        """Whether the figures agree; or, if other code computed them, whether they are intact.

        Returns
        -------
        bool
            If not, ``hkc verify`` exits with 1.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.verify().passed
        True
        """
        return self.agrees if self.same_code else bool(self.intact)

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
            To be expected with the same versions, on any processor.

        Examples
        --------
        >>> import pipeline
        >>> day = pipeline.forecast("data/simulated_prices.csv", model="fhs", level=0.99).day()
        >>> day.verify().agrees
        True
        """
        return agree(*self._sides)

    def __str__(self) -> str:
        if not self.same_code and not self.intact:
            return (
                "forecasts.parquet is not as the last run left it: its hash is not the manifest's. "
                "Restore it from a backup, or run the last run again, which writes it anew."
            )
        if not self.same_code:
            outcome = f"agree to {AGREEMENT:g}" if self.agrees else "differ"
            return (
                "The record matches its hashes. Another version of hkc or of a library computed "
                f"these figures. The recomputed ones are by today's {self.model}, and {outcome}."
            )
        if not self.agrees:
            return (
                "The recomputed figures differ from the published ones, though the code is the "
                "same. Either forecasts.parquet or the stored market data were edited."
            )
        return "Recomputed to the last bit." if self.identical else f"Agrees to {AGREEMENT:g}."

    @property
    def _sides(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self.figures[["var", "es"]], self.figures[["recomputed_var", "recomputed_es"]]
