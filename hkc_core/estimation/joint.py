"""Maximum likelihood over all parameters of a tree at once.

A cluster's parameter changes only that cluster's density and the V on its path to the root. So
the whole gradient costs about one more pass over the data, not one for each parameter.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.arrays import Array
from hkc_core.estimation.optimizer import maximize
from hkc_core.estimation.roots import nudged, root_for, search_bounds, with_row
from hkc_core.node import Node
from hkc_core.uniforms import Uniforms


class Estimate(NamedTuple):
    node: Node
    loglik: float
    converged: bool


class _Nudge(NamedTuple):
    """What a small step in one parameter does to a branch."""

    step: float
    density_change: Array
    v: Uniforms


@dataclass(frozen=True)
class _Branch:
    log_density: Array | float
    v: Uniforms
    nudges: list[_Nudge]


def fit_jointly(start: Node, u: Uniforms) -> Estimate:
    """The tree with the structure and families of `start` that is most likely given `u`."""
    root = root_for(start.copula)
    clusters = [_archimedean(node) for node in start.walk() if node is not start]
    values = root.start + [value for c in clusters for value in c.parameters.values()]
    bounds = [*root.bounds, *(bound for c in clusters for bound in search_bounds(c))]
    own = len(root.start)
    inputs_of = _input_reader(start, u)
    last_point = np.empty(0)

    def objective(point: Array) -> tuple[float, Array]:
        nonlocal last_point
        last_point = point
        children = _with_parameters(start, iter(point[own:]))
        branches = [_climb(child, u, inputs_of) for child in children]
        value = root.evaluate(point[:own], inputs_of(start, branches))
        scores = value.scores + [
            (nudge.density_change + value.response(row, nudge.v)) / nudge.step
            for row, branch in enumerate(branches)
            for nudge in branch.nudges
        ]
        loglik = value.log_density.sum() + sum(np.sum(b.log_density) for b in branches)
        return float(loglik), np.reshape(scores, (len(point), len(value.log_density)))

    best = maximize(objective, np.array(values), bounds)
    if best.parameters is not last_point:
        objective(best.parameters)  # The root holds the correlations of the last point it saw.
    children = _with_parameters(start, iter(best.parameters[own:]))
    fitted = Node(start.name, root.copula(best.parameters[:own]), children)
    return Estimate(fitted, best.loglik, best.converged and root.converged)


_InputReader = Callable[[Node, list[_Branch]], Uniforms]


def _input_reader(tree: Node, u: Uniforms) -> _InputReader:
    """A node's inputs. Where all are columns, one object keeps its cached transforms throughout."""
    fixed = {
        node.name: u if node.children == tuple(range(len(u))) else u[list(node.children)]
        for node in tree.walk()
        if all(isinstance(child, int) for child in node.children)
    }

    def inputs_of(node: Node, branches: list[_Branch]) -> Uniforms:
        return fixed[node.name] if node.name in fixed else Uniforms.stack([b.v for b in branches])

    return inputs_of


def _climb(node: Node | int, u: Uniforms, inputs_of: _InputReader) -> _Branch:
    """Evaluate a branch. Its nudges come parents first, the order of the parameters."""
    if isinstance(node, int):
        return _Branch(0.0, u[node], [])
    copula = _archimedean(node)
    branches = [_climb(child, u, inputs_of) for child in node.children]
    inputs = inputs_of(node, branches)
    density, v = copula._aggregate(inputs)
    nudges = []
    for other, step in nudged(copula):
        other_density, other_v = other._aggregate(inputs)
        nudges.append(_Nudge(step, other_density - density, other_v))
    for row, branch in enumerate(branches):
        for step, change, moved in branch.nudges:
            other_density, other_v = copula._aggregate(with_row(inputs, row, moved))
            nudges.append(_Nudge(step, change + other_density - density, other_v))
    return _Branch(density + sum(branch.log_density for branch in branches), v, nudges)


def _with_parameters(node: Node, values: Iterator[float]) -> tuple[Node | int, ...]:
    """The node's children, taking new parameters from `values`, parents first."""

    def rebuilt(child: Node) -> Node:
        copula = _archimedean(child)
        copula = copula._with(*(next(values) for _ in range(copula.n_parameters)))
        return Node(child.name, copula, _with_parameters(child, values))

    return tuple(rebuilt(child) if isinstance(child, Node) else child for child in node.children)


def _archimedean(node: Node) -> ArchimedeanCopula:
    assert isinstance(node.copula, ArchimedeanCopula)
    return node.copula
