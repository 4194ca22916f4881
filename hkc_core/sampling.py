"""Exact sampling: draw from the root, then from each cluster's level set, downwards."""

import numpy as np

from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.arrays import Array
from hkc_core.node import Node
from hkc_core.uniforms import Uniforms


def sample_tree(root: Node, n: int, rng: np.random.Generator) -> Array:
    result = np.empty((n, len(root.columns)))
    _descend(root, root.copula._draw(n, rng), rng, result)
    return result


def _descend(node: Node, inputs: Uniforms, rng: np.random.Generator, result: Array) -> None:
    for i, child in enumerate(node.children):
        if isinstance(child, int):
            result[:, child] = inputs[i].values
        else:
            assert isinstance(child.copula, ArchimedeanCopula)
            _descend(child, child.copula._draw_below(inputs[i], rng), rng, result)
