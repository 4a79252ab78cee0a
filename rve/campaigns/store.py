"""A folder of finished results, from which one run at a time goes on.

The folder's record holds the settings that all its results share. Each result has a record too,
with a digest of its file and its own inputs, so one that is damaged or out of date is made again.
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
_UNSTATED = {"design": "calibration", "dilatation": "full", "revision": 1}
"""What holds for the records of earlier releases, which lack these entries."""
_READERS: dict[str, Callable[[Path], Any]] = {
    ".npy": read_arrays,
    ".csv": Curve.load,
    ".toml": read_toml,
    ".json": read_json,
}


class Job(NamedTuple):
    files: tuple[Path, ...]
    """What it writes."""
    run: Callable[[], object]
    """A dictionary that it returns is kept with the records."""
    inputs: object = None
    """All that the files depend on, beyond the folder's settings and their own names."""
    code: object = None


class OtherSettings(InputError):
    """A folder holds the results of other settings."""


@dataclass(frozen=True)
class Store:
    """Under MPI, all ranks call `locked`, `unfinished` and `run`."""

    root: Path
    _whole: set[str] = field(default_factory=set, init=False, repr=False, compare=False)
    """What this run has verified. The lock keeps that true."""
    trusts_names: ClassVar[bool] = True
    """Whether a result with no record counts, if it can be read. Earlier releases wrote none."""

    @contextmanager
    def locked(self) -> Iterator[None]:
        with ExitStack() as stack:
            on_root(lambda: stack.enter_context(only_run_in(self.root)))
            yield
            on_root(stack.close)

    def settings(self, record: str) -> dict[str, Any]:
        return _table(self.root / record)

    def begin(self, record: str, settings: Mapping[str, Any], results: str, kind: str) -> None:
        """Record the settings, unless files that match the pattern `results` are of others."""
        earlier = self.settings(record)
        known = _UNSTATED | earlier
        other = next((key for key, value in settings.items() if known.get(key) != value), None)
        # An earlier release's record stays, so that the folder is known for one of those.
        if other is None:
            return
        if not any(self.root.glob(results)):
            write_text(self.root / record, json.dumps(settings))
        elif earlier:
            raise OtherSettings(
                f"{self.root}: holds {kind} another {other} ({known.get(other)}, not "
                f"{settings[other]}); delete it, or choose another output"
            )
        else:
            raise OtherSettings(
                f"{self.root}: holds other files, and no whole {record} that tells their settings; "
                "choose a new or an empty folder"
            )

    def unfinished(self, jobs: Iterable[Job]) -> list[Job]:
        every = list(jobs)
        done = on_root(lambda: [self.has(own.files, own.inputs, own.code) for own in every])
        return [job for job, finished in zip(every, done, strict=True) if not finished]

    def run(self, jobs: list[Job], progress: Progress = no_progress) -> None:
        """Those that are unfinished, each on the first rank that is free."""
        waiting = [partial(self.do, job) for job in self.unfinished(jobs)]
        finished = len(jobs) - len(waiting)
        run_jobs(waiting, self.root, lambda done, _: progress(finished + done, len(jobs)))

    def do(self, job: Job) -> None:
        start = time.process_time()
        facts = found if isinstance(found := job.run(), dict) else {}
        self.finish(job.files, job.inputs, job.code, seconds=time.process_time() - start, **facts)

    def has(self, files: Iterable[Path], inputs: object = None, code: object = None) -> bool:
        """Whether there are files, and each is as `code` made it from `inputs`."""
        found = [self._has(file, inputs, code) for file in files]
        return bool(found) and all(found)

    def finish(
        self, files: Iterable[Path], inputs: object = None, code: object = None, **facts: object
    ) -> None:
        for file in files:
            record = {"key": _key(file, inputs), "code": code} | facts
            write_text(self._record(file), json.dumps(record))

    def facts(self, result: Path) -> dict[str, Any]:
        return _table(self._record(result))

    def clear(self) -> None:
        """All but the lock."""
        for own in self.root.iterdir():
            if own.is_dir() and not own.is_symlink():
                shutil.rmtree(own)
            elif own.name not in (LOCK, LEASE):
                own.unlink()

    def _has(self, file: Path, inputs: object, code: object) -> bool:
        if (question := json.dumps([str(file), inputs, code])) in self._whole:
            return True
        if not file.is_file():
            return False
        if facts := self.facts(file):
            # A record that names no code is from release 0.1, whose DNS is the first revision.
            whole = (facts.get("key"), facts.get("code", 1)) == (_key(file, inputs), code)
        else:
            whole = self.trusts_names and _can_be_read(file)
        if whole:
            self._whole.add(question)
        return whole

    def _record(self, result: Path) -> Path:
        return self.root / STAGES / f"{result.relative_to(self.root)}.json"


@contextmanager
def work_folder(folder: PathLike | None) -> Iterator[Store]:
    """Locked. Without a name it is temporary; with one, it goes only if it is left empty."""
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


def _table(file: Path) -> dict[str, Any]:
    """Empty, if it is missing or damaged."""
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
