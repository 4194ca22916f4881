"""`hkc fit`: copula models compared in sample."""

import numpy as np
import pandas as pd
from scipy import special

from flows import console
from flows.options import FitOptions
from hkc_core.arrays import Array
from pipeline.dependence.clusters import find_labels
from pipeline.dependence.in_sample import InSample
from pipeline.errors import InputError
from pipeline.margins.fitting import fit_margins, is_fallback
from pipeline.margins.spec import GARCH_T, MarginSpec
from pipeline.market import match_sectors, read_market, read_sectors, read_uniforms
from pipeline.market.reading.sources import source_name
from pipeline.settings import SHORTEST_WINDOW
from pipeline.stages.clusters import given_labels, grouping_of


def run_fit(options: FitOptions, json: bool) -> None:
    assets, scores, title = _uniform(options) if options.kind == "uniform" else _filtered(options)
    sectors = None
    if options.sectors is not None:
        given = read_sectors(options.sectors, options)
        sectors, warnings = match_sectors(given, assets, source_name(options.data))
        for message in warnings:
            console.remark(f"Warning: {message}")
    labels = given_labels(sectors, assets) or find_labels(scores, grouping_of(options))
    sample = InSample(scores, assets, labels, options.models)
    comparison = sample.comparison()
    errors = options.errors or ("none" if json else "bootstrap")
    # Resampled days lose their order, so this says nothing about a fit that favours recent ones.
    trees = [n for n, m in sample.models.items() if m.clusters and m.method != "moments"]
    with_errors = [] if errors == "none" else trees

    def estimates(name: str) -> pd.DataFrame:
        assert errors != "none"
        return sample.estimates(name, errors, options.resamples, options.seed)

    if json:
        if with_errors:
            found = {name: estimates(name).to_dict("records") for name in with_errors}
            comparison["estimates"] = comparison["model"].map(found.get)
        console.show_json(comparison)
        return
    two: console.Format = "{:.2f}".format
    console.show_table(
        sample.sectors(), title, {"sector": str, "size": str, "mean_tau": two, "df": two}
    )
    figures = dict.fromkeys(("loglik_sequential", "loglik", "aic", "bic"), two)
    formats: console.Formats = {"model": str, "n_parameters": str, **figures, "converged": str}
    console.show_table(comparison, "Models", formats)
    for row in comparison[comparison["note"] != ""].itertuples():
        console.remark(f"Note on {row.model}: {row.note}")
    for name in with_errors:
        formats = dict.fromkeys(("node", "parameter"), str)
        formats |= dict.fromkeys(("estimate", "standard_error"), "{:.3f}".format)
        console.show_table(_condensed(estimates(name)), f"{name}, with errors by {errors}", formats)


def _condensed(estimates: pd.DataFrame) -> pd.DataFrame:
    """Of the many correlations between sectors, only the lowest and the highest."""
    correlations = estimates["estimate"][estimates["parameter"].str.startswith("corr[")]
    return estimates.drop(correlations.sort_values().index[1:-1])


def _uniform(options: FitOptions) -> tuple[tuple[str, ...], Array, str]:
    u = read_uniforms(options.data, options.model_copy(update={"kind": None}))
    if options.end is not None:
        if not isinstance(u.index, pd.DatetimeIndex):
            raise InputError(f"{options.data} has no dates, so --end cannot apply.")
        u = u.loc[: pd.Timestamp(options.end)]
    if "window" in options.model_fields_set:
        u = u.tail(_window(options, len(u)))
    scores = special.ndtri(np.ascontiguousarray(u.to_numpy().T))
    return tuple(u.columns), scores, f"{u.shape[1]} assets, {len(u)} days"


def _filtered(options: FitOptions) -> tuple[tuple[str, ...], Array, str]:
    market = read_market(options.data, options, until=options.end)
    stop = int((market.dates.date <= (options.end or market.dates[-1].date())).sum())
    window = _window(options, stop)
    members = market.universe(stop - 1, window)
    assets = tuple(market.assets[i] for i in members)
    if len(assets) < 2:
        raise InputError(
            f"A copula needs two assets with {window} usable returns. Shorten --window."
        )
    if left_out := [asset for asset in market.assets if asset not in assets]:
        console.remark(f"Warning: left out for too short a history: {', '.join(left_out)}")
    spec = MarginSpec.named(options.margins) if options.margins else GARCH_T
    returns = np.ascontiguousarray(market.returns[stop - window : stop, members].T)
    margins = fit_margins(returns, spec, assets)
    for asset, margin in zip(assets, margins, strict=True):
        if is_fallback(spec, margin):
            console.remark(f"Warning: the margin of {asset} is a fallback ({margin.method}).")
    span = f"{market.dates[stop - window]:%Y-%m-%d} to {market.dates[stop - 1]:%Y-%m-%d}"
    title = f"{len(assets)} assets, {window} days from {span}, {spec.name} margins"
    return assets, np.array([margin.scores for margin in margins]), title


def _window(options: FitOptions, available: int) -> int:
    """Unless a window was asked for, a shorter history is used whole."""
    needed = options.window if "window" in options.model_fields_set else SHORTEST_WINDOW
    if available < needed:
        raise InputError(f"{options.data} has {available} days to fit, and {needed} are needed.")
    return min(options.window, available)
