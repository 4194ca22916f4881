"""Books: the tree, limits and net assets that a run is given are those of its own day."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date

from pipeline.base.desks import Desk, children_in, relative_name
from pipeline.base.names import listing, printable
from pipeline.portfolio.desks import tree_of
from pipeline.portfolio.firm import Firm
from pipeline.runs.job import Job
from pipeline.store.facts import BOOKS
from pipeline.store.record import Record
from pipeline.store.trees import currency_of, tree_rows, trees_on

Tree = Mapping[str, Desk]

_TERMS = {"parent": "parent", "limit": "limit", "nav": "net assets"}


def with_earlier_trees(firm: Firm, record: Record, days: list[date]) -> Firm:
    """Of a run's `days`, those that have been published keep theirs, unless it is the newest."""
    trees, newest = trees_on(record, days), next(record.days(BOOKS), None)
    if newest is not None and days[-1] == newest.date():
        del trees[days[-1]]
    return replace(firm, earlier={day: _as_it_was(firm, tree) for day, tree in trees.items()})


def _as_it_was(firm: Firm, then: Tree) -> Tree:
    """Over the books that the portfolio has now. A further one joins its parent, if that was."""
    below = children_in(then)
    sums = {name: math.fsum(then[own].nav or math.nan for own in below[name]) for name in below}
    stated = [
        desk.model_copy(update={"nav": None}) if desk.nav == sums.get(name) else desk
        for name, desk in then.items()
    ]
    for desk in (firm.desks[name] for name in firm.portfolio.books if name not in then):
        stated.append(desk if desk.parent in then else desk.model_copy(update={"parent": ""}))
    tree = tree_of(firm.portfolio.books, stated, total=False)
    below = children_in(tree)
    for name, desk in list(tree.items()):
        children = {*map(relative_name, below.get(name, ()))}
        if name in firm.benchmarks or (children and children <= tree.keys()):
            own = then.get(relative_name(name), Desk(book=relative_name(name), relative_of=name))
            tree[own.book] = own.model_copy(update={"nav": desk.nav})
    return tree


def enter(job: Job) -> None:
    plan, record = job.plan, job.record
    days = [*map(plan.day, plan.rows)]
    given = {desk.book: desk for desk in job.provenance.desks_of(plan.firm.desks)}
    known_currency = currency_of(record)
    currency, standing = job.provenance.base_currency or known_currency, trees_on(record, days)
    job.entry.add(
        BOOKS, tree_rows([d for d in days if d not in standing], [*given.values()], currency)
    )
    for day, was in standing.items():
        if day in plan.firm.earlier:
            tree = plan.firm.earlier[day] if job.entry.restates(day) else was
        else:
            tree = given if job.entry.restates(day) else _completed(was, given)
        causes = [*_differences(was, tree)]
        causes += [f"the book {printable(name)} is added" for name in tree if name not in was]
        causes += [f"the book {printable(name)} is withdrawn" for name in was if name not in tree]
        if currency != known_currency:
            causes.append(f"the currency is {currency}")
        if causes:
            rows = tree_rows([day], [*tree.values()], currency)
            job.entry.amend(BOOKS, rows, "; ".join(causes))
        if unheeded := [*_differences(tree, given)]:
            _warn_of_unheeded(job, unheeded)


def _completed(published: Tree, given: Tree) -> Tree:
    """The newest day may gain what it lacks, and a lower limit. Nothing that it has is undone."""
    tree = dict(published)
    for name, desk in given.items():
        was = published.get(name, desk.model_copy(update={"parent": ""}))
        tree[name] = was.model_copy(
            update={
                # A parent's figure that is published cannot take in another child.
                "parent": was.parent or ("" if desk.parent in published else desk.parent),
                "limit": min(filter(None, (was.limit, desk.limit)), default=None),
                "nav": was.nav or desk.nav,
            }
        )
    return tree


def _differences(old: Tree, new: Tree) -> Iterator[str]:
    for name in (name for name in old if name in new):
        for term, words in _TERMS.items():
            if (was := getattr(old[name], term)) != (now := getattr(new[name], term)):
                yield f"the {words} of {printable(name)} from {_written(was)} to {_written(now)}"


def _written(term: str | float | None) -> str:
    return f"{term:,.12g}" if isinstance(term, float) else printable(term or "none")


def _warn_of_unheeded(job: Job, changes: list[str]) -> None:
    """Once, however many days it concerns."""
    opening = "Published days keep their own tree, limits and net assets"
    if not any(message.startswith(opening) for message in job.warnings):
        job.warn(
            f"{opening}, so this changes none of them: {listing(changes, 3)}. Those of the newest "
            "day can be corrected with --restate."
        )
