"""The paper's in-sample tables for one PIT window."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from hkc_core import Fit, StudentT, standard_errors
from hkc_core.arrays import Array
from hkc_core.estimation.uncertainty import Resampling
from pipeline.dependence.clusters import Labels, structure_of
from pipeline.dependence.fitting import fit_model
from pipeline.dependence.models import Model, model_named
from pipeline.dependence.vine import fit_vine
from pipeline.errors import InputError


@dataclass(frozen=True, eq=False)
class InSample:
    """`scores` is the PIT as normal scores, with a row for each asset."""

    scores: Array
    assets: tuple[str, ...]
    labels: Sequence[Labels]
    models: dict[str, Model]

    def sectors(self) -> pd.DataFrame:
        """Each cluster's size, mean pairwise Kendall's tau, and df under a Student t copula."""
        rows = []
        for cluster in list(structure_of(self.labels).walk())[1:]:
            scores, names = (
                self.scores[list(cluster.columns)],
                [self.assets[c] for c in cluster.columns],
            )
            tau = np.mean([stats.kendalltau(*pair).statistic for pair in combinations(scores, 2)])
            with _refused(f"No Student t copula fits {cluster.name!r}."):
                student = fit_model(model_named("student-t"), scores, [], names).copula.root.copula
            assert isinstance(student, StudentT)
            rows.append((cluster.name, len(names), tau, student.df))
        return pd.DataFrame(rows, columns=["sector", "size", "mean_tau", "df"])

    def comparison(self) -> pd.DataFrame:
        table = pd.DataFrame([{"model": name} | self._figures(name) for name in self.models])
        size, deviance = table["n_parameters"], -2 * table["loglik"]
        table.insert(4, "aic", deviance + 2 * size)
        table.insert(5, "bic", deviance + np.log(self.scores.shape[1]) * size)
        return table

    def estimates(self, name: str, resampling: Resampling, count: int, seed: int) -> pd.DataFrame:
        """Each parameter of a model, with its standard error."""
        u = special.ndtr(self.scores.T).clip(max=np.nextafter(1, 0))
        try:
            table = standard_errors(
                self._fits[name], u, resampling=resampling, n_resamples=count, rng=seed
            )
        except ValueError as error:
            raise InputError(f"Standard errors of {name}: {error} Or use --errors none.") from None
        return table.reset_index()

    @cached_property
    def _fits(self) -> dict[str, Fit]:
        fits = {}
        for name, model in self.models.items():
            if model.kind == "resampling":
                raise InputError(f"{name} has no copula to fit. Choose other models with --model.")
            if model.kind == "tree":
                with _refused(f"{name} cannot be fitted."):
                    fits[name] = fit_model(model, self.scores, self.labels, self.assets)
        return fits

    def _figures(self, name: str) -> dict[str, Any]:
        if (fit := self._fits.get(name)) is None:
            vine, loglik, size = fit_vine(self.scores)
            values = size, loglik, loglik, True, "", json.loads(vine.text)
        else:
            likelihoods, notes = (fit.loglik_sequential, fit.loglik), " ".join(fit.notes)
            values = fit.n_parameters, *likelihoods, fit.converged, notes, fit.copula.to_dict()
        names = "n_parameters", "loglik_sequential", "loglik", "converged", "note", "copula"
        return dict(zip(names, values, strict=True))


@contextmanager
def _refused(problem: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{problem} {error}") from None
