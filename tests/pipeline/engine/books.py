"""Books for tests that need no portfolio."""

from datetime import date

from pipeline.engine.valuation import Valuation
from pipeline.portfolio.book import Book


def linear_book(factors, exposure):
    names = [factor.name for factor in factors]
    return Valuation.of(Book.linear("book", date(2024, 6, 28), names, exposure), factors, 1)
