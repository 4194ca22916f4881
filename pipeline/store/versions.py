"""Which code computed a result."""

import platform
from functools import cache
from importlib import metadata
from pathlib import Path

import hkc_core
from pipeline.store.files import digest

_NUMERICAL = ("numpy", "scipy", "numba", "arch", "pyvinecopulib")
_OTHERS = ("hkc", "pandas", "pyarrow", "prefect")


@cache
def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in (*_OTHERS, *_NUMERICAL):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions


@cache
def code_fingerprint() -> str:
    """Part of every key, so that a corrected program never reuses a wrong result."""
    packages = (Path(hkc_core.__file__).parent, Path(__file__).parents[1])
    sources = [path for package in packages for path in sorted(package.rglob("*.py"))]
    numerical = [library_versions().get(name) for name in _NUMERICAL]
    return digest(numerical, *(path.read_bytes() for path in sources))
