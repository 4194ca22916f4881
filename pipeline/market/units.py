"""Whether quotes are prices or returns, and whether returns are in percent."""

from dataclasses import replace

import numpy as np

from pipeline.base.errors import InputError
from pipeline.base.names import listing
from pipeline.base.options import Kind, ReadOptions
from pipeline.reading import words
from pipeline.reading.numbers import Floats, hundredths
from pipeline.reading.quotes import Quotes

# The median size of a daily return: about 0.003 for a currency, 0.01 for a stock, 0.025 for a coin.
LARGEST_FRACTION = 0.035
SMALLEST_PERCENT = 0.15


def settle_units(quotes: Quotes, options: ReadOptions) -> tuple[Quotes, Kind]:
    """The quotes with any returns as fractions, and their kind."""
    if np.isnan(quotes.values).all():
        raise InputError(f"{quotes.name}: every value is missing. Check that the export finished.")
    kind = options.kind or _detect_kind(quotes)
    notes = [*quotes.notes, *_field_notes(quotes)]
    values = quotes.values
    if kind == "prices":
        _require_prices(quotes)
    else:
        _require_returns(quotes)
        bare = ~np.array(quotes.percent_signs)
        if bare.any() and _in_percent(quotes, bare, options.percent):
            values = values.copy()
            values[:, bare] = hundredths(values[:, bare])
            notes.append("Returns are in percent (--percent).")
    return replace(quotes, values=values, notes=tuple(notes)), kind


def _detect_kind(quotes: Quotes) -> Kind:
    keys = {words.key(field) for field in quotes.fields}
    if keys <= {*words.LOG_RETURN}:
        return "log-returns"
    if keys <= {*words.SIMPLE_RETURN} or {*quotes.fields} == {"RET"}:  # as CRSP spells it
        return "simple-returns"
    values = quotes.values
    if _negative_share(values) > 0.2 or any(quotes.percent_signs) or keys <= {*words.RETURN}:
        raise InputError(
            f"{quotes.name}: these look like returns, and the numbers cannot show which kind. "
            "Give --kind log-returns or --kind simple-returns."
        )
    logs = np.log(np.where(values > 0, values, np.nan))
    steps = np.diff(logs, axis=0)
    # Gross returns hover around 1, nearer to it than to each other. Prices wander off.
    hover = len(values) >= 20 and np.nansum(logs**2) < 0.75 * np.nansum(steps**2)
    if (hover and typical_size(logs) < LARGEST_FRACTION) or (
        np.nanmax(values) <= 1 and typical_size(steps) > 0.25
    ):
        raise InputError(
            f"{quotes.name}: the values do not move like prices. Say what they are with --kind. "
            "Uniform values suit only `hkc fit --kind uniform`; from gross returns, subtract 1."
        )
    return "prices"


def _require_prices(quotes: Quotes) -> None:
    """A negative price now and then is a finding. Many are a column of returns or changes."""
    negative, given = (quotes.values < 0).sum(axis=0), (np.abs(quotes.values) > 0).sum(axis=0)
    wrong = ((negative >= 5) & (negative > 0.3 * given)) | quotes.percent_signs
    if wrong.any():
        raise InputError(
            f"{quotes.name}: values that are often negative or in percent are not prices: "
            f"{listing([quotes.assets[at] for at in np.flatnonzero(wrong)])}. Remove those "
            "columns, or give --kind log-returns or --kind simple-returns."
        )


def _require_returns(quotes: Quotes) -> None:
    """Small returns may all be gains, as those of cash are. Larger ones are prices or ranks."""
    values = quotes.values
    only_gains = np.flatnonzero(((values > 0).sum(axis=0) >= 20) & ~(values < 0).any(axis=0))
    wrong = [
        quotes.assets[at] for at in only_gains if typical_size(values[:, at]) > SMALLEST_PERCENT
    ]
    if wrong:
        raise InputError(
            f"{quotes.name}: no value is negative for {listing(wrong)}, so these are not daily "
            "returns. Remove such columns; for prices give --kind prices; from gross returns such "
            "as 1.01, subtract 1."
        )


def _in_percent(quotes: Quotes, bare: np.ndarray, option: bool | None) -> bool:
    if option is not None:
        return option
    if all(map(words.says_percent, quotes.fields)):
        return True
    sizes = np.array([typical_size(column) for column in quotes.values.T[bare]])
    size = typical_size(sizes)
    if size >= 100 * SMALLEST_PERCENT:
        raise InputError(
            f"{quotes.name}: a typical value is {size:.3g}, too large for a daily return even in "
            "percent. Convert basis points or changes in money to fractions."
        )
    if size >= SMALLEST_PERCENT:
        return True
    if size <= LARGEST_FRACTION and sizes.max() < 2 * SMALLEST_PERCENT:
        return False
    raise InputError(
        f"{quotes.name}: the assets' typical returns, {sizes.min():.2g} to {sizes.max():.2g}, "
        "could be in percent or fractions. Give --percent or --no-percent."
    )


def _field_notes(quotes: Quotes) -> list[str]:
    notes = []
    for field in filter(None, dict.fromkeys(quotes.fields)):
        assets = [a for a, read in zip(quotes.assets, quotes.fields, strict=True) if read == field]
        note = f"Read the column {field!r}"
        if len(assets) < len(quotes.assets):
            note += f" for {listing(assets)}"
        if words.key(field) in words.CLOSE:
            note += ", which may not be adjusted for splits and dividends"
        notes.append(f"{note} (--field).")
    return notes


def typical_size(values: Floats) -> float:
    """The median magnitude of those that are neither zero nor missing."""
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.median(sizes)) if len(sizes) else 0.0


def _negative_share(values: Floats) -> float:
    return int((values < 0).sum()) / max(1, int((np.abs(values) > 0).sum()))
