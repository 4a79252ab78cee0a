"""Starting the current command again on several MPI ranks."""

import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from dmn.base.errors import InputError
from dmn.cli import RANK_VARIABLES


def mpi_command(ranks: int) -> list[str]:
    """The launcher and its arguments. The environment's own `mpiexec` matches its MPI library."""
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if launcher is None:
        raise InputError("--jobs needs mpiexec, which is not on the PATH; install MPI, or use 1")
    if Path(launcher).resolve().name.startswith(("orterun", "mpirun")):
        return [launcher, "--allow-run-as-root", "--oversubscribe", "-n", str(ranks)]
    return [launcher, "-n", str(ranks)]


def relaunch(ranks: int) -> None:
    """Replace this process, so that signals reach the launcher. Under one, it does nothing."""
    if ranks > 1 and not any(name in os.environ for name in RANK_VARIABLES):
        if find_spec("mpi4py") is None:
            raise ModuleNotFoundError(name="mpi4py")
        command = [*mpi_command(ranks), sys.executable, "-m", "rve", *sys.argv[1:]]
        os.execve(command[0], command, {"OMP_NUM_THREADS": "1"} | dict(os.environ))
