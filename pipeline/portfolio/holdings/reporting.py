"""Whether values that name no currency are each in their row's, or all in that of the fund."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipeline.base.money import unit_of
from pipeline.base.names import listing
from pipeline.instruments.holding import REPORTING
from pipeline.portfolio.holdings import vocabulary
from pipeline.portfolio.holdings.columns import heading
from pipeline.portfolio.holdings.sheet import Sheet
from pipeline.reading import words

_IN_TITLE = re.compile(
    r"(?i:(?:base|fund|reporting|account|portfolio) currency|(?:values|amounts) in|"
    r"(?:basis|fonds|depot)währung)\W+([A-Z]{3})\b"
)
_RATES = re.compile("fx|exchangerate|wechselkurs|devisenkurs")
_SAME = 0.01  # Two ratios that differ by less show no exchange rate between them.


def stated_currencies(
    sheet: Sheet, money: int, prices: list[str], titles: Sequence[str]
) -> list[str]:
    """As `Terms.value_currency`, for a file that gives the currency of its `prices`."""
    ratios = _per_price(sheet, prices)
    if _in_one_currency(sheet, money, prices, ratios):
        return [_which(sheet, prices, ratios, titles)] * len(sheet)
    # Prices in pence usually stand beside values in pounds.
    units = {code: unit_of(code) for code in ratios}
    major = {
        code: unit.currency
        for code, unit in units.items()
        if unit.scale != 1 and _near(ratios[code], unit.scale)
    }
    return [major.get(code, "") for code in prices]


def _in_one_currency(sheet: Sheet, money: int, prices: list[str], ratios: dict[str, float]) -> bool:
    """By the headers; else by the weights, the layout or the prices."""
    columns, title = sheet.columns, sheet.header[money]
    if "local_value" in columns.chosen or money in columns.all_of("local_figures"):
        return False
    if "base_value" in columns.chosen or heading(title).basis:
        return "base_value" in columns.chosen or heading(title).basis == "base"
    if any(heading(sheet.header[at]).basis == "local" for at in columns.all_of("value")):
        return True
    if (by_weights := _weights_show_one_currency(sheet, prices)) is not None:
        return by_weights
    if words.key(columns.title("quote_currency")) in vocabulary.MARKET_CURRENCY:
        return True
    codes = sorted({*prices} - {""})
    converted = [code for code, ratio in ratios.items() if not _is_plain(code, ratio)]
    if (
        ratios
        and not converted
        and len(ratios) >= len(codes) - 1
        and len(ratios) >= min(2, len(codes))
    ):
        return False
    if converted and len(converted) == len(ratios) - 1:  # All but the fund's own.
        return True
    remedy = f"--portfolio-column 'local_value={title}' or 'base_value={title}'"
    # A header such as `Local Currency` implies that there is another.
    implied = len(codes) > 1 and heading(columns.title("quote_currency")).role == "quote_currency"
    if implied or (converted and len(sheet) > len(ratios)):
        raise sheet.table.error(
            f"prices are in {listing(codes)}, and {title!r} may be in each row's own currency or "
            f"in one for all. Give {remedy}."
        )
    rates = columns.has("base_currency") or any(
        _RATES.search(words.key(text)) for text in sheet.header
    )
    if converted or (len(codes) > 1 and rates):
        sheet.warn(f"{title!r} is taken to be in each row's own currency. Settle it with {remedy}.")
    return False


def _weights_show_one_currency(sheet: Sheet, prices: Sequence[str]) -> bool | None:
    """Then a unit of weight is worth the same in all of them. None if rounding hides that."""
    value, weight = np.abs(sheet.figures("value")), np.abs(sheet.figures("weight"))
    rows = pd.DataFrame({"code": prices, "value": value, "weight": weight})
    wholes = [sheet.cells(at) for at in sheet.columns.all_of("book", "account", "date")]
    rows["whole"] = pd.factorize(pd.Series([*zip(*wholes, strict=True)] or [()] * len(sheet)))[0]
    rows = rows[(rows["code"] != "") & (value > 0) & (weight >= 0)]
    if rows["code"].nunique() < 2:
        return None
    rows = rows[rows["whole"] == rows.groupby("whole")["code"].nunique().idxmax()]
    digits = next(
        (n for n in range(9) if np.allclose(rows["weight"].round(n), rows["weight"], 0, 1e-12)), 9
    )
    # Round figures such as 0.6 were more likely chosen than cut off.
    step = min(10.0**-digits, 0.001 * rows["weight"].sum())
    sums = rows.assign(error=step / 2).groupby("code")[["value", "weight", "error"]].sum()
    least = sums["value"] / (sums["weight"] + sums["error"])
    most = sums["value"] / (sums["weight"] - sums["error"]).clip(lower=0)
    if least.max() > (1 + _SAME) * most.min():
        return False
    return True if (most < 1.05 * least).sum() > 1 else None


def _per_price(sheet: Sheet, prices: Sequence[str]) -> dict[str, float]:
    """Value over quantity times price, for each currency in which the rows agree on it.

    Where they do not, the prices are not those of the values: those paid, for instance.
    """
    units = sheet.figures("quantity") * np.nan_to_num(sheet.figures("multiplier"), nan=1)
    value, worth = sheet.figures("value"), units * sheet.figures("price")
    usable = (np.nan_to_num(value * worth) != 0) & (np.array(prices) != "")
    groups = pd.Series(np.abs(value[usable] / worth[usable])).groupby(np.array(prices)[usable])
    middles = {
        str(code): (float(np.quantile(own, 0.5, method="higher")), own) for code, own in groups
    }
    return {
        code: middle
        for code, (middle, own) in middles.items()
        if ((own / middle - 1).abs() < _SAME).mean() > 0.5
    }


def _near(ratio: float, target: float) -> bool:
    return abs(ratio / target - 1) < _SAME


def _is_plain(code: str, ratio: float) -> bool:
    """Also for prices per 100 and contracts of 100, unless the yen could explain that."""
    return any(_near(ratio, factor) for factor in ((1,) if code == "JPY" else (1, 0.01, 100)))


def _which(sheet: Sheet, prices: list[str], ratios: dict[str, float], titles: Sequence[str]) -> str:
    if found := next(filter(None, map(_IN_TITLE.search, titles)), None):
        return found[1]
    # The fund's own cash is worth its quantity, and its own shares are worth their price.
    value, quantity = sheet.figures("value"), sheet.figures("quantity")
    at_par = {prices[at] for at in np.flatnonzero(np.isclose(value, quantity, 1e-6) & (value != 0))}
    at_price = {code for code, ratio in ratios.items() if abs(ratio - 1) < 1e-3}
    is_fund = words.key(sheet.columns.title("quote_currency")) in vocabulary.MARKET_CURRENCY
    only = {*prices} - {""} if is_fund else set()
    for codes in (at_par - {""}, at_price if len(ratios) > 1 else set(), only):
        if len(codes) == 1:
            return unit_of(codes.pop()).currency
    sheet.warn(
        "its values are all in one currency, which it does not name. They are taken to be in the "
        "base currency."
    )
    return REPORTING
