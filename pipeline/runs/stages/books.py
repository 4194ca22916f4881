"""Books: the tree, limits and net assets that a run is given are those of its own day."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

from pipeline.base.desks import Desk, children_in, relative_name
from pipeline.base.names import listing, printable
from pipeline.portfolio.desks import tree_of
from pipeline.portfolio.firm import Firm
from pipeline.runs.job import Job
from pipeline.store.facts import BOOKS
from pipeline.store.record import Record
from pipeline.store.trees import Tree, currency_of, overlaid, tree_rows, versions_on

_TERMS = {"parent": "parent", "limit": "limit", "nav": "net assets"}


def with_earlier_trees(firm: Firm, record: Record, days: list[date]) -> Firm:
    """Of a run's `days`, those that have been published keep theirs, unless it is the newest."""
    trees, newest = versions_on(record, days), next(record.days(BOOKS), None)
    if newest is not None and days[-1] == newest.date():
        del trees[days[-1]]
    return replace(firm, earlier={day: _as_it_was(firm, own) for day, own in trees.items()})


def _as_it_was(firm: Firm, versions: list[Tree]) -> Tree:
    """Over the books that the portfolio has now.

    One that was withdrawn returns with the terms that it had. A new one joins its parent, if the
    day had that.
    """
    then = overlaid([*map(_without_sums, versions)])
    stated = [*then.values()]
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


def _without_sums(tree: Tree) -> Tree:
    """Net assets that are the sum of the children's must follow them."""
    below = children_in(tree)
    sums = {name: math.fsum(tree[own].nav or math.nan for own in below[name]) for name in below}
    return {
        name: desk.model_copy(update={"nav": None}) if desk.nav == sums.get(name) else desk
        for name, desk in tree.items()
    }


def enter(job: Job) -> None:
    plan, record = job.plan, job.record
    days = [*map(plan.day, plan.rows)]
    given = {desk.book: desk for desk in job.provenance.desks_of(plan.firm.desks)}
    currency = job.provenance.base_currency or currency_of(record)
    standing = versions_on(record, days)
    recorded = record.current(BOOKS, days[0], ["currency"]).dropna()
    currencies = dict(zip(recorded["as_of"].dt.date, recorded["currency"], strict=True))
    new_days = [day for day in days if day not in standing]
    job.entry.add(BOOKS, tree_rows(new_days, [*given.values()], currency))
    for day, versions in standing.items():
        was, ever = versions[-1], overlaid(versions)
        if day in plan.firm.earlier:
            tree = plan.firm.earlier[day] if job.entry.restates(day) else was
        elif job.entry.restates(day):
            tree = {name: _corrected(ever.get(name, desk), desk) for name, desk in given.items()}
        else:
            tree = _completed(
                was, {n: own for n, own in given.items() if n in was or n not in ever}
            )
        causes = [*_differences(was, tree)]
        causes += [f"the book {printable(name)} is added" for name in tree if name not in was]
        causes += [f"the book {printable(name)} is withdrawn" for name in was if name not in tree]
        unit = currency if job.entry.restates(day) else currencies.get(day, currency)
        if unit != currencies.get(day):
            causes.append(f"the currency is {unit}")
        if causes:
            rows = tree_rows([day], [*tree.values()], unit)
            job.entry.amend(BOOKS, rows, "; ".join(causes))
        wanted = {name: _corrected(tree[name], own) for name, own in given.items() if name in tree}
        if unheeded := [*_differences(tree, wanted)]:
            _warn_of_unheeded(job, unheeded)


def _corrected(published: Desk, given: Desk) -> Desk:
    """A restatement that is silent on a limit or on net assets does not take them away."""
    kept = {"limit": given.limit or published.limit, "nav": given.nav or published.nav}
    return given.model_copy(update=kept)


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
