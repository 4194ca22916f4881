"""Maximum likelihood over all parameters of a tree at once.

A cluster's parameter changes only that cluster's density and the V on its path to the root. So
the whole gradient costs about one more pass over the data, not one for each parameter. And the
nodes interact so little that the curvatures of their separate fits make a good first Hessian.

The V of an elliptical cluster is too dear for that. It is made linear around the estimate, and
the search is repeated from its own result until the exact likelihood confirms it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.arrays import Array
from hkc_core.elliptical import EllipticalCopula
from hkc_core.estimation.cluster_parts import ExactPart, LinearPart, Part
from hkc_core.estimation.optimizer import maximize
from hkc_core.estimation.roots import root_for
from hkc_core.estimation.sequential import Estimate
from hkc_core.gradients import STEP, Sloped, nudged, rise
from hkc_core.node import Node, aggregate, log_density
from hkc_core.uniforms import Uniforms

# Log-likelihood that may be left: the target, and the most that counts as converged.
_TARGET_GAIN, _ACCEPTED_GAIN = 0.002, 0.05
_MOST_ROUNDS = 8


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
    in_root, tree = len(root.start), _Tree(parts, u, start.leaf_inputs)

    def objective(point: Array) -> tuple[float, Array]:
        branches, inputs = tree.below(top, point)
        value = root.evaluate(point[:in_root], inputs)
        scores = [b.scores + value.by_logit(row) * b.logit_slopes for row, b in branches.items()]
        loglik = value.log_density.sum() + sum(b.log_density.sum() for b in branches.values())
        return float(loglik), np.concatenate([value.scores, *scores])

    best = maximize(objective, np.array(values), bounds, _block_diagonal(blocks))
    fitted = Node(
        top.name, root.copula(best.parameters[:in_root]), tree.children(top, best.parameters)
    )
    converged = best.converged and root.converged
    return start._replace(node=fitted, loglik=best.loglik, converged=converged)


def _part(node: Node, start: Estimate, u: Uniforms) -> tuple[Part, Array]:
    """With a guess of its curvature."""
    if isinstance(node.copula, ArchimedeanCopula):
        return ExactPart(node.copula), start.fits[node.name].curvature
    assert isinstance(node.copula, EllipticalCopula)
    inputs = Uniforms.stack([aggregate(child, u) for child in node.children])
    part = LinearPart(node.copula, inputs, inputs_move=node.name not in start.leaf_inputs)
    scores = part.sloped(np.array(part.start), inputs).scores
    # Few rows may leave the squared scores singular.
    return part, 0.99 * scores @ scores.T + np.diag(0.01 * np.vecdot(scores, scores))


@dataclass(frozen=True)
class _Tree:
    parts: Mapping[str, tuple[Part, slice]]  # Each with its place among all parameters.
    u: Uniforms
    leaf_inputs: Mapping[str, Uniforms]

    def below(self, node: Node, point: Array) -> tuple[dict[int, Sloped], Uniforms]:
        """The branches under a node, by the row of its inputs that each gives, and those inputs."""
        if node.name in self.leaf_inputs:
            return {}, self.leaf_inputs[node.name]
        children = list(enumerate(node.children))
        branches = {row: self.climb(c, point) for row, c in children if isinstance(c, Node)}
        rows = [branches[row].v if isinstance(c, Node) else self.u[c] for row, c in children]
        return branches, Uniforms.stack(rows)

    def climb(self, node: Node, point: Array) -> Sloped:
        """Evaluate a whole branch. Its slopes come parents first, the order of the parameters."""
        (branches, inputs), (part, place) = self.below(node, point), self.parts[node.name]
        whole = here = part.sloped(point[place], inputs)
        for row, branch in branches.items():
            density, v = part.aggregate(point[place], nudged(inputs, row))
            steps = branch.logit_slopes / STEP
            whole = Sloped(
                whole.log_density + branch.log_density,
                here.v,
                np.vstack([whole.scores, branch.scores + (density - here.log_density) * steps]),
                np.vstack([whole.logit_slopes, rise(here.v, v) * steps]),
            )
        return whole

    def children(self, node: Node, point: Array) -> tuple[Node | int, ...]:
        """With these parameters."""

        def rebuilt(child: Node) -> Node:
            part, place = self.parts[child.name]
            return Node(child.name, part.copula(point[place]), self.children(child, point))

        return tuple(rebuilt(c) if isinstance(c, Node) else c for c in node.children)


def _block_diagonal(blocks: list[Array]) -> Array:
    ends = np.cumsum([len(block) for block in blocks])
    matrix = np.zeros((ends[-1], ends[-1]))
    for block, end in zip(blocks, ends, strict=True):
        matrix[end - len(block) : end, end - len(block) : end] = block
    return matrix
