"""`hkc report`, `stress`, `what-if` and `verify`: questions to a finished run."""

from pathlib import Path

import pandas as pd

from flows import console
from pipeline.analysis.day import Day
from pipeline.api.functions import open_run
from pipeline.base.errors import ForecastError
from pipeline.base.levels import level_label
from pipeline.stages.status import OK

_RISK = ("var", "var_se", "es", "es_se")


def stored_day(
    folder: Path, as_of: str | None, model: str | None, book: str | None, portfolio: str | None
) -> Day:
    run = open_run(folder)
    if portfolio is None:
        day = run.day(as_of, model, book)
    else:
        day = run.day(as_of, model).with_portfolio(portfolio, book)
    if day.status != OK:
        console.remark(f"Warning: the status of these figures is {day.status!r}.")
    return day


def run_report(folder: Path, json: bool) -> None:
    path = open_run(folder).write_report(history=True)
    if json:
        console.show_json({"report": str(path)})
    else:
        console.say(f"Report: {path}")


def run_what_if(day: Day, json: bool) -> None:
    risk, sectors = day.risk(), day.sectors()
    if json:
        tables = {"risk": risk, "sectors": sectors, "contributions": day.contributions()}
        tables |= {"factor_classes": day.factor_classes(), "positions": day.sensitivities()}
        console.show_json(_about(day) | tables | {"dv01": day.dv01()})
        return
    amount, level = console.amount(day.in_money), day.levels[0]
    console.show_table(risk, day.title, {"level": level_label} | dict.fromkeys(_RISK, amount))
    amounts = dict.fromkeys(("position", "var", "es", "standalone_var", "diversification"), amount)
    sectors = sectors[sectors["level"] == level].sort_values("var", ascending=False)
    console.show_table(sectors, f"By sector, at {level_label(level)}", {"sector": str} | amounts)
    if day.positions.attrs["is_partial"]:  # More than stocks in one currency.
        classes = day.factor_classes().fillna({"currency": ""})
        formats = {"factor_class": str, "currency": str} | dict.fromkeys(("var", "es"), amount)
        console.show_table(classes[classes["level"] == level], "By class of factor", formats)


def run_stress(day: Day, sectors: list[str] | None, quantile: float, json: bool) -> None:
    amount = console.amount(day.in_money)
    figures = dict.fromkeys(("mean_loss", *_RISK), amount)
    about = _about(day) | {"horizon": 1, "quantile": quantile}
    subject = f"{day.model} for {day.book}, one day from {day.as_of}"
    if sectors:
        stress = day.stress(sectors, quantile)
        _warn_of_gains(stress.risk, quantile)
        if json:
            tables = {"risk": stress.risk, "losses": stress.losses}
            console.show_json(about | {"sectors": stress.sectors} | tables)
            return
        console.show_table(
            stress.risk, f"{subject}: {stress.title}", {"level": level_label} | figures
        )
        columns: console.Formats = {
            "sector": str,
            "position": amount,
            "loss": amount,
            "mean_return": "{:.2%}".format,
        }
        console.show_table(stress.losses, "Mean loss by sector", columns)
        return
    contagion = day.contagion(quantile)
    names = contagion["stressed"].unique().tolist()
    risk = pd.concat(day.stress(name, quantile).risk.assign(stressed=name) for name in names)
    _warn_of_gains(risk, quantile)
    if json:
        console.show_json(about | {"risk": risk, "contagion": contagion})
        return
    title = f"{subject}: each sector at its {level_label(quantile)} quantile"
    first = risk[risk["level"] == day.levels[0]]
    labels: console.Formats = {"stressed": str, "level": level_label}
    console.show_table(first, title, labels | figures)
    numbers = [str(number) for number in range(1, len(names) + 1)]
    matrix = pd.DataFrame(
        contagion["mean_return"].to_numpy().reshape(len(names), -1), columns=numbers
    )
    matrix["stressed"] = [
        f"{number:>2} {name}" for number, name in zip(numbers, names, strict=True)
    ]
    formats = {"stressed": str} | dict.fromkeys(numbers, "{:.1%}".format)
    console.show_table(matrix, "Contagion: the mean return of each sector's stocks", formats)


def _warn_of_gains(risk: pd.DataFrame, quantile: float) -> None:
    if (risk["mean_loss"] < 0).any():
        console.remark(
            "Warning: where the mean loss is negative, the book gains. For the other side, give "
            f"--quantile {1 - quantile:g}."
        )


def run_verify(day: Day, json: bool) -> None:
    found = day.verify()
    if json:
        outcome = {"identical": found.identical, "agrees": found.agrees, "figures": found.figures}
        console.show_json(_about(day) | outcome | {"run": day.provenance})
    else:
        exact: console.Format = "{:.10g}".format
        figures = dict.fromkeys(("var", "recomputed_var", "es", "recomputed_es"), exact)
        console.show_table(found.figures, day.title, {"level": level_label} | figures)
        console.say(f"Settings, inputs and versions: runs/{day.provenance['run']}.json")
        if found.agrees:
            console.say(str(found))
    if not found.agrees:
        raise ForecastError(str(found))


def _about(day: Day) -> dict[str, object]:
    names = "as_of", "model", "book", "horizon", "status", "warnings"
    return {name: getattr(day, name) for name in names}
