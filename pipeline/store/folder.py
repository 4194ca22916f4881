"""The run folder: whose it is, who may write to it, and where each thing lies."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa
from filelock import FileLock, Timeout

from pipeline.errors import BusyError, InputError
from pipeline.store import files
from pipeline.store.tables import Layout, StageTable

FORMAT = "hkc-run"
FORMAT_VERSION = 1

MANIFEST = "manifest.json"
_RESULTS = ("*.parquet", "report.html", "report.xlsx")
_LOCK = ".hkc.lock"
# What cannot be recomputed is written twice, first to this folder.
_COPIES = "copies"

_Content = TypeVar("_Content")


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._stages: dict[str, StageTable] = {}

    def stage(self, layout: Layout) -> StageTable:
        if layout.name not in self._stages:
            self._stages[layout.name] = StageTable(self.path / "stages", layout)
        return self._stages[layout.name]

    def manifest(self) -> dict[str, Any]:
        """Raises `InputError` unless the folder is a run that this version can read."""
        manifest = self._read(MANIFEST, files.read_json)
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise InputError(f"{self.path} is not a folder of hkc results: see its {MANIFEST}.")
        # The visible manifest counts too: it is the one that people and later versions look at.
        versions = [manifest["format_version"], self._visible_version()]
        if max(versions) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {max(versions)}, and this hkc reads up to "
                f"{FORMAT_VERSION}. Upgrade hkc, or choose another folder."
            )
        return manifest

    def write_manifest(self, content: dict[str, Any]) -> None:
        manifest = content | {"format": FORMAT, "format_version": FORMAT_VERSION}
        self._write_twice(MANIFEST, files.json_bytes(dict(sorted(manifest.items()))))

    def complete(self, manifest: dict[str, Any]) -> None:
        """Mark the run as finished, with the hash of every result at the top of the folder."""
        names = sorted(path.name for pattern in _RESULTS for path in self.path.glob(pattern))
        outputs = {name: self._hash(name) for name in names}
        self.write_manifest(manifest | {"complete": True, "outputs": outputs})

    def is_complete(self, run: str) -> bool:
        """Whether this very run has finished here, and its results are as it left them."""
        manifest = self.manifest()
        if manifest.get("run") != run or not manifest["complete"]:
            return False
        self.write_manifest(manifest)  # Mends either copy.
        return all(self._hash(name) == known for name, known in manifest["outputs"].items())

    def _hash(self, name: str) -> str | None:
        path = self.path / name
        return files.digest(path.read_bytes()) if path.is_file() else None

    def record(self, run: str) -> dict[str, Any]:
        """The settings, inputs and versions of one run."""
        if (record := self._read(f"runs/{run}.json", files.read_json)) is None:
            raise InputError(
                f"{self.path / 'runs' / run}.json is missing. Restore it from a backup."
            )
        return record

    def write_record(self, run: str, record: dict[str, Any], market: list[str]) -> None:
        """A resumed run needs fewer files of `market` than it did at first, but keeps them all."""
        with suppress(InputError):
            market = sorted({*market, *self.record(run)["market"]})
        self._write_twice(f"runs/{run}.json", files.json_bytes(record | {"market": market}))

    def table(self, name: str) -> pd.DataFrame | None:
        """A table at the top of the folder, or None if it was never written."""
        table = self._read(f"{name}.parquet", files.read_parquet)
        return None if table is None else table.to_pandas(use_threads=False)

    def write_table(self, name: str, table: pd.DataFrame | pa.Table, twice: bool = False) -> None:
        content = files.parquet_bytes(table)
        if twice:
            self._write_twice(f"{name}.parquet", content)
        else:
            files.write_bytes(self.path / f"{name}.parquet", content)

    def _write_twice(self, name: str, content: bytes) -> None:
        files.write_bytes(self.path / _COPIES / name, content)
        files.write_bytes(self.path / name, content)

    def _read(self, name: str, reader: Callable[[Path], _Content]) -> _Content | None:
        damaged = None
        for path in (self.path / _COPIES / name, self.path / name):
            try:
                return reader(path)
            except files.DamagedFileError:
                damaged = path
            except (FileNotFoundError, NotADirectoryError):
                pass
        if damaged:
            raise InputError(
                f"{damaged} is damaged or was not written by hkc, and has no sound copy. Restore "
                "it from a backup, or choose another folder."
            )
        return None

    def _visible_version(self) -> int:
        try:
            return int(files.read_json(self.path / MANIFEST)["format_version"])
        except (files.DamagedFileError, OSError, LookupError, TypeError, ValueError):
            return 0

    def _is_empty(self) -> bool:
        """Hidden files do not count, nor does what a first run leaves if it is killed at once."""
        visible = [entry for entry in self.path.iterdir() if not entry.name.startswith(".")]
        if visible == [self.path / _COPIES] and visible[0].is_dir():
            return all(entry.name.endswith(files.PARTIAL_SUFFIX) for entry in visible[0].iterdir())
        return not visible

    def _check_ours(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. --out needs a folder.")
        if not self.path.exists() or self._is_empty():
            return
        if not any((folder / MANIFEST).exists() for folder in (self.path, self.path / _COPIES)):
            raise InputError(
                f"{self.path} holds files that hkc did not write. Choose a new or empty folder."
            )
        self.manifest()


def open_store(path: Path) -> Store:
    """An existing run, for reading."""
    store = Store(path)
    if not path.is_dir():
        raise InputError(f"{path} is not a folder. Name the --out folder of a run.")
    store.manifest()
    return store


@contextmanager
def writing(path: Path) -> Iterator[Store]:
    """The folder, for one writer at a time. The system frees the lock if that writer dies."""
    store = Store(path)
    store._check_ours()
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / _LOCK).acquire(timeout=0)
    except Timeout:
        raise BusyError(f"Another run is writing to {path}. Try again when it ends.") from None
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}.") from None
    with lock:
        for leftover in list(path.rglob(f".*{files.PARTIAL_SUFFIX}")):
            leftover.unlink()
        if store._is_empty():
            store.write_manifest({})
        yield store
