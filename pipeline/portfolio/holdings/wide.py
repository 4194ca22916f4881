"""Dated weights, with one column for each asset."""

from collections.abc import Iterator

import numpy as np

from pipeline.base.options import ReadOptions
from pipeline.instruments.holding import Holding, Terms
from pipeline.portfolio.holdings.row import Identity, Row
from pipeline.portfolio.portfolio import DEFAULT_BOOK
from pipeline.reading.layout import date_columns
from pipeline.reading.quotes import table_quotes
from pipeline.reading.table import Table

_ADVICE = (
    "Head the columns 'asset' and one of 'weight', 'value' or 'quantity', or name them, as in "
    "--portfolio-column asset=HEADER value=HEADER."
)


def read_wide(table: Table, options: ReadOptions) -> Iterator[Row]:
    if not date_columns(table):
        raise table.error(f"found no header that says what the amounts are. {_ADVICE}")
    quotes = table_quotes(table, options.model_copy(update={"field": None}))
    if (np.abs(quotes.values) > 1).any() or any(quotes.fields):
        raise table.error(
            f"only weights between -1 and 1 can be given as one column for each asset. {_ADVICE}"
        )
    table.note("Read one column of weights for each asset; a blank means not held.")
    terms, identities = Terms(place=table.name), [*map(Identity, quotes.assets)]
    for day, weights in zip(quotes.dates.tolist(), quotes.values, strict=True):
        if np.isnan(weights).all():
            raise table.error(
                f"{day} has no weights. Write 0 for an empty book, or remove the row."
            )
        for at, (own, weight) in enumerate(
            zip(identities, np.nan_to_num(weights).tolist(), strict=True)
        ):
            if weight or not at:  # A day without positions still needs a row.
                yield Row(
                    DEFAULT_BOOK,
                    day,
                    Holding(own.symbol, weight, terms=terms),
                    own,
                    weight,
                    abs(weight),
                )
