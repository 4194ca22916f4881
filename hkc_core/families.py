"""Copula families by name."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from hkc_core import archimedean
from hkc_core.archimedean import ArchimedeanCopula
from hkc_core.comonotone import Comonotone
from hkc_core.copula import Copula
from hkc_core.elliptical import EllipticalCopula, Gaussian, StudentT

_KINDS: tuple[Any, ...] = (*archimedean.FAMILIES, Gaussian, StudentT, Comonotone)
_CLASSES = {kind.name: kind for kind in _KINDS}
_ALIASES = {"student-t": "student", "t": "student", "normal": "gaussian"}


@dataclass(frozen=True)
class Family:
    """A copula class and its orientation, without parameter values."""

    kind: Any
    survival: bool = False

    @staticmethod
    def named(name: str) -> "Family":
        spelled = str(name).strip().lower().replace("_", "-").replace(" ", "-")
        base = spelled.removeprefix("survival-")
        kind = _CLASSES.get(_ALIASES.get(base, base))
        survival = base != spelled
        if kind is None or (survival and not issubclass(kind, ArchimedeanCopula)):
            raise ValueError(
                f"Unknown family {name!r}. Choose from {', '.join(_CLASSES)}; "
                "an Archimedean one may have 'survival-' in front."
            )
        return Family(kind, survival)

    @staticmethod
    def kinds() -> tuple[type, ...]:
        """The classes that a name may stand for."""
        return tuple(_CLASSES.values())

    @property
    def name(self) -> str:
        return f"survival-{self.kind.name}" if self.survival else self.kind.name

    @property
    def is_elliptical(self) -> bool:
        return issubclass(self.kind, EllipticalCopula)

    def build(self, dim: int, parameters: Mapping[str, Any]) -> Copula:
        expected = [field.name for field in fields(self.kind) if not field.kw_only]
        if set(parameters) != set(expected):
            raise ValueError(
                f"The {self.name} family takes {' and '.join(expected) or 'no parameters'}, "
                f"but got {', '.join(map(str, parameters)) or 'none'}."
            )
        if self.is_elliptical:
            return self.kind(**parameters)
        return self.kind(**parameters, dim=dim, **({"survival": True} if self.survival else {}))
