"""The run folder: whose it is, who may write to it, and where each thing lies."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from filelock import FileLock, Timeout
from pydantic import ValidationError

from pipeline.base.errors import BusyError, InputError
from pipeline.store import files, migrations
from pipeline.store.facts import FACTS
from pipeline.store.provenance import Manifest, Provenance
from pipeline.store.record import INDEX, Index, Record, read_index
from pipeline.store.tables import Layout, Row, StageTable
from pipeline.store.views import VIEWS, Views

FORMAT = "hkc-run"
FORMAT_VERSION = 2

MANIFEST = "manifest.json"
_ALERTS = "alerts.parquet"
_RESULTS = ("*.parquet", "report.html", "report.xlsx")
_LOCK = ".hkc.lock"

_Provenance = TypeVar("_Provenance", bound=Provenance)


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._stages: dict[str, StageTable[Any]] = {}
        self._held: dict[str, bytes] | None = None
        self._sound: list[str] = []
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

    @property
    def record(self) -> Record:
        return self.views.record

    @cached_property
    def views(self) -> Views:
        """Raises `InputError` if the record has lost entries that a finished run left in it."""
        manifest, index = self.manifest() if self.exists() else None, read_index(self.path)
        if manifest and manifest.entry > (index.entries if index else 0):
            raise InputError(
                f"{self.path / INDEX} is missing, damaged or older than the last run, and so is "
                "its copy. Restore the folder from a backup, and run again to catch up."
            )
        record = Record(self.path, index or Index())
        if index is None:
            migrations.adopt(record, self.path, manifest, self.provenances)
        return Views(record)

    def begin_record(self) -> None:
        """A backtest replaces its predecessor, even if that is damaged."""
        try:
            self.views = Views(self.record.anew())
        except InputError:
            self.views = Views(Record(self.path, Index()))

    def hold(self) -> Manifest:
        """From now on give the tables as they are now, whatever later runs write.

        Stages and the daily record need no holding: nothing in them is ever replaced.
        """
        manifest = self.manifest()
        if manifest and manifest.complete:
            paths = (path for path in self.path.glob("*.parquet") if path.stem not in VIEWS)
            self._held = {path.stem: path.read_bytes() for path in paths if path.is_file()}
            self.record.load([] if self.record.index.has_copy else [*FACTS.values()])
        if not manifest or not manifest.complete or manifest != self.manifest():
            raise InputError(
                f"The run in {self.path} has not finished. Run it again: it will resume."
            )
        return manifest

    def stage(self, layout: Layout[Row]) -> StageTable[Row]:
        if layout.name not in self._stages:
            self._stages[layout.name] = StageTable(self.path / "stages", layout)
        return self._stages[layout.name]

    def exists(self) -> bool:
        """Hidden files do not count, nor does what a first run leaves if it is killed at once."""
        if not self.path.is_dir():
            return False
        visible = [entry for entry in self.path.iterdir() if not entry.name.startswith(".")]
        if visible == [self.path / files.COPIES] and visible[0].is_dir():
            return not all(e.name.endswith(files.PARTIAL_SUFFIX) for e in visible[0].iterdir())
        return bool(visible)

    def manifest(self) -> Manifest | None:
        """None until a run publishes. Raises `InputError` unless this version can read it."""
        manifest = files.read_either(self.path, MANIFEST, files.read_json)
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise InputError(f"{self.path} is not a folder of hkc results: see its {MANIFEST}.")
        # The visible manifest counts too: it is the one that people and later versions look at.
        version = max(self._version_in(self.path / files.COPIES), self._version_in(self.path))
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this hkc reads up to "
                f"{FORMAT_VERSION}. Upgrade hkc, or choose another folder."
            )
        return self._parsed(Manifest, manifest, MANIFEST) if "kind" in manifest else None

    def write_manifest(self, manifest: Manifest | None) -> None:
        content = {"format": FORMAT, "format_version": FORMAT_VERSION}
        content = (manifest.as_json() if manifest else {}) | content
        files.write_twice(self.path, MANIFEST, files.json_bytes(dict(sorted(content.items()))))

    def begin(self, manifest: Manifest, provenance: Provenance) -> None:
        """From here until the run is complete, the tables do not agree with each other."""
        self._sound = self._sound_views(provenance)
        self.write_manifest(manifest.changed(complete=False))

    def commit(self) -> None:
        """Store what was added to the record, and write the tables that follow from it.

        Of the files that were sound, only the quarters with news are encoded anew.
        """
        changed = {name: self.views.changed_from(name) for name in VIEWS}
        self.commit_record()
        for name, since in changed.items():
            if since or name not in self._sound:
                self.views.write(self.path, name, since if name in self._sound else None)

    def commit_record(self) -> None:
        """Store what was added to it. Of the tables that follow, write only the alerts."""
        if read_index(self.path) is None:  # An earlier release must not go on without the record.
            self.write_manifest(self.manifest())
        self.record.commit()
        migrations.remove_copies(self.path)
        self.views.write_alerts(self.path)

    def _sound_views(self, provenance: Provenance) -> list[str]:
        """Those whose files this very code has made from the record as it was."""
        last, run = self.manifest(), self.record.index.last_run
        if not (last and last.complete and run and run.run == last.run):
            return []
        if (last.code, last.versions) != (provenance.code, provenance.versions):
            return []
        return [n for n in VIEWS if self._hash(f"{n}.parquet") == last.outputs.get(f"{n}.parquet")]

    def complete(self, manifest: Manifest) -> None:
        """Mark the run as finished, with the hash of every result at the top of the folder."""
        names = sorted(path.name for pattern in _RESULTS for path in self.path.glob(pattern))
        # The alerts go on changing after the run is complete.
        outputs = {name: self._hash(name) for name in names if name != _ALERTS}
        self.write_manifest(manifest.changed(complete=True, outputs=outputs))

    def is_complete(self, run: str) -> bool:
        """Whether this very run has finished here, and its results are as it left them."""
        manifest, index = self.manifest(), read_index(self.path)
        if not manifest or manifest.run != run or not manifest.complete or not index:
            return False
        return all(self._hash(name) == known for name, known in manifest.outputs.items()) and (
            index.has_copy or Record(self.path, index).is_whole()
        )

    def _hash(self, name: str) -> str | None:
        path = self.path / name
        return files.digest(path.read_bytes()) if path.is_file() else None

    def provenance(self, run: str) -> Provenance:
        """The settings, inputs and versions of one run."""
        if (
            provenance := files.read_either(self.path, f"runs/{run}.json", files.read_json)
        ) is None:
            raise InputError(
                f"{self.path / 'runs' / run}.json is missing. Restore it from a backup."
            )
        return self._parsed(Provenance, provenance, f"runs/{run}.json")

    def provenances(self) -> dict[str, Provenance]:
        paths = (path for top in files.twins(self.path, "runs") for path in top.glob("*.json"))
        return {run: self.provenance(run) for run in sorted({path.stem for path in paths})}

    def write_provenance(
        self, provenance: Provenance, market: list[str], history: list[str]
    ) -> None:
        """A repeated run needs fewer files of `market` than it did at first, but keeps them all."""
        with suppress(InputError):
            market = sorted({*market, *self.provenance(provenance.name).market})
        years = {name[:4] for name in market}
        earlier = tuple(name for name in history if name[:4] not in years)
        content = provenance.changed(market=tuple(market), history=earlier).as_json()
        files.write_twice(self.path, f"runs/{provenance.name}.json", files.json_bytes(content))

    def _parsed(self, kind: type[_Provenance], content: Any, name: str) -> _Provenance:
        try:
            return kind.model_validate(content)
        except (ValidationError, AttributeError, TypeError):
            raise InputError(f"{self.path / name} is damaged. Restore it from a backup.") from None

    def table(self, name: str) -> pd.DataFrame | None:
        """One of the last run's own tables. None if it is missing or damaged."""
        with suppress(files.DamagedFileError, FileNotFoundError, KeyError):
            path = self.path / f"{name}.parquet"
            content = path.read_bytes() if self._held is None else self._held[name]
            return files.parse_parquet(content).to_pandas(use_threads=False)
        return None

    def edited_forecasts(self, manifest: Manifest) -> pd.DataFrame | None:
        """The file that others read, if it is sound, but not as the finished run left it."""
        name = "forecasts.parquet"
        if manifest == self.manifest() and self._hash(name) != manifest.outputs.get(name):
            with suppress(files.DamagedFileError, OSError):
                return files.read_parquet(self.path / name).to_pandas(use_threads=False)
        return None

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        files.write_bytes(self.path / f"{name}.parquet", files.parquet_bytes(table))

    def write_occasional(self, name: str, table: pd.DataFrame) -> None:
        """A table that is there only while it has rows."""
        if len(table):
            self.write_table(name, table)
        else:
            (self.path / f"{name}.parquet").unlink(missing_ok=True)

    def mend(self) -> None:
        """Clear away what a crash left, and make each pair of copies whole and equal again."""
        for leftover in list(self.path.rglob(f".*{files.PARTIAL_SUFFIX}")):
            leftover.unlink()
        runs = (path for top in files.twins(self.path, "runs") for path in top.glob("*.json"))
        for name in {MANIFEST, *(f"runs/{path.name}" for path in runs)}:
            self._mend(*files.twins(self.path, name))
        # Whoever needs a record that cannot be mended is refused when it asks for it.
        with suppress(InputError):
            if read_index(self.path):
                self.commit_record()

    @staticmethod
    def _mend(copy: Path, visible: Path) -> None:
        with suppress(FileNotFoundError):
            if visible.read_bytes() == copy.read_bytes():
                return
        for sound, other in ((copy, visible), (visible, copy)):
            with suppress(files.DamagedFileError, FileNotFoundError):
                files.read_json(sound)
                files.write_bytes(other, sound.read_bytes())
                return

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
        if not any(path.exists() for path in files.twins(self.path, MANIFEST)):
            if read_index(self.path):
                raise InputError(
                    f"{self.path / MANIFEST} is missing, and so is its copy. Restore it from a "
                    "backup."
                )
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
