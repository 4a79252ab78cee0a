"""Independent jobs on MPI ranks.

A rank claims a job by creating a file, so none of them waits to hand out work. Errors are
gathered and raised on every rank, so that none is left waiting. Without mpi4py there is one rank.
"""

import shutil
import signal
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from dmn.base.console import Progress, no_progress, progress_bar
from dmn.base.cores import whole_number
from dmn.base.errors import InputError
from rve.slurm import SLURM_WITHOUT_MPI, is_slurm_task

if find_spec("mpi4py"):
    from rve.mpi import MPI
else:
    MPI = None

Result = TypeVar("Result")
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_RANK, _SIZE = (MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size) if MPI else (0, 1)

# A rank that unwound on Ctrl-C would leave the others waiting; one that dies ends them all.
if _SIZE > 1 and threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def is_root() -> bool:
    return bool(_RANK == 0)


def root_bar(title: str) -> AbstractContextManager[Progress]:
    return progress_bar(title) if is_root() else nullcontext(no_progress)


def foreign_launcher() -> str | None:
    """An error message, if a launcher started several processes that MPI has not joined."""
    if _SIZE > 1:
        return None
    if MPI and is_slurm_task():
        return SLURM_WITHOUT_MPI
    thresholds = dict.fromkeys(SIZE_VARIABLES, 2) | {"PMIX_RANK": 1}
    found = [name for name, count in thresholds.items() if whole_number(name) >= count]
    if not (found or is_slurm_task()):
        return None
    if not MPI:
        return (
            "mpi4py is not installed, so every process of the launcher would do all the work; "
            "install it, or run the command alone"
        )
    launcher = {"OMPI": "Open MPI", "PMI": "MPICH, Intel MPI or Slurm", "PMIX": "Slurm or Open MPI"}
    library, release = MPI.get_vendor()
    return (
        f"the launcher is from another MPI ({launcher[found[0].partition('_')[0]]}, by its "
        f"{found[0]}) than mpi4py's {library} {'.'.join(map(str, release))}, so every process is "
        "rank 0 and would do all the work; use --jobs, or the mpiexec of that library"
    )


def wait_for_all() -> None:
    """A blocking barrier would spin, and take a core from the ranks that still work."""
    if _SIZE == 1:
        return
    barrier = MPI.COMM_WORLD.Ibarrier()
    while not barrier.Test():
        time.sleep(0.005)


def on_root(function: Callable[[], Result]) -> Result:
    """Run on rank 0, and give every rank the result or the error."""
    result: Any = together(function if is_root() else lambda: None)
    shared: Result = MPI.COMM_WORLD.bcast(result) if _SIZE > 1 else result
    return shared


def together(function: Callable[[], Result]) -> Result:
    """Run on every rank. If any fails, all raise the same error."""
    failure: Exception | None = None
    try:
        result = function()
    except OSError as error:
        failure = InputError(f"{error.filename or 'the disk'}: {error.strerror or error}")
    except Exception as error:
        failure = error
    wait_for_all()
    failures = MPI.COMM_WORLD.allgather(failure) if _SIZE > 1 else [None]
    failures[_RANK] = failure
    for first in filter(None, failures):
        raise first
    return result


def run_jobs(
    jobs: Sequence[Callable[[], object]], folder: Path, progress: Progress = no_progress
) -> None:
    """Run each job once, on the first rank that is free. `folder` must be seen by all ranks."""
    if not jobs:
        return
    if cause := foreign_launcher():
        warnings.warn(cause, stacklevel=2)
    claims = folder / ".claims"
    stop = claims / "stop"

    def reset() -> None:
        shutil.rmtree(claims, ignore_errors=True)
        claims.mkdir(parents=True)
        (claims / "go").touch()

    def work() -> None:
        try:
            for index, job in enumerate(jobs):
                if stop.exists():
                    return
                try:
                    (claims / str(index)).touch(exist_ok=False)
                except FileExistsError:
                    continue
                if is_root():
                    progress(index, len(jobs))
                job()
        except Exception:
            # Renaming needs no space, so this works on a full disk too.
            with suppress(OSError):
                (claims / "go").rename(stop)
            raise

    on_root(reset)
    together(work)
    if is_root():
        shutil.rmtree(claims)
        progress(len(jobs), len(jobs))
