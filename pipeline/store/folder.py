"""The run folder: whose it is, who may write to it, and where each thing lies."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa
from filelock import FileLock, Timeout
from pydantic import ValidationError

from pipeline.base.errors import BusyError, InputError
from pipeline.store import files
from pipeline.store.provenance import Manifest, Provenance
from pipeline.store.tables import Layout, Row, StageTable

FORMAT = "hkc-run"
FORMAT_VERSION = 1

MANIFEST = "manifest.json"
OUTBOX = "alerts"
_RESULTS = ("*.parquet", "report.html", "report.xlsx")
_LOCK = ".hkc.lock"
# What cannot be recomputed is written twice, first to this folder.
_COPIES = "copies"

_Content = TypeVar("_Content")
_Provenance = TypeVar("_Provenance", bound=Provenance)


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._stages: dict[str, StageTable[Any]] = {}
        self._held: dict[Path, bytes] | None = None
        self._removal: weakref.finalize[..., Store] | None = None

    @staticmethod
    def temporary() -> "Store":
        """It is removed once nothing reads it any more, unless it is told to `stay`."""
        store = Store(Path(tempfile.mkdtemp(prefix="hkc-")))
        store._removal = weakref.finalize(store, shutil.rmtree, store.path, ignore_errors=True)
        return store

    def stay(self) -> None:
        if self._removal:
            self._removal.detach()

    def hold(self) -> Manifest:
        """From now on give the tables as they are now, whatever later runs write.

        Stages and records need no holding: nothing in them is ever replaced.
        """
        manifest = self.manifest()
        paths = (path for top in (_COPIES, "") for path in (self.path / top).glob("*.parquet"))
        self._held = {path: path.read_bytes() for path in paths if path.is_file()}
        if not manifest or not manifest.complete or manifest != self.manifest():
            raise InputError(
                f"The run in {self.path} has not finished. Run it again: it will resume."
            )
        return manifest

    def _bytes(self, path: Path) -> bytes:
        if self._held is not None and path not in self._held:
            raise FileNotFoundError(path)
        return path.read_bytes() if self._held is None else self._held[path]

    def _parquet(self, path: Path) -> pa.Table:
        return files.parse_parquet(self._bytes(path))

    def stage(self, layout: Layout[Row]) -> StageTable[Row]:
        if layout.name not in self._stages:
            self._stages[layout.name] = StageTable(self.path / "stages", layout)
        return self._stages[layout.name]

    def exists(self) -> bool:
        """Hidden files do not count, nor does what a first run leaves if it is killed at once."""
        if not self.path.is_dir():
            return False
        visible = [entry for entry in self.path.iterdir() if not entry.name.startswith(".")]
        if visible == [self.path / _COPIES] and visible[0].is_dir():
            return not all(e.name.endswith(files.PARTIAL_SUFFIX) for e in visible[0].iterdir())
        return bool(visible)

    def manifest(self) -> Manifest | None:
        """None until a run publishes. Raises `InputError` unless this version can read it."""
        manifest = self._read(MANIFEST, files.read_json)
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise InputError(f"{self.path} is not a folder of hkc results: see its {MANIFEST}.")
        # The visible manifest counts too: it is the one that people and later versions look at.
        version = max(self._version_in(self.path / _COPIES), self._version_in(self.path))
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this hkc reads up to "
                f"{FORMAT_VERSION}. Upgrade hkc, or choose another folder."
            )
        return self._parsed(Manifest, manifest, MANIFEST) if "kind" in manifest else None

    def write_manifest(self, manifest: Manifest | None) -> None:
        content = {"format": FORMAT, "format_version": FORMAT_VERSION}
        content = (manifest.as_json() if manifest else {}) | content
        self._write_twice(MANIFEST, files.json_bytes(dict(sorted(content.items()))))

    def complete(self, manifest: Manifest) -> None:
        """Mark the run as finished, with the hash of every result at the top of the folder."""
        names = sorted(path.name for pattern in _RESULTS for path in self.path.glob(pattern))
        # The outbox goes on changing after the run is complete.
        outputs = {name: self._hash(name) for name in names if name != f"{OUTBOX}.parquet"}
        self.write_manifest(manifest.changed(complete=True, outputs=outputs))

    def is_complete(self, run: str) -> bool:
        """Whether this very run has finished here, and its results are as it left them."""
        manifest = self.manifest()
        if not manifest or manifest.run != run or not manifest.complete:
            return False
        return all(self._hash(name) == known for name, known in manifest.outputs.items())

    def _hash(self, name: str) -> str | None:
        path = self.path / name
        return files.digest(path.read_bytes()) if path.is_file() else None

    def provenance(self, run: str) -> Provenance:
        """The settings, inputs and versions of one run."""
        if (provenance := self._read(f"runs/{run}.json", files.read_json)) is None:
            raise InputError(
                f"{self.path / 'runs' / run}.json is missing. Restore it from a backup."
            )
        return self._parsed(Provenance, provenance, f"runs/{run}.json")

    def provenances(self) -> list[Provenance]:
        paths = (path for top in (_COPIES, "") for path in (self.path / top).glob("runs/*.json"))
        return [self.provenance(run) for run in sorted({path.stem for path in paths})]

    def write_provenance(
        self, provenance: Provenance, market: list[str], history: list[str]
    ) -> None:
        """A repeated run needs fewer files of `market` than it did at first, but keeps them all."""
        with suppress(InputError):
            market = sorted({*market, *self.provenance(provenance.name).market})
        years = {name[:4] for name in market}
        earlier = tuple(name for name in history if name[:4] not in years)
        content = provenance.changed(market=tuple(market), history=earlier).as_json()
        self._write_twice(f"runs/{provenance.name}.json", files.json_bytes(content))

    def _parsed(self, kind: type[_Provenance], content: Any, name: str) -> _Provenance:
        try:
            return kind.model_validate(content)
        except ValidationError:
            raise InputError(f"{self.path / name} is damaged. Restore it from a backup.") from None

    def table(self, name: str) -> pd.DataFrame | None:
        """A table at the top of the folder, or None if it was never written."""
        table = self._read(f"{name}.parquet", self._parquet)
        return None if table is None else table.to_pandas(use_threads=False)

    def edited_table(self, name: str) -> pd.DataFrame | None:
        """The visible file of a table, if it is sound but differs from its copy."""
        copy, visible = (self.path / folder / f"{name}.parquet" for folder in (_COPIES, ""))
        with suppress(files.DamagedFileError, OSError):
            if self._bytes(copy) != self._bytes(visible):
                return self._parquet(visible).to_pandas(use_threads=False)
        return None

    def has_table(self, name: str) -> bool:
        return any((self.path / folder / f"{name}.parquet").exists() for folder in ("", _COPIES))

    def write_table(self, name: str, table: pd.DataFrame | pa.Table, twice: bool = False) -> None:
        content = files.parquet_bytes(table)
        if twice or (self.path / _COPIES / f"{name}.parquet").exists():
            self._write_twice(f"{name}.parquet", content)
        else:
            files.write_bytes(self.path / f"{name}.parquet", content)

    def write_occasional(self, name: str, table: pd.DataFrame | None) -> None:
        """A table that is there only while it has rows."""
        if table is not None and len(table):
            self.write_table(name, table)
            return
        for folder in ("", _COPIES):
            (self.path / folder / f"{name}.parquet").unlink(missing_ok=True)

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

    def mend(self) -> None:
        """Clear away what a crash left, and make each pair of copies whole and equal again."""
        for leftover in list(self.path.rglob(f".*{files.PARTIAL_SUFFIX}")):
            leftover.unlink()
        for suffix, reader in ((".json", files.read_json), (".parquet", files.read_parquet)):
            for copy in (self.path / _COPIES).rglob(f"*{suffix}"):
                visible = self.path / copy.relative_to(self.path / _COPIES)
                if visible.is_file() and visible.read_bytes() == copy.read_bytes():
                    continue
                for sound, other in ((copy, visible), (visible, copy)):
                    with suppress(files.DamagedFileError, FileNotFoundError):
                        reader(sound)
                        files.write_bytes(other, sound.read_bytes())
                        break

    @staticmethod
    def _version_in(folder: Path) -> int:
        try:
            return int(files.read_json(folder / MANIFEST)["format_version"])
        except (files.DamagedFileError, OSError, LookupError, TypeError, ValueError):
            return 0

    def check_ours(self) -> None:
        """Raises `InputError` unless the folder is new, empty, or a run that we can continue."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. --out needs a folder.")
        if not self.exists():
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
    store.check_ours()
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / _LOCK).acquire(timeout=0)
    except Timeout:
        raise BusyError(f"Another run is writing to {path}. Try again when it ends.") from None
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}.") from None
    with lock:
        store.mend()
        if not store.exists():
            store.write_manifest(None)
        yield store
