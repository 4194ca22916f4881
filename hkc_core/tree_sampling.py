"""Sampling a tree: draw from the root, then from each cluster's level set, downwards.

Where clusters or columns are given, the nodes above them are drawn first, from the bottom up. A
node draws its other inputs given those it knows, and the V that results is known to its parent in
turn. That is exact unless a node knows several inputs of which some are random: those were drawn
apart, and the node's density of them has to serve as a weight. Such draws are resampled from a pool
that grows until it is worth as many independent ones.
"""

from collections.abc import Mapping

import numpy as np

from hkc_core.arrays import Array
from hkc_core.comonotone import Comonotone
from hkc_core.copula import Algorithm
from hkc_core.logspace import logsumexp
from hkc_core.node import Node
from hkc_core.uniforms import Uniforms

# The V of nodes, by name, and the values of columns, by position.
Given = Mapping[str | int, float]
Inputs = dict[str, Uniforms]

# Fewer draws than this say too little about how uneven the weights are.
_SMALLEST_BATCH = 20_000
_MOST_BATCHES = 100


def sample_tree(
    root: Node, n: int, rng: np.random.Generator, algorithm: Algorithm, given: Given
) -> Array:
    result = np.empty((n, len(root.columns)))
    settled: Mapping[str, Uniforms] = (
        draw_above(root, given, n, rng) if given else {root.name: root.copula._draw(n, rng)}
    )

    def descend(node: Node, inputs: Uniforms) -> None:
        for i, child in enumerate(node.children):
            if isinstance(child, int):
                result[:, child] = inputs[i].inside
            elif child.name in settled:
                descend(child, settled[child.name])
            else:
                copula = child._cluster_copula
                draw = copula._draw_below if given else copula._draw_freely
                descend(child, draw(inputs[i], rng, algorithm))

    descend(root, settled[root.name])
    return result


def draw_above(root: Node, given: Given, n: int, rng: np.random.Generator) -> Inputs:
    """The inputs of each node that has something given below it."""
    if not _needs_weights(root, given):
        return _propose(root, given, n, rng)[0]
    size = max(n, _SMALLEST_BATCH)
    kept: Inputs = {}
    log_total = log_squares = -np.inf
    for batches in range(1, _MOST_BATCHES + 1):
        inputs, log_weights = _propose(root, given, size, rng)
        log_sum = float(logsumexp(log_weights[:, None])[0])
        log_total = np.logaddexp(log_total, log_sum)
        log_squares = np.logaddexp(log_squares, logsumexp(2 * log_weights[:, None])[0])
        # The batch takes over its share of the total weight, so memory does not grow.
        slots = np.flatnonzero(rng.random(n) < np.exp(log_sum - log_total))
        picks = rng.choice(size, len(slots), p=np.exp(log_weights - log_sum))
        for name, new in inputs.items():
            old = kept.setdefault(name, Uniforms(np.empty((len(new), n)), np.empty((len(new), n))))
            old.lower[:, slots], old.upper[:, slots] = new.lower[:, picks], new.upper[:, picks]
        worth = np.exp(2 * log_total - log_squares) / size
        if worth >= 1:
            return kept
        if batches >= 10 and worth < batches / _MOST_BATCHES / 2:
            break
    raise ValueError(
        "The given values are too unlikely together to be sampled reliably. Give milder ones, "
        "or give clusters that have the same parent."
    )


def _key(child: Node | int) -> str | int:
    return child.name if isinstance(child, Node) else child


def _is_above(child: Node | int, given: Given) -> bool:
    return isinstance(child, Node) and any(
        _key(c) in given for node in child.walk() for c in node.children
    )


def _known(node: Node, given: Given) -> list[int]:
    return [i for i, c in enumerate(node.children) if _key(c) in given or _is_above(c, given)]


def _weighs(node: Node, given: Given) -> bool:
    return len(_known(node, given)) > 1 and any(_is_above(c, given) for c in node.children)


def _needs_weights(root: Node, given: Given) -> bool:
    for node in root.walk():
        if node.name in given and _is_above(node, given):
            raise ValueError(f"Give either node {node.name!r} or what lies below it, not both.")
        if isinstance(node.copula, Comonotone) and len(_known(node, given)) > 1:
            raise ValueError(f"Node {node.name!r} is comonotone: one given value fixes all others.")
    return any(_weighs(node, given) for node in root.walk())


def _propose(root: Node, given: Given, n: int, rng: np.random.Generator) -> tuple[Inputs, Array]:
    inputs: Inputs = {}
    log_weights = np.zeros(n)

    def passed_up(child: Node | int) -> Uniforms:
        if isinstance(child, Node) and child.name not in given:
            return child._cluster_copula._v(complete(child))
        return Uniforms.of(np.full(n, given[_key(child)]))

    def complete(node: Node) -> Uniforms:
        copula, positions = node.copula, _known(node, given)
        rows = {i: passed_up(node.children[i]) for i in positions}
        known = Uniforms.stack(list(rows.values()))
        if _weighs(node, given):
            log_weights[:] += copula._margin(positions)._log_density(known)
        if others := [i for i in range(copula.dim) if i not in rows]:
            rest = copula._draw_rest(positions, known, Uniforms.random((len(others) + 1, n), rng))
            rows |= {i: rest[row] for row, i in enumerate(others)}
        inputs[node.name] = Uniforms.stack([rows[i] for i in range(copula.dim)])
        return inputs[node.name]

    complete(root)
    return inputs, log_weights
