"""Sector stress tests: fix the V of some sectors, and simulate everything else given that."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
from scipy import special

from hkc_core import HierarchicalKendallCopula, Node
from hkc_core.arrays import Array
from pipeline.errors import InputError
from pipeline.levels import tail_probability
from pipeline.risk.outcomes import Outcomes, Risk
from pipeline.risk.points import SCRAMBLES, Floats
from pipeline.risk.simulator import Simulator

# The lookup tables, and any belief in the model, end not far beyond this.
_MOST_EXTREME = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class Stress:
    """One day's conditional VaR and ES are in `risk`, and each sector's mean loss in `losses`."""

    sectors: tuple[str, ...]
    quantile: float
    risk: pd.DataFrame
    losses: pd.DataFrame

    @property
    def title(self) -> str:
        return f"{' and '.join(self.sectors)} at the {100 * self.quantile:g}% quantile"

    def __repr__(self) -> str:
        tables = (table.to_string(index=False) for table in (self.risk, self.losses))
        return "\n\n".join([self.title, *tables])

    def _repr_html_(self) -> str:
        tables = (table.to_html(index=False) for table in (self.risk, self.losses))
        return f"<p>{escape(self.title)}</p>{''.join(tables)}"


class Stressor:
    """`sectors` has each asset's outermost group: one for each child of the copula's root."""

    def __init__(self, simulator: Simulator, sectors: np.ndarray, exposure: Array) -> None:
        assert isinstance(simulator.dependence, HierarchicalKendallCopula)
        root = simulator.dependence.root
        self._simulator, self._exposure = simulator, exposure
        self._sampler = simulator.sampler_below_root
        self._names = [sectors[c if isinstance(c, int) else c.columns[0]] for c in root.children]
        self._nesting = HierarchicalKendallCopula(
            Node(root.name, root.copula, tuple(range(len(root.children))))
        )
        self._members = np.array([sectors == name for name in self._names])

    def stress(self, sectors: Sequence[str], quantile: float, levels: Sequence[float]) -> Stress:
        chosen = list(dict.fromkeys(map(self._number_of, sectors)))
        returns = self._returns(chosen, quantile)
        gains = self._exposure.astype(np.float32) @ returns
        run = self._simulator.sampling.batch_size // SCRAMBLES
        outcomes = Outcomes(gains, np.ones(len(gains)), run)
        risk = pd.DataFrame([outcomes.risk(tail_probability(level)) for level in levels])
        risk = risk.assign(level=levels, mean_loss=-gains.mean(dtype=float))
        losses = self._losses(returns).assign(stressed=np.isin(range(len(self._names)), chosen))
        names = tuple(self._names[i] for i in chosen)
        return Stress(names, quantile, risk[["level", *Risk._fields, "mean_loss"]], losses)

    def contagion(self, quantile: float) -> pd.DataFrame:
        tables = {
            name: self._losses(self._returns([i], quantile)) for i, name in enumerate(self._names)
        }
        return pd.concat(tables, names=["stressed"]).reset_index(level=0).reset_index(drop=True)

    def _losses(self, returns: Floats) -> pd.DataFrame:
        """`loss` is the book's, from that sector. `mean_return` is that of its average asset."""
        mean = returns.mean(axis=1, dtype=float)
        return pd.DataFrame(
            {
                "sector": self._names,
                "position": self._members @ self._exposure,
                "loss": self._members @ (-self._exposure * mean) + 0.0,
                "mean_return": self._members @ mean / self._members.sum(axis=1),
            }
        )

    def _returns(self, chosen: list[int], quantile: float) -> Floats:
        if not chosen or not _MOST_EXTREME <= quantile <= 1 - _MOST_EXTREME:
            raise InputError(
                f"A stress needs a sector, and a quantile from {_MOST_EXTREME:g} to "
                f"{1 - _MOST_EXTREME:g}. A 1-in-100 bad day is 0.01."
            )
        sampling, parts = self._simulator.sampling, []
        for batch in range(-(-sampling.scenarios // sampling.batch_size)):
            rng = np.random.default_rng([sampling.seed, batch])
            v = self._nesting.sample(
                sampling.batch_size, rng, given=dict.fromkeys(chosen, quantile)
            )
            points = self._simulator.points(batch, self._sampler.dim)
            parts.append(self._sampler.draw_below(special.ndtri(v.T), points))
        return np.hstack(parts)

    def _number_of(self, sector: str) -> int:
        for spell in (str, lambda name: name.strip().casefold()):
            if spell(sector) in (names := [spell(name) for name in self._names]):
                return names.index(spell(sector))
        raise InputError(f"There is no sector {sector!r}. Choose from {', '.join(self._names)}.")
