"""A day's books as matrices over all of a market's assets."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from pipeline.engine.gains import line_gains
from pipeline.portfolio.closing import books_at


def positions_of(portfolio, market, row, window):
    books = books_at(portfolio, market, row, window)

    def matrix(name):
        rows = [pd.Series(getattr(book, name), book.assets, float) for book in books]
        return np.array([own.reindex(market.assets, fill_value=0) for own in rows])

    notes = tuple(book.note for book in books if book.note)
    return SimpleNamespace(
        books=books, held=matrix("held"), modelled=matrix("modelled"), notes=notes
    )


def next_day(positions, market, row):
    changes = dict(zip(market.factors, market.changes(row, row + 1), strict=True))
    end = market.dates[row + 1].date()
    return [
        line_gains(book, {f: own for f, own in changes.items() if f.name in book.factors}, end)[
            1
        ].sum()
        for book in positions.books
    ]
