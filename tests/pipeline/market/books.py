"""A day's books as matrices over all of a market's assets."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from pipeline.engine.valuation import RealisedPath
from pipeline.portfolio.closing import books_at


def positions_of(portfolio, market, row, window):
    books = books_at(portfolio, market, row, window)

    rows = [pd.Series(book.values, book.assets, float) for book in books]
    held = np.array([row.reindex(market.assets, fill_value=0) for row in rows])
    return SimpleNamespace(books=books, held=held, notes=tuple(b.note for b in books if b.note))


def next_day(positions, market, row):
    path = RealisedPath(market, row, row + 1)
    return [path.pnl(book).sum() for book in positions.books]
