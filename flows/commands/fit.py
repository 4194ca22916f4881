"""`hkc fit`: copula models compared in sample."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from flows import console
from flows.command_options import FitOptions
from hkc_core.arrays import Array
from hkc_core.uniforms import Uniforms, check_sample
from pipeline.analysis.in_sample import InSample
from pipeline.base.errors import InputError
from pipeline.base.settings import SHORTEST_WINDOW
from pipeline.market import Market, match_sectors, read_market, read_sectors, read_uniforms
from pipeline.market.findings import suspects, tally
from pipeline.models.clusters import Grouping, Labels, find_labels, given_labels
from pipeline.models.margins.estimation import fit_margins, is_fallback
from pipeline.models.margins.spec import GARCH_T, MarginSpec
from pipeline.models.model import Model, Sample
from pipeline.reading.sources import source_name


class _Pit(NamedTuple):
    """`sectors` are those in the data file itself."""

    assets: tuple[str, ...]
    scores: Array
    title: str
    sectors: dict[str, Labels] | None = None


def run_fit(options: FitOptions, json: bool) -> None:
    read = _uniform if options.kind == "uniform" else _filtered
    assets, scores, title, sectors = read(options)
    if given := sectors if options.sectors is None else read_sectors(options.sectors, options):
        sectors, warnings = match_sectors(given, assets, source_name(options.data))
        for message in warnings:
            console.remark(f"Warning: {message}")
    labels = given_labels(sectors, assets) or find_labels(scores, Grouping.of(options))
    sample = InSample(Sample(scores, assets, labels), _with_copulas(options.models))
    comparison = sample.comparison()
    errors = options.errors or ("none" if json else "bootstrap")
    estimates = (
        () if errors == "none" else sample.estimates(errors, options.resamples, options.seed)
    )
    if json:
        if found := {name: table.to_dict("records") for name, table in estimates}:
            comparison["estimates"] = comparison["model"].map(found.get)
        console.show_json(comparison)
        return
    two: console.Format = "{:z.2f}".format
    console.show_table(
        sample.sectors(), title, {"sector": str, "size": str, "mean_tau": two, "df": two}
    )
    figures = dict.fromkeys(("loglik_sequential", "loglik", "aic", "bic"), two)
    formats: console.Formats = {"model": str, "n_parameters": str, **figures, "converged": str}
    console.show_table(comparison, "Models", formats)
    for row in comparison[comparison["note"] != ""].itertuples():
        console.remark(f"Note on {row.model}: {row.note}")
    for name, table in estimates:
        formats = dict.fromkeys(("node", "parameter"), str)
        formats |= dict.fromkeys(("estimate", "standard_error"), "{:.3f}".format)
        console.show_table(_condensed(table), f"{name}, with errors by {errors}", formats)


def _with_copulas(models: dict[str, Model]) -> dict[str, Model]:
    """A configuration lists the models of all commands."""
    if not (kept := {name: model for name, model in models.items() if model.has_copula}):
        raise InputError(f"{next(iter(models))} has no copula to fit. Choose others with --model.")
    if others := [name for name in models if name not in kept]:
        console.remark(f"Left out, for having no copula to fit: {', '.join(others)}.")
    return kept


def _condensed(estimates: pd.DataFrame) -> pd.DataFrame:
    """Of the many correlations between sectors, only the lowest and the highest."""
    correlations = estimates["estimate"][estimates["parameter"].str.startswith("corr[")]
    return estimates.drop(correlations.sort_values().index[1:-1])


def _uniform(options: FitOptions) -> _Pit:
    u = read_uniforms(options.data, options.model_copy(update={"kind": None}))
    if u.shape[1] < 2:
        raise InputError(f"{source_name(options.data)} has one asset, and a copula needs two.")
    if options.end is not None:
        u = u.loc[: pd.Timestamp(options.end)]
    if "window" in options.model_fields_set:
        u = u.tail(_window(options, len(u)))
    try:
        check_sample(Uniforms.of(u.T), tuple(u.columns))
    except ValueError as error:
        raise InputError(f"{source_name(options.data)}: {error}") from None
    scores = special.ndtri(np.ascontiguousarray(u.to_numpy().T))
    return _Pit(tuple(u.columns), scores, f"{u.shape[1]} assets, {len(u)} days")


def _filtered(options: FitOptions) -> _Pit:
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
    _warn_of_suspect_data(market, market.dates[stop - window], market.dates[stop - 1])
    spec = MarginSpec.named(options.margins) if options.margins else GARCH_T
    returns = np.ascontiguousarray(market.returns[stop - window : stop, members].T)
    margins = fit_margins(returns, spec, assets)
    for asset, margin in zip(assets, margins, strict=True):
        if is_fallback(spec, margin):
            console.remark(f"Warning: the margin of {asset} is a fallback ({margin.method}).")
    span = f"{market.dates[stop - window]:%Y-%m-%d} to {market.dates[stop - 1]:%Y-%m-%d}"
    title = f"{len(assets)} assets, {window} days from {span}, {spec.name} margins"
    return _Pit(assets, np.array([margin.scores for margin in margins]), title, market.sectors)


def _warn_of_suspect_data(market: Market, first: pd.Timestamp, last: pd.Timestamp) -> None:
    found = suspects(market.findings)
    if counts := tally(found[(found["end"] >= first) & (found["start"] <= last)]):
        console.remark(f"Warning: suspect data in the window: {counts}. See hkc check.")


def _window(options: FitOptions, available: int) -> int:
    """Unless a window was asked for, a shorter history is used whole."""
    needed = options.window if "window" in options.model_fields_set else SHORTEST_WINDOW
    if available < needed:
        name = source_name(options.data)
        raise InputError(f"{name} has {available} days to fit, and {needed} are needed.")
    return min(options.window, available)
