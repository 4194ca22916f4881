"""The tenors that the headers of a curve's columns stand for."""

import re
from collections import defaultdict
from collections.abc import Sequence

from pipeline.market.factors import Tenor

_UNITS = {
    "D": "d|days?|tage?|jours?",
    "W": "w|wks?|weeks?|wochen?|semaines?",
    "M": "m|mos?|mths?|months?|monate?|mois|mes|meses|mesi",
    "Y": "y|yrs?|years?|j|jahre?|ans?|anos?|años?|anni|年",
}
_UNIT = "|".join(_UNITS.values())
_TERM = rf"(\d+(?:[.,]\d+)?)[-_ ]?({_UNIT})\.?"
# The Federal Reserve's and the ECB's names. SVENY and SR are zero rates, the others par yields.
_PUBLISHED = {
    False: ((r"dgs(\d+)", r"\1y"), (r"dgs(\d+mo)|sr_(\w+)", r"\1\2"), (r"sveny(\d+)", r"\1y")),
    True: ((r"dgs(\d+)", r"\1y"), (r"dgs(\d+mo)|py_(\w+)", r"\1\2"), (r"svenpy(\d+)", r"\1y")),
}


def tenors_in(headers: Sequence[str], *, par: bool) -> dict[int, Tenor]:
    """The columns that belong to the curve, each with its tenor.

    BAA10Y beside DGS10 is no tenor, but US2Y beside US10Y is.
    """
    texts = [re.sub(r"\s*[(\[].*[)\]]$|\s*(in )?%$", "", h.casefold()) for h in headers]
    if plain := {at: t for at, text in enumerate(texts) if (t := _tenor(text, par))}:
        return plain
    if all(re.fullmatch(r"\d+(\.\d+)?", text) for text in texts):
        # Whole numbers may be months or years. Nobody quotes a quarter of a month.
        in_years = any(float(text) < 1 for text in texts)
        return {at: _label(float(text), "Y") for at, text in enumerate(texts) if in_years}
    families: dict[tuple[str, str], dict[int, Tenor]] = defaultdict(dict)
    for at, text in enumerate(texts):
        found = re.fullmatch(rf"(\D*){_TERM}((?![a-z])\D*)", text)
        if found and (tenor := _tenor(found[2] + found[3], par)):
            families[found[1], found[4]][at] = tenor
    curves = [family for family in families.values() if len(family) > 1]
    return curves[0] if len(curves) == 1 else {}


def _tenor(text: str, par: bool) -> Tenor | None:
    for pattern, plain in _PUBLISHED[par]:
        text = re.sub(rf"^(?:yc\.[\w.]*\.)?(?:{pattern})$", plain, text)
    if text in ("on", "o/n", "overnight"):
        return Tenor(1.0, "D")
    text = re.sub(r"^([dwmy])[-_ ]?(\d+)$", r"\2\1", text)
    if mixed := re.fullmatch(r"(\d+)y ?(\d+)m", text):
        return _label(12 * int(mixed[1]) + int(mixed[2]), "M")
    if not (found := re.fullmatch(_TERM, text)):
        return None
    unit = next(unit for unit, names in _UNITS.items() if re.fullmatch(names, found[2]))
    count = float(found[1].replace(",", "."))
    return _label(count, unit) if count else None


def _label(count: float, unit: str) -> Tenor:
    """One spelling for each length, so that 12M and 1Y are one factor."""
    if unit == "M" and count % 12 == 0:
        return Tenor(count / 12, "Y")
    if unit == "Y" and count % 1 and round(12 * count, 2) % 1 == 0:
        return Tenor(float(round(12 * count)), "M")
    return Tenor(float(f"{count:g}"), unit)
