"""Compiled kernels on disk, named by all the source that can enter them.

numba renews a kernel only when its own file changes. But a kernel takes in the functions, constants
and intrinsics of other files, and pip leaves the cache in place when it replaces those. So the name
of a cached kernel has a stamp of its file, and of all of ours that this imports, however remotely.
"""

# mypy: disable-error-code="no-untyped-call"

import hashlib
import inspect
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np
import scipy
from numba.core import caching, config

_ROOT = Path(__file__).parents[1]
# Parsing the files would slow every start by several times as much.
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


class _StampedFiles(caching.CompileResultCacheImpl):
    """In the name, because numba writes its index first, and would read the old code under it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.source = Path(inspect.getfile(function))
        # Now, on import: a process that outlives an upgrade still has the old code.
        self.stamp = _stamp(self.source, function.__module__.partition(".")[0])
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{self.stamp}"


class KernelCache(caching.FunctionCache):
    """Beside the source, or else in the user's cache. With neither writable, a `RuntimeError`."""

    _impl_class: Any = _StampedFiles

    def save_overload(self, sig: Any, data: Any) -> None:
        """What was compiled from other versions of the kernel's file is deleted."""
        super().save_overload(sig, data)
        python = f"py{sys.version_info.major}{sys.version_info.minor}"
        for path in Path(self.cache_path).glob(f"{self._impl.source.stem}.*.{python}*.nb[ic]"):
            if self._impl.stamp not in path.name:
                with suppress(OSError):  # Another process was first, or it is another user's.
                    path.unlink()


def sources_of(file: Path, package: str) -> set[Path]:
    """The file, and all that it imports from `package` and from this library, at any depth."""
    found, waiting = set[Path](), {file}
    while waiting:
        found |= waiting
        waiting = {path for source in waiting for path in _imported_by(source, package)} - found
    return found


@cache
def _stamp(file: Path, package: str) -> str:
    # Constants are computed by numpy and scipy. numba itself minds its own version.
    tools = np.__version__, scipy.__version__, llvmlite.__version__, vars(config)["BOUNDSCHECK"]
    texts = [_text(path) for path in sorted(sources_of(file, package))]
    return hashlib.sha256("\0".join([repr(tools), *texts]).encode()).hexdigest()[:16]


@cache
def _imported_by(file: Path, package: str) -> set[Path]:
    """`from a import b` takes in the module a.b if there is one, and otherwise a."""
    files = {
        _file_of(f"{origin}.{name}".lstrip(".")) or _file_of(origin)
        for origin, names in _IMPORT.findall(_text(file))
        if (origin or names).partition(".")[0] in (package, __package__)
        for name in re.findall(r"[\w.]+", names)
    }
    return {path for path in files if path}


@cache
def _file_of(module: str) -> Path | None:
    place = _ROOT.joinpath(*module.split("."))
    return next(filter(Path.is_file, (place / "__init__.py", place.with_suffix(".py"))), None)


@cache
def _text(file: Path) -> str:
    """A notebook's cell has no file, and numba minds its text."""
    return file.read_text("utf-8") if file.is_file() else ""
