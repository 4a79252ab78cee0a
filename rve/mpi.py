"""Starting MPI. Import it from here: it must start before dolfinx or PETSc does."""

import os

# UCX can fail at start-up where it finds a network device that it may not use.
if not any(name.startswith(("SLURM_", "PBS_")) for name in os.environ):
    os.environ.setdefault("UCX_TLS", "self,sm,tcp")
# Open MPI would otherwise start a daemon for every serial run.
os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
# PETSc would turn a closed pipe or a scheduler's signal into a crash report.
os.environ.setdefault("PETSC_OPTIONS", "-no_signal_handler")

import mpi4py

# MPI aborts if it cannot talk to its launcher. Starting it as a lone process lets us report that.
_START_LATER = mpi4py.rc.initialize and any(name.startswith("PMI") for name in os.environ)
if _START_LATER:
    mpi4py.rc(initialize=False, finalize=True)

from mpi4py import MPI  # noqa: E402


def _foreign_prefixes() -> tuple[str, ...]:
    """The prefixes of the variables by which a launcher offers an interface that this MPI lacks."""
    vendor = MPI.get_vendor()[0]
    if vendor == "MPICH" and "pmix" not in MPI.Get_library_version().lower():
        return ("PMIX_",)
    # Open MPI assumes that PMIx is available if it sees Slurm's variables.
    return ("SLURM_",) if vendor == "Open MPI" and "PMIX_RANK" not in os.environ else ()


if _START_LATER and not MPI.Is_initialized():
    _names = [name for name in os.environ if name.startswith(_foreign_prefixes())]
    _hidden = {name: os.environ.pop(name) for name in _names}
    MPI.Init_thread()
    os.environ.update(_hidden)

__all__ = ["MPI"]
