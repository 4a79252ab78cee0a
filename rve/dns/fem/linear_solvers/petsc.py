"""What both linear solvers need of PETSc."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rve.mpi  # noqa: F401  # isort: skip

from petsc4py import PETSc

from dmn.base.errors import OutOfMemory

_NO_MEMORY = 55


def out_of_memory(work: str) -> OutOfMemory:
    return OutOfMemory(
        f"out of memory in {work}; use a coarser cell, --degree 1, fewer --jobs, or a machine "
        "with more"
    )


@contextmanager
def naming_lack_of_memory(work: str) -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        if error.ierr != _NO_MEMORY:
            raise
        raise out_of_memory(work) from None


def destroy(handles: list[Any]) -> None:
    while handles:
        handles.pop(0).destroy()
