"""The VaR of each book's benchmark alone, by the same fitted models as the book's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

from pipeline.portfolio.book import Book, combined
from pipeline.regulation import RULEBOOKS
from pipeline.regulation.rulebook import VAR_LEVEL
from pipeline.stages import copulas, margins, market, var
from pipeline.stages.job import Job, Task, one_by_one
from pipeline.store.files import digest

# Its rows go by the names of the books.
REFERENCE = replace(var.VAR, name="reference_var")


def var_of(job: Job) -> Iterator[dict[str, object]]:
    """For each of the run's days, if its rules ask for it. What is missing is computed."""
    plan, asked = job.plan, RULEBOOKS[job.provenance.options["rules"]]

    def relative(row: int) -> dict[str, str]:
        desks = plan.firm.on(plan.day(row)).desks.values()
        return {desk.relative_of: desk.book for desk in desks if desk.relative_of}

    def arguments(row: int, name: str) -> tuple[object, ...]:
        model, stored = plan.models[name], market.stored(job, row)
        fits = margins.in_force(job, row, model), copulas.stored(job, row, name)
        sampling = var.sampling_of(model, plan.settings, asked.horizon)
        books = {book.name: book for book in stored.rows}
        alone = [_benchmark(books[book], books[less]) for book, less in relative(row).items()]
        return (
            var.Forecaster(name, model, *fits, sampling),
            stored._replace(rows=alone),
            [VAR_LEVEL],
            plan.window_key(row),
        )

    wanted = product(filter(relative, plan.rows), plan.models) if asked.has_reference else ()
    keys = {at: digest(var.key(plan, *at, asked.horizon), relative(at[0])) for at in wanted}
    tasks = (Task(plan.day(at[0]), key, partial(arguments, *at)) for at, key in keys.items())
    job.fill(REFERENCE, one_by_one(var.compute), tasks)
    return (
        {"as_of": plan.day(row), "book": own.book, "model": name, "var": own.var[0]}
        for (row, name), key in keys.items()
        for own in job.stored(REFERENCE, row, key).rows
    )


def _benchmark(book: Book, relative: Book) -> Book:
    return combined(book.name, [(1.0, book), (-1.0, relative)])
