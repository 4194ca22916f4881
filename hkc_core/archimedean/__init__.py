"""Archimedean copulas: one generator interface, one file per family."""

from hkc_core.archimedean.archimedean_copula import ArchimedeanCopula
from hkc_core.archimedean.bb1 import BB1
from hkc_core.archimedean.clayton import Clayton
from hkc_core.archimedean.frank import Frank
from hkc_core.archimedean.gumbel import Gumbel
from hkc_core.archimedean.independence import Independence
from hkc_core.archimedean.joe import Joe

FAMILIES: tuple[type[ArchimedeanCopula], ...] = (Independence, Clayton, Gumbel, Frank, Joe, BB1)

__all__ = [
    "BB1",
    "FAMILIES",
    "ArchimedeanCopula",
    "Clayton",
    "Frank",
    "Gumbel",
    "Independence",
    "Joe",
]
