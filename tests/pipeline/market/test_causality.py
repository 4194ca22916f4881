"""Nothing at a row depends on the rows after it."""

import numpy as np
import pytest

from pipeline.base.errors import InputError
from pipeline.base.options import ReadOptions
from pipeline.market import read_market
from pipeline.portfolio import read_portfolio
from tests.pipeline.market.books import positions_of

WINDOW = 12


def faulty(prices, rng):
    """Gaps, stale runs, late starts, delistings, holidays, splits, spikes and zeros."""
    values = prices.to_numpy(copy=True)
    for _ in range(25):
        row, column = rng.integers(2, len(values)), rng.integers(values.shape[1])
        span = slice(row, row + rng.integers(1, 12))
        match rng.integers(8):
            case 0:
                values[span, column] = np.nan
            case 1:
                values[span, column] = values[row - 1, column]
            case 2:
                values[: row // 2, column] = np.nan
            case 3:
                values[row + 20 :, column] = np.nan
            case 4:
                values[row, 1:] = values[row - 1, 1:]
            case 5:
                values[row:, column] /= 2
            case 6:
                values[row, column] *= 3
            case 7:
                values[row, column] = 0
    return prices.where(np.zeros(values.shape, bool), values)


def outcome(action, *arguments, **keywords):
    try:
        return action(*arguments, **keywords)
    except InputError:
        return None


@pytest.mark.parametrize("seed", range(12))
def test_later_rows_change_nothing(walk, save, seed):
    rng = np.random.default_rng(seed)
    table = faulty(walk(60, tuple("ABCDEFGHIJKL"), seed), rng)
    kind = ("prices", "simple-returns")[seed % 2]
    if kind != "prices":
        table = table.where(table > 0).pct_change(fill_method=None)
    corrections = save(f"date,asset,action,value\n{table.index[40].date()},B,split,2")
    options = ReadOptions(kind=kind, corrections=corrections, max_gap=seed % 6)
    whole = read_market(table, options)
    column = "quantity" if kind == "prices" else "value"
    books = [
        read_portfolio(None),
        read_portfolio(save(f"asset,{column},proxy\nA,3,C\nB,-2,D", "book.csv")),
    ]
    for row in rng.integers(WINDOW, len(whole.dates), 4):
        part = read_market(table[: whole.dates[row]], options)
        assert part.dates.equals(whole.dates[: row + 1])
        assert part.returns.tobytes() == whole.returns[: row + 1].tobytes()
        assert np.array_equal(part.carried, whole.carried[: row + 1])
        assert np.array_equal(part.universe(row, WINDOW), whole.universe(row, WINDOW))
        for book in books:
            then, now = (
                outcome(positions_of, book, market, row, WINDOW) for market in (part, whole)
            )
            assert (then is None) == (now is None)
            if then is not None:
                assert then.held.tobytes() == now.held.tobytes()
                assert then.notes == now.notes

    strict, day = options.model_copy(update={"strict": True}), whole.dates[row]
    with pytest.raises(InputError, match="--strict") as then:
        read_market(table[:day], strict)
    with pytest.raises(InputError, match="--strict") as now:
        read_market(table, strict, until=day.date())
    assert str(then.value) == str(now.value)


def test_later_rows_do_not_reorder_the_assets_of_a_long_table(walk):
    prices = walk()
    prices.iloc[40:, 0] = np.nan
    rows = prices.reset_index().melt("date", var_name="asset").dropna()
    newest_first = rows.sort_values(["date", "asset"], ascending=[False, True])
    assert read_market(newest_first).digest == read_market(prices).digest
