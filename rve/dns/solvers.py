"""Choosing the solver: FFT for images, and finite elements for meshes and where FFT fails."""

import warnings
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from typing import TypeVar

from dmn.base.errors import InputError, SolveError, unknown_name
from dmn.base.physics import Physics
from rve.cells.cell import Cell
from rve.cells.composite_voxels import PLAIN_VOXELS
from rve.dns.locking import SHRUNK, Averaged
from rve.dns.operator import CellOperator, Unconverged
from rve.machine import check_memory, free_memory

SOLVERS = ("auto", "fem", "fft")
_FEM_BYTES = {2: 3_000, 3: 20_000}
"""The least memory that finite elements need for a pixel and for a voxel."""
Result = TypeVar("Result")


def chosen_solver(cell: Cell, degree: int | None, solver: str) -> str:
    """What "auto" stands for, or else `solver` itself if it can take the cell."""
    if solver not in SOLVERS:
        raise unknown_name("solver", solver, SOLVERS)
    if cell.composite_voxels and (degree not in (None, 0) or solver == "fem"):
        raise InputError(f"composite voxels have degree 0 and the FFT solver; {PLAIN_VOXELS}")
    if degree == 0 and (solver == "fem" or cell.grid is None):
        raise InputError("degree 0 is for an image and the FFT solver; the degree must be 1 or 2")
    if solver == "fem":
        return solver
    if cell.grid is not None and degree in (None, 0, 1):
        return "fft"
    if solver == "auto":
        return "fem"
    cause = "has only degrees 0 and 1" if cell.grid else "needs an image, and this cell is a mesh"
    raise InputError(f"the FFT solver {cause}; use --solver fem")


def versions(solver: str) -> dict[str, str]:
    """The versions of the packages that this solver's results depend on."""
    ours = {"deep-material-network": version("deep-material-network")}
    if solver == "fft":
        return ours | {name: version(name) for name in ("numba", "scipy")}
    from rve.dns.fem.compat import VERSIONS

    return ours | VERSIONS


def operator(
    cell: Cell,
    physics: Physics,
    degree: int | None,
    averaged: Averaged,
    solver: str,
    shrunk: float = SHRUNK,
) -> CellOperator:
    """Each operator is imported only when it is chosen, so that images need no dolfinx."""
    if solver == "fft":
        from rve.dns.fft.voxels import Voxels

        return Voxels(cell, physics, any(averaged), cell.chosen_degree(degree) == 0, shrunk)
    from rve.dns.fem.meshed import Meshed
    from rve.dns.fem.prismatic import Prismatic, is_prismatic

    if is_prismatic(cell, degree):
        return Prismatic(cell, physics, averaged)
    if cell.is_image:
        needed = _FEM_BYTES[cell.dim] * cell.element_count
        advice = "use --solver fft at degree 1, or --coarsen"
        check_memory(needed, "solving this image as a mesh", advice)
    return Meshed(cell, physics, degree, averaged, shrunk)


def with_fallback(
    cell: Cell, degree: int | None, solver: str, work: Callable[[str], Result]
) -> Result:
    """Do `work` with the chosen solver. If "auto" chose FFT and that fails, warn and use FEM."""
    chosen = chosen_solver(cell, degree, solver)
    try:
        return work(chosen)
    except Unconverged as error:
        if cell.composite_voxels:
            raise Unconverged(f"{error}; {PLAIN_VOXELS}", error.curve) from None
        if degree == 0:
            advice = "At degree 0 a voxel hardly resists bending; use --degree 1"
            raise Unconverged(f"{error}. {advice}", error.curve) from None
        if (solver, chosen) != ("auto", "fft"):
            raise
        if find_spec("dolfinx") is None:
            advice = "With dolfinx, --solver fem may do it"
            raise SolveError(f"{error}. {advice}", error.curve) from None
        if 2 * _FEM_BYTES[cell.dim] * cell.element_count > free_memory():
            raise SolveError(f"{error}. Coarsened, --solver fem may do it", error.curve) from None
        warnings.warn(f"{error}. Using finite elements instead", stacklevel=3)
    return work("fem")
