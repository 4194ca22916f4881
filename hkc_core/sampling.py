"""Sampling: draw from the root, then from each cluster's level set, downwards."""

from collections.abc import Mapping

import numpy as np

from hkc_core.arrays import Array
from hkc_core.conditioning import Given, draw_above
from hkc_core.copula import Algorithm
from hkc_core.node import Node
from hkc_core.uniforms import Uniforms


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
