"""Starting MPI. Import it from here: it must start before dolfinx or PETSc does."""

import os

# UCX can fail at start-up where it finds a network device that it may not use.
if not any(name.startswith(("SLURM_", "PBS_")) for name in os.environ):
    os.environ.setdefault("UCX_TLS", "self,sm,tcp")
# Open MPI would otherwise start a daemon for every serial run.
os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
# PETSc would turn a closed pipe or a scheduler's signal into a crash report.
os.environ.setdefault("PETSC_OPTIONS", "-no_signal_handler")

from mpi4py import MPI

__all__ = ["MPI"]
