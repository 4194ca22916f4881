"""Hierarchical Kendall copulas: arrays in, arrays out.

The names listed here are the public interface. Submodules are private.
"""

from hkc_core.archimedean import BB1, Clayton, Frank, Gumbel, Independence, Joe
from hkc_core.clustering import cluster
from hkc_core.comonotone import Comonotone
from hkc_core.elliptical import Gaussian, StudentT
from hkc_core.estimation.fitting import DegenerateKendallWarning, fit, select
from hkc_core.estimation.result import Fit
from hkc_core.estimation.uncertainty import standard_errors
from hkc_core.node import Node
from hkc_core.ranks import pseudo_observations
from hkc_core.tree import HierarchicalKendallCopula

__all__ = [
    "BB1",
    "Clayton",
    "Comonotone",
    "DegenerateKendallWarning",
    "Fit",
    "Frank",
    "Gaussian",
    "Gumbel",
    "HierarchicalKendallCopula",
    "Independence",
    "Joe",
    "Node",
    "StudentT",
    "cluster",
    "fit",
    "pseudo_observations",
    "select",
    "standard_errors",
]
