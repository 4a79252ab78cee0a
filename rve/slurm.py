"""Telling the tasks of `srun` from a batch script, without starting MPI."""

import os

from dmn.base.cores import whole_number

SLURM_WITHOUT_MPI = (
    "srun started several tasks that MPI cannot join, so each would do all the work; give srun "
    "--mpi=pmi2 for MPICH, which the wheels have, or --mpi=pmix for Open MPI, or start one task "
    "with --jobs. For tasks that are meant to be separate, unset SLURM_PROCID"
)


def is_slurm_task() -> bool:
    """Whether this process is one of several tasks that `srun` started."""
    # A batch script has SLURM_PROCID = 0 and SLURM_NTASKS too, but no job step.
    several = whole_number("SLURM_PROCID") > 0 or whole_number("SLURM_STEP_NUM_TASKS") > 1
    # An mpiexec may start its helpers by srun, whose variables its ranks then inherit.
    by_mpiexec = "OMPI_COMM_WORLD_SIZE" in os.environ or "MPI_LOCALNRANKS" in os.environ
    return several and "SLURM_PROCID" in os.environ and not by_mpiexec
