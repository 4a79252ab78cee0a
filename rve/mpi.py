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

# A library that cannot talk to Open MPI's launcher aborts. Started alone, it can say so.
_START_LATER = "OMPI_COMM_WORLD_SIZE" in os.environ and mpi4py.rc.initialize
if _START_LATER:
    mpi4py.rc(initialize=False, finalize=True)

from mpi4py import MPI  # noqa: E402

if _START_LATER and not MPI.Is_initialized():
    if MPI.get_vendor()[0] == "MPICH" and "pmix" not in MPI.Get_library_version().lower():
        for name in [name for name in os.environ if name.startswith("PMIX_")]:
            del os.environ[name]
    MPI.Init_thread()

__all__ = ["MPI"]
