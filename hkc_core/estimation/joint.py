"""Maximum likelihood over all parameters of a tree at once.

A cluster's parameter changes only that cluster's density and the V on its path to the root. So
the whole gradient costs about one more pass over the data, not one for each parameter. And the
nodes interact so little that the curvatures of their separate fits make a good first Hessian.

The V of an elliptical cluster is too dear for that. It is made linear around the estimate, and
the search is repeated from its own result until the exact likelihood confirms it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.arrays import Array
from hkc_core.elliptical import EllipticalCopula
from hkc_core.estimation.optimizer import forward_step, maximize
from hkc_core.estimation.parts import ExactPart, LinearPart, Part
from hkc_core.estimation.roots import root_for, with_row
from hkc_core.estimation.sequential import Estimate
from hkc_core.node import Node, aggregate, log_density
from hkc_core.uniforms import Uniforms

# Log-likelihood that may be left: the target, and the most that counts as converged.
_TARGET_GAIN, _ACCEPTED_GAIN = 0.002, 0.05
_MOST_ROUNDS = 8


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
    if all(isinstance(node.copula, ArchimedeanCopula) for node in list(start.node.walk())[1:]):
        return _search(start, u)
    for _ in range(_MOST_ROUNDS):
        found = _search(start, u)
        exact = float(log_density(found.node, u).sum())
        gain, miss = found.loglik - start.loglik, found.loglik - exact
        if not exact > start.loglik:
            return start._replace(converged=found.converged and gain < _ACCEPTED_GAIN)
        start = found._replace(loglik=exact)
        # On a parabola, a step that misses its gain by this much leaves miss^2 / gain.
        if gain < _ACCEPTED_GAIN or miss**2 < _TARGET_GAIN * gain:
            return start
    return start._replace(converged=False)


def _search(start: Estimate, u: Uniforms) -> Estimate:
    top, *nodes = start.node.walk()
    root, parts = root_for(top.copula), {}
    values, bounds, blocks = [*root.start], [*root.bounds], [start.fits[top.name].curvature]
    for node in nodes:
        part, curvature = _part(node, start, u)
        parts[node.name] = part, slice(len(values), len(values) + len(part.start))
        values += part.start
        bounds += part.bounds
        blocks.append(curvature)
    own, tree = len(root.start), _Tree(parts, u, start.leaf_inputs)

    def objective(point: Array) -> tuple[float, Array]:
        branches = [tree.climb(child, point) for child in top.children]
        value = root.evaluate(point[:own], Uniforms.stack([branch.v for branch in branches]))
        scores = value.scores + [
            (nudge.density_change + value.response(row, nudge.v)) / nudge.step
            for row, branch in enumerate(branches)
            for nudge in branch.nudges
        ]
        density = value.log_density + sum(branch.log_density for branch in branches)
        return float(density.sum()), np.reshape(scores, (len(point), len(density)))

    best = maximize(objective, np.array(values), bounds, _block_diagonal(blocks))
    fitted = Node(top.name, root.copula(best.parameters[:own]), tree.children(top, best.parameters))
    converged = best.converged and root.converged
    return start._replace(node=fitted, loglik=best.loglik, converged=converged)


def _part(node: Node, start: Estimate, u: Uniforms) -> tuple[Part, Array]:
    """With a guess of its curvature."""
    if isinstance(node.copula, ArchimedeanCopula):
        return ExactPart(node.copula), start.fits[node.name].curvature
    assert isinstance(node.copula, EllipticalCopula)
    inputs = Uniforms.stack([aggregate(child, u) for child in node.children])
    part = LinearPart(node.copula, inputs, inputs_move=node.name not in start.leaf_inputs)
    nudges = _own_branch(part, np.array(part.start), inputs).nudges
    scores = np.array([nudge.density_change / nudge.step for nudge in nudges])
    # Few rows may leave the squared scores singular.
    return part, 0.99 * scores @ scores.T + np.diag(0.01 * np.vecdot(scores, scores))


@dataclass(frozen=True)
class _Tree:
    parts: Mapping[str, tuple[Part, slice]]  # Each with its place among all parameters.
    u: Uniforms
    leaf_inputs: Mapping[str, Uniforms]

    def climb(self, node: Node | int, point: Array) -> _Branch:
        """Evaluate a branch. Its nudges come parents first, the order of the parameters."""
        if isinstance(node, int):
            return _Branch(0.0, self.u[node], [])
        if node.name in self.leaf_inputs:
            branches, inputs = [], self.leaf_inputs[node.name]
        else:
            branches = [self.climb(child, point) for child in node.children]
            inputs = Uniforms.stack([branch.v for branch in branches])
        part, place = self.parts[node.name]
        own = _own_branch(part, point[place], inputs)
        for row, branch in enumerate(branches):
            for step, change, moved in branch.nudges:
                density, v = part.aggregate(point[place], with_row(inputs, row, moved))
                own.nudges.append(_Nudge(step, change + density - own.log_density, v))
        total = sum((branch.log_density for branch in branches), own.log_density)
        return _Branch(total, own.v, own.nudges)

    def children(self, node: Node, point: Array) -> tuple[Node | int, ...]:
        """With these parameters."""

        def rebuilt(child: Node) -> Node:
            part, place = self.parts[child.name]
            return Node(child.name, part.copula(point[place]), self.children(child, point))

        return tuple(rebuilt(c) if isinstance(c, Node) else c for c in node.children)


def _own_branch(part: Part, values: Array, inputs: Uniforms) -> _Branch:
    density, v = part.aggregate(values, inputs)
    nudges = []
    for i, (_, upper) in enumerate(part.bounds):
        moved, step = values.copy(), forward_step(values[i], upper)
        moved[i] += step
        other_density, other_v = part.aggregate(moved, inputs)
        nudges.append(_Nudge(step, other_density - density, other_v))
    return _Branch(density, v, nudges)


def _block_diagonal(blocks: list[Array]) -> Array:
    ends = np.cumsum([len(block) for block in blocks])
    matrix = np.zeros((ends[-1], ends[-1]))
    for block, end in zip(blocks, ends, strict=True):
        matrix[end - len(block) : end, end - len(block) : end] = block
    return matrix
