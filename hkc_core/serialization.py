"""Trees as nested dictionaries of plain values."""

from collections.abc import Mapping
from typing import Any

from hkc_core.families import Family
from hkc_core.node import Node
from hkc_core.structure import ROOT


def node_to_dict(node: Node) -> dict[str, Any]:
    children = [node_to_dict(c) if isinstance(c, Node) else c for c in node.children]
    copula = node.copula
    return {"name": node.name, "family": copula.family, **copula.parameters, "children": children}


def node_from_dict(tree: Mapping[str, Any], default_name: str = ROOT) -> Node:
    parameters = dict(tree)
    name = str(parameters.pop("name", default_name))
    family, children = parameters.pop("family", None), parameters.pop("children", None)
    if family is None or not isinstance(children, list | tuple) or not children:
        raise ValueError(f"Node {name!r} needs a 'family' and a non-empty list of 'children'.")
    try:
        copula = Family.named(family).build(len(children), parameters)
    except ValueError as error:
        raise ValueError(f"Node {name!r}: {error}") from None
    members = (
        node_from_dict(child, f"{name}.{number}") if isinstance(child, Mapping) else child
        for number, child in enumerate(children, start=1)
    )
    return Node(name, copula, tuple(members))
