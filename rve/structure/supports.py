"""A part's displacement, and the entries of it that are held."""

from collections.abc import Callable
from typing import Any

from rve.dns.fem import compat  # isort: skip

import numpy as np

from dmn.base.physics import Array
from rve.mpi import MPI


def displacement_space(mesh: Any, degree: int = 2) -> Any:
    """Vector Lagrange elements, on any supported release of dolfinx."""
    return compat.vector_space(mesh, mesh.topology.cell_type.name, degree, mesh.geometry.dim)


def support(u: Any, axis: int, position: float, component: int) -> Array:
    """The entries of `u.x.array` for one component, on the plane x[axis] = position."""
    coordinates = u.function_space.tabulate_dof_coordinates()
    extent = u.function_space.mesh.comm.allreduce(np.abs(coordinates).max(initial=0), MPI.MAX)
    return support_where(u, lambda x: np.abs(x[axis] - position) < 1e-9 * extent, component)


def support_where(u: Any, marks: Callable[[Array], Array], component: int) -> Array:
    """Those at the nodes for which `marks` is true. It is given their coordinates (3, nodes)."""
    nodes = np.flatnonzero(marks(u.function_space.tabulate_dof_coordinates().T))
    return nodes * len(u) + component
