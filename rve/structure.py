"""A network as the material at every quadrature point of a dolfinx problem."""

from collections.abc import Sequence
from typing import Any

from rve.dns.fem import compat  # isort: skip

import numpy as np
import ufl
from dolfinx import fem

from dmn.base.errors import InputError, SolveError
from dmn.base.physics import Array
from dmn.data.parts.microstructure import Microstructure
from dmn.online.composite import Composite
from rve.dns.fem.forms import as_strain, quadrature_fields
from rve.mpi import MPI


class QuadratureMaterial:
    """A composite on the mesh of the displacement `u`, or on its local `cells` only.

    `residual` and `jacobian` are UFL forms of the internal forces. `update` computes them for the
    present `u`, and `commit` accepts that as the end of a step. `orientations` holds the cell's
    axes, once or for each of the cells, and a family's `microstructure` is given likewise. Any
    `elements` in it number the cells that the mesh was made from, starting at one.
    """

    def __init__(
        self,
        composite: Composite,
        u: Any,
        quadrature_degree: int = 2,
        *,
        cells: Array | None = None,
        orientations: Array | None = None,
        microstructure: Microstructure | None = None,
    ) -> None:
        self.composite, self._mesh, physics = composite, u.function_space.mesh, composite.notation
        shape = self._mesh.topology.cell_type.name
        fields = quadrature_fields(self._mesh, shape, quadrature_degree, physics.size)
        self._stress, self._tangent, C, dx = fields
        trial, test = ufl.TrialFunction(u.function_space), ufl.TestFunction(u.function_space)
        virtual = as_strain(ufl.grad(test), physics)
        self.residual = ufl.dot(self._stress, virtual) * dx
        self.jacobian = ufl.dot(C * as_strain(ufl.grad(trial), physics), virtual) * dx

        points = compat.quadrature_points(shape, quadrature_degree)
        self._gradient = fem.Expression(as_strain(ufl.grad(u), physics), points)
        self._layout = -1, len(points), physics.size
        self._cells = np.arange(len(self.stress)) if cells is None else np.asarray(cells)
        if orientations is not None and np.ndim(orientations) == 3:
            orientations = np.repeat(orientations, len(points), axis=0)
        if microstructure is not None:
            microstructure = self._at_points(microstructure, len(points))
        count = len(self._cells) * len(points)
        self.state = self._trial = composite.initial_state(count, orientations, microstructure)

    @property
    def stress(self) -> Array:
        """(local cells, points, m), in the composite's notation."""
        return self._stress.x.array.reshape(self._layout)

    def update(self, **options: Any) -> None:
        """Collective. `options` go to `Composite.update`; a failure is raised on every rank."""
        _, points, m = self._layout
        gradient = compat.evaluate(self._gradient, self._mesh).reshape(self._layout)[self._cells]
        strain = gradient.reshape(-1, m) + self.composite.notation.undeformed
        stress, tangent, trial = self.composite.update(strain, self.state, strict=False, **options)
        if failed := self._mesh.comm.allreduce(int(np.sum(~trial.converged))):
            raise SolveError(f"{failed} quadrature points did not converge; take a smaller step")
        self._trial, self.stress[self._cells] = trial, stress.reshape(self._layout)
        shape = -1, points, m, m
        self._tangent.x.array.reshape(shape)[self._cells] = tangent.reshape(shape)

    def commit(self) -> None:
        self.state = self._trial

    def _at_points(self, given: Microstructure, points: int) -> Microstructure:
        """The microstructure at each point. An error in one rank's cells is raised on all."""
        rows, message = np.arange(len(given)), ""
        try:
            if given.elements is not None:
                numbers = np.asarray(self._mesh.topology.original_cell_index)[self._cells]
                rows = given.rows_of(1 + numbers)
            elif len(given) not in (1, len(self._cells)):
                count = len(self._cells)
                raise InputError(f"give the microstructure once, or for each of the {count} cells")
            if self.composite.family:
                self.composite.family.inputs(given.take(rows))
        except InputError as error:
            message = str(error)
        for first in filter(None, self._mesh.comm.allgather(message)):
            raise InputError(first)
        return given.take(np.broadcast_to(rows, len(self._cells)).repeat(points))


class DisplacementSolver:
    """Newton's method for materials that are loaded by prescribed displacements.

    `supports` are index arrays into `u.x.array`, such as `support` gives.
    """

    def __init__(
        self, materials: Sequence[QuadratureMaterial], u: Any, supports: Sequence[Array]
    ) -> None:
        self._materials, self._u, self._supports = materials, u, supports
        space = u.function_space
        self._step, self._imposed = fem.Function(space), fem.Function(space)
        self._residual = sum(material.residual for material in materials)
        jacobian = sum(material.jacobian for material in materials)
        self._forces = fem.form(self._residual)
        fixed = np.unique(np.concatenate(supports)).astype(np.int32)
        # A pair of index arrays is how dolfinx takes single components of a function.
        condition = fem.dirichletbc(self._imposed, [fixed, fixed], space)
        symmetric = all(material.composite.symmetric for material in materials)
        self._problem = compat.linear_problem(
            jacobian, -self._residual, [condition], self._step, symmetric
        )

    def solve(
        self, displacements: Sequence[float], tolerance: float = 1e-9, **options: Any
    ) -> list[float]:
        """Move the supports as given, and commit. Returns the corrections' relative sizes."""
        u, comm = self._u.x.array, self._u.function_space.mesh.comm
        sizes: list[float] = []
        start = u.copy()
        try:
            for _ in range(30):
                for material in self._materials:
                    material.update(**options)
                if sizes and sizes[-1] < tolerance:
                    for material in self._materials:
                        material.commit()
                    return sizes
                for dofs, value in zip(self._supports, displacements, strict=True):
                    self._imposed.x.array[dofs] = value - u[dofs]
                self._problem.solve()
                u += self._step.x.array
                step = comm.allreduce(np.abs(self._step.x.array).max(initial=0), MPI.MAX)
                size = comm.allreduce(np.abs(np.concatenate([u, start])).max(initial=0), MPI.MAX)
                sizes.append(float(step / (size or 1)))
                if not np.isfinite(sizes[-1]):
                    break
            raise SolveError("the structure found no equilibrium; take a smaller step")
        except SolveError:
            u[:] = start
            raise

    def reaction(self, support: int) -> float:
        """The total force on one support."""
        forces = fem.assemble_vector(self._forces).array
        # Ghost entries hold this rank's share of other ranks' forces, so all entries count.
        local = forces[self._supports[support]].sum()
        return float(self._u.function_space.mesh.comm.allreduce(local))


def displacement_space(mesh: Any, degree: int = 2) -> Any:
    """Vector Lagrange elements, on any supported release of dolfinx."""
    return compat.vector_space(mesh, mesh.topology.cell_type.name, degree, mesh.geometry.dim)


def support(u: Any, axis: int, position: float, component: int) -> Array:
    """The entries of `u.x.array` for one component, on the plane x[axis] = position."""
    coordinates = u.function_space.tabulate_dof_coordinates()
    extent = u.function_space.mesh.comm.allreduce(np.abs(coordinates).max(initial=0), MPI.MAX)
    nodes = np.flatnonzero(np.abs(coordinates[:, axis] - position) < 1e-9 * extent)
    return nodes * len(u) + component
