"""Running a command under an MPI launcher, or starting it again under one."""

import os
import shutil
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from dmn.base.console import RANK_VARIABLES, launcher_rank, note
from dmn.base.errors import InputError
from rve.slurm import SLURM_WITHOUT_MPI, is_slurm_task


def mpi_command(ranks: int) -> list[str]:
    """The launcher and its arguments. The environment's own `mpiexec` matches its MPI library."""
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if launcher is None:
        raise InputError("--jobs needs mpiexec, which is not on the PATH; install MPI, or use 1")
    if Path(launcher).resolve().name.startswith(("orterun", "prte", "mpirun")):
        # Open MPI would bind each rank to one core, and an image would lose its threads.
        options = "--allow-run-as-root", "--oversubscribe", "--bind-to", "none"
        return [launcher, *options, "-n", str(ranks)]
    return [launcher, "-n", str(ranks)]


def _launched() -> bool:
    return any(name in os.environ for name in RANK_VARIABLES)


def relaunch(ranks: int) -> None:
    """Replace this process by mpiexec, so that signals reach it. Under a launcher, do nothing."""
    if ranks > 1 and not _launched():
        if find_spec("mpi4py") is None:
            cause = "--jobs needs mpi4py; one process does the work, on all cores for an image"
            warnings.warn(cause, stacklevel=2)
            return
        command = [*mpi_command(ranks), sys.executable, "-m", "rve", *sys.argv[1:]]
        # OMP_NUM_THREADS stays as it is, so that an image gets the rank's share of the cores.
        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        if os.name == "nt":
            # Windows cannot replace a process, and would return at once.
            sys.exit(subprocess.call(command, env=one_thread | dict(os.environ)))
        os.execve(command[0], command, one_thread | dict(os.environ))


@contextmanager
def on_all_ranks(parallel: bool) -> Iterator[None]:
    """MPI and PETSc start and end on all ranks together, so idle ones must take part."""
    if not _launched():
        if parallel and is_slurm_task():
            raise InputError(SLURM_WITHOUT_MPI)
        yield
        return
    from rve.campaigns.ranks import SIZE_VARIABLES, foreign_launcher, wait_for_all

    if parallel and (cause := foreign_launcher()):
        # Without a count of the ranks, rank 0 cannot detect the problem, so rank 1 reports it.
        counts = *SIZE_VARIABLES, "SLURM_STEP_NUM_TASKS"
        if launcher_rank() == 1 and not any(name in os.environ for name in counts):
            note(f"error: {cause}")
        raise InputError(cause)
    if find_spec("dolfinx") and find_spec("petsc4py"):
        import_module("petsc4py.PETSc")
    try:
        yield
    finally:
        wait_for_all()
