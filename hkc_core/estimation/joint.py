"""Maximum likelihood over all parameters of a tree at once.

A cluster's parameter changes only that cluster's density and the V on its path to the root. So
the whole gradient costs about one more pass over the data, not one for each parameter. And the
nodes interact so little that the curvatures of their separate fits make a good first Hessian.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.arrays import Array
from hkc_core.estimation.optimizer import maximize
from hkc_core.estimation.roots import nudged, root_for, search_bounds, with_row
from hkc_core.estimation.sequential import Estimate
from hkc_core.node import Node
from hkc_core.uniforms import Uniforms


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


def fit_jointly(start: Estimate, u: Uniforms) -> Estimate:
    """The tree with the structure and families of `start` that is most likely given `u`."""
    nodes = list(start.node.walk())
    root = root_for(start.node.copula)
    clusters = [_archimedean(node) for node in nodes[1:]]
    values = root.start + [value for c in clusters for value in c.parameters.values()]
    bounds = [*root.bounds, *(bound for c in clusters for bound in search_bounds(c))]
    own = len(root.start)

    def objective(point: Array) -> tuple[float, Array]:
        children = _with_parameters(start.node, iter(point[own:]))
        branches = [_climb(child, u, start.leaf_inputs) for child in children]
        value = root.evaluate(point[:own], Uniforms.stack([branch.v for branch in branches]))
        scores = value.scores + [
            (nudge.density_change + value.response(row, nudge.v)) / nudge.step
            for row, branch in enumerate(branches)
            for nudge in branch.nudges
        ]
        density = value.log_density + sum(branch.log_density for branch in branches)
        return float(density.sum()), np.reshape(scores, (len(point), len(density)))

    curvature = _block_diagonal([start.fits[node.name].curvature for node in nodes])
    best = maximize(objective, np.array(values), bounds, curvature)
    children = _with_parameters(start.node, iter(best.parameters[own:]))
    fitted = Node(start.node.name, root.copula(best.parameters[:own]), children)
    converged = best.converged and root.converged
    return start._replace(node=fitted, loglik=best.loglik, converged=converged)


def _climb(node: Node | int, u: Uniforms, leaf_inputs: Mapping[str, Uniforms]) -> _Branch:
    """Evaluate a branch. Its nudges come parents first, the order of the parameters."""
    if isinstance(node, int):
        return _Branch(0.0, u[node], [])
    if node.name in leaf_inputs:
        branches, inputs = [], leaf_inputs[node.name]
    else:
        branches = [_climb(child, u, leaf_inputs) for child in node.children]
        inputs = Uniforms.stack([branch.v for branch in branches])
    copula = _archimedean(node)
    density, v = copula._aggregate(inputs)
    nudges = []
    for other, step in nudged(copula):
        other_density, other_v = other._aggregate(inputs)
        nudges.append(_Nudge(step, other_density - density, other_v))
    for row, branch in enumerate(branches):
        for step, change, moved in branch.nudges:
            other_density, other_v = copula._aggregate(with_row(inputs, row, moved))
            nudges.append(_Nudge(step, change + other_density - density, other_v))
    return _Branch(sum((branch.log_density for branch in branches), density), v, nudges)


def _with_parameters(node: Node, values: Iterator[float]) -> tuple[Node | int, ...]:
    """The node's children, taking new parameters from `values`, parents first."""

    def rebuilt(child: Node) -> Node:
        copula = _archimedean(child)
        copula = copula._with(*(next(values) for _ in range(copula.n_parameters)))
        return Node(child.name, copula, _with_parameters(child, values))

    return tuple(rebuilt(child) if isinstance(child, Node) else child for child in node.children)


def _block_diagonal(blocks: list[Array]) -> Array:
    ends = np.cumsum([len(block) for block in blocks])
    matrix = np.zeros((ends[-1], ends[-1]))
    for block, end in zip(blocks, ends, strict=True):
        matrix[end - len(block) : end, end - len(block) : end] = block
    return matrix


def _archimedean(node: Node) -> ArchimedeanCopula:
    assert isinstance(node.copula, ArchimedeanCopula)
    return node.copula
