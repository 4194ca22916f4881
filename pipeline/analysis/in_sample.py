"""The paper's in-sample tables for one PIT window."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from hkc_core import StudentT, standard_errors
from hkc_core.estimation.uncertainty import Resampling
from pipeline.base.errors import InputError
from pipeline.models.clusters import structure_of
from pipeline.models.model import Model, Sample
from pipeline.models.trees import Tree


@dataclass(frozen=True, eq=False)
class InSample:
    sample: Sample
    models: dict[str, Model]

    def sectors(self) -> pd.DataFrame:
        """Each cluster's size, mean pairwise Kendall's tau, and df under a Student t copula."""
        rows = []
        for cluster in list(structure_of(self.sample.labels).walk())[1:]:
            scores = self.sample.scores[list(cluster.columns)]
            names = tuple(self.sample.assets[c] for c in cluster.columns)
            tau = np.mean([stats.kendalltau(*pair).statistic for pair in combinations(scores, 2)])
            with _refused(f"No Student t copula fits {cluster.name!r}."):
                student = Tree().estimate(Sample(scores, names)).copula.root.copula
            assert isinstance(student, StudentT)
            rows.append((cluster.name, len(names), tau, student.df))
        return pd.DataFrame(rows, columns=["sector", "size", "mean_tau", "df"])

    def comparison(self) -> pd.DataFrame:
        table = pd.DataFrame(map(self._figures, self.models))
        size, deviance = table["n_parameters"], -2 * table["loglik"]
        table.insert(4, "aic", deviance + 2 * size)
        table.insert(5, "bic", deviance + np.log(self.sample.scores.shape[1]) * size)
        return table

    def estimates(
        self, resampling: Resampling, count: int, seed: int
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        """Each parameter with its standard error, for each model that can have them."""
        u = special.ndtr(self.sample.scores.T).clip(max=np.nextafter(1, 0))
        for name, model in self.models.items():
            if (fit := model.fit_to_resample(self.sample)) is None:
                continue
            try:  # The margins were estimated. Ranking each sample anew allows for that.
                table = standard_errors(
                    fit, u, resampling=resampling, n_resamples=count, rng=seed, margins="ranks"
                )
            except ValueError as error:
                raise InputError(
                    f"Standard errors of {name}: {error} Or use --errors none."
                ) from None
            yield name, table.reset_index()

    def _figures(self, name: str) -> dict[str, Any]:
        model = self.models[name]
        with _refused(f"{name} cannot be fitted."):
            fit = model.fit(self.sample)
        names = "n_parameters", "loglik_sequential", "loglik", "converged", "note"
        return {"model": name, **{n: getattr(fit, n) for n in names}, "copula": model.to_dict(fit)}


@contextmanager
def _refused(problem: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{problem} {error}") from None
