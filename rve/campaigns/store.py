"""A folder of finished results, which one run at a time can resume.

The folder's record holds the settings that all its results share. Each result has a record too,
with a digest of its file and its inputs, so a damaged or outdated result is computed again.
"""

import hashlib
import json
import shutil
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from dmn.base.console import Progress, no_progress
from dmn.base.disk.arrays import read_arrays
from dmn.base.disk.files import PathLike, read_json, reading, write_text
from dmn.base.disk.locks import LEASE, LOCK, only_run_in
from dmn.base.errors import InputError
from dmn.base.schema import read_toml
from dmn.data.curves.curve import Curve
from rve.campaigns.ranks import on_root, run_jobs

STAGES = ".stages"
_OLD_DEFAULTS = {"design": "calibration", "dilatation": "full", "revision": 1}
"""The records of earlier releases lack these entries, and imply these values."""
_READERS: dict[str, Callable[[Path], Any]] = {
    ".npy": read_arrays,
    ".csv": Curve.load,
    ".toml": read_toml,
    ".json": read_json,
}


class Job(NamedTuple):
    files: tuple[Path, ...]
    """The files that the job writes."""
    run: Callable[[], object]
    """If this returns a dictionary, its entries are saved in the files' records."""
    inputs: object = None
    """All that the files depend on, beyond the folder's settings and their own names."""
    code: object = None


class OtherSettings(InputError):
    """A folder holds the results of other settings."""


@dataclass(frozen=True)
class Store:
    """Under MPI, all ranks call `locked`, `unfinished` and `run`."""

    root: Path
    _verified: set[str] = field(default_factory=set, init=False, repr=False, compare=False)
    """The results that this run has verified. The lock keeps other runs from changing them."""
    trusts_names: ClassVar[bool] = True
    """Whether a result with no record counts, if it can be read. Earlier releases wrote none."""

    @contextmanager
    def locked(self) -> Iterator[None]:
        with ExitStack() as stack:
            on_root(lambda: stack.enter_context(only_run_in(self.root)))
            yield
            on_root(stack.close)

    def settings(self, record: str) -> dict[str, Any]:
        return _read_record(self.root / record)

    def begin(self, record: str, settings: Mapping[str, Any], results: str, kind: str) -> None:
        """Record the settings, or raise if files matching `results` came from other settings."""
        earlier = self.settings(record)
        known = _OLD_DEFAULTS | earlier
        differing = next((key for key, value in settings.items() if known.get(key) != value), None)
        # An earlier release's record is left as it is, so that the folder is still known as old.
        if differing is None:
            return
        if not any(self.root.glob(results)):
            write_text(self.root / record, json.dumps(settings))
        elif earlier:
            raise OtherSettings(
                f"{self.root}: holds {kind} another {differing} ({known.get(differing)}, not "
                f"{settings[differing]}); delete it, or choose another output"
            )
        else:
            raise OtherSettings(
                f"{self.root}: holds other files, and no whole {record} that tells their settings; "
                "choose a new or an empty folder"
            )

    def unfinished(self, jobs: Iterable[Job]) -> list[Job]:
        all_jobs = list(jobs)
        done = on_root(lambda: [self.has(job.files, job.inputs, job.code) for job in all_jobs])
        return [job for job, finished in zip(all_jobs, done, strict=True) if not finished]

    def run(self, jobs: list[Job], progress: Progress = no_progress) -> None:
        """Run the unfinished jobs, each on the first rank that is free."""
        waiting = [partial(self.do, job) for job in self.unfinished(jobs)]
        finished = len(jobs) - len(waiting)
        run_jobs(waiting, self.root, lambda done, _: progress(finished + done, len(jobs)))

    def do(self, job: Job) -> None:
        start = time.process_time()
        facts = result if isinstance(result := job.run(), dict) else {}
        self.finish(job.files, job.inputs, job.code, seconds=time.process_time() - start, **facts)

    def has(self, files: Iterable[Path], inputs: object = None, code: object = None) -> bool:
        """Whether there are files, and each is intact and was made by `code` from `inputs`."""
        found = [self._has(file, inputs, code) for file in files]
        return bool(found) and all(found)

    def finish(
        self, files: Iterable[Path], inputs: object = None, code: object = None, **facts: object
    ) -> None:
        for file in files:
            record = {"key": _key(file, inputs), "code": code} | facts
            write_text(self._record(file), json.dumps(record))

    def facts(self, result: Path) -> dict[str, Any]:
        return _read_record(self._record(result))

    def clear(self) -> None:
        """Delete everything but the lock."""
        for entry in self.root.iterdir():
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            elif entry.name not in (LOCK, LEASE):
                entry.unlink()

    def _has(self, file: Path, inputs: object, code: object) -> bool:
        if (query := json.dumps([str(file), inputs, code])) in self._verified:
            return True
        if not file.is_file():
            return False
        if facts := self.facts(file):
            # A record that names no code is from release 0.1, whose DNS is the first revision.
            valid = (facts.get("key"), facts.get("code", 1)) == (_key(file, inputs), code)
        else:
            valid = self.trusts_names and _can_be_read(file)
        if valid:
            self._verified.add(query)
        return valid

    def _record(self, result: Path) -> Path:
        return self.root / STAGES / f"{result.relative_to(self.root)}.json"


@contextmanager
def work_folder(folder: PathLike | None) -> Iterator[Store]:
    """A locked store. An unnamed folder is temporary; a named one is removed if left empty."""
    store = Store(Path(folder) if folder else Path(on_root(tempfile.mkdtemp)))
    try:
        with store.locked():
            yield store
    finally:
        if not folder:
            shutil.rmtree(store.root, ignore_errors=True)
    with suppress(OSError):
        store.root.rmdir()


def file_digest(path: Path) -> str:
    with reading(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[arg-type]


def _key(result: Path, inputs: object) -> str:
    return hashlib.sha256(json.dumps([file_digest(result), inputs]).encode()).hexdigest()


def _read_record(file: Path) -> dict[str, Any]:
    """The record's entries, or none if the file is missing or damaged."""
    with suppress(InputError):
        if isinstance(content := read_json(file), dict):
            return content
    return {}


def _can_be_read(file: Path) -> bool:
    try:
        if file.suffix == ".npz":
            with zipfile.ZipFile(file) as archive:
                return archive.testzip() is None
        return bool(_READERS[file.suffix](file))
    except (InputError, OSError, EOFError, zipfile.BadZipFile):
        return False
