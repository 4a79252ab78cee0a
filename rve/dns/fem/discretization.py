"""A cell's finite elements, on dolfinx. Coordinates are scaled to a cell of size one."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from rve.dns.fem import compat  # isort: skip

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_matrix, identity, kron

from dmn.base.errors import InputError
from dmn.base.notation import Array, Notation
from rve.cells.cell import Cell
from rve.cells.mortar import periodic_basis
from rve.dns.fem.cholesky import Cholesky
from rve.dns.fem.folding import Folding
from rve.dns.fem.forms import as_strain, gradient_above_mean, quadrature_fields
from rve.dns.fem.multigrid import Multigrid
from rve.dns.fem.two_level import TwoLevel
from rve.dns.locking import SHRUNK, has_plain_voxels
from rve.dns.operator import SMALL
from rve.dns.orientation import Orientation

DIRECT_LIMITS = {
    (2, False): 4_000_000,
    (2, True): 4_000_000,
    (3, False): 30_000,
    (3, True): 120_000,
}
"""Beyond this many unknowns multigrid takes over, by dimension and by whether the problem is hard
for it: of degree 2, nonlinear or nearly incompressible."""


class Discretization:
    """Fields have a row for each quadrature point.

    For `isochoric` flow or rubber, voxels are relieved of locking.
    """

    def __init__(
        self, cell: Cell, space: Notation, degree: int | None, isochoric: bool = False
    ) -> None:
        degree = cell.chosen_degree(degree)
        if degree not in (1, 2):
            raise InputError(f"the degree must be 1 or 2, not {degree}")
        self.cell, self.degree, self.length = cell, degree, (cell.upper - cell.lower).max()
        self.relieved = isochoric and has_plain_voxels(cell, degree)
        self.locks, self.space = (
            degree == 1 and not (self.relieved or (cell.is_image and space.finite)),
            space,
        )
        self.may_lock = isochoric and not has_plain_voxels(cell, degree)
        shape, extent = cell.element.shape, (cell.upper - cell.lower) / self.length
        points = (cell.points - cell.lower) / self.length
        self._mesh = compat.create_mesh(points, cell.elements, cell.element)
        self.element_order = np.array(self._mesh.topology.original_cell_index)
        displacements = compat.vector_space(self._mesh, shape, degree)
        self._u = fem.Function(displacements)

        self._density = 1 / extent.prod()
        self._compile(displacements, space, _quadrature_degree(cell, degree))
        self.element = self.element_order.repeat(len(self.weights) // len(cell.elements))
        self.phase = cell.element_phase[self.element]
        self.orientation = Orientation(cell.axes, self.element, space)
        places = displacements.tabulate_dof_coordinates()[:, : cell.dim]
        self.places = cell.lower + self.length * places
        basis, self._free = periodic_basis(cell, self.places, degree)
        # The first free node is pinned against translation.
        self._expand = kron(basis[:, 1:], identity(cell.dim), "csr")
        self.size, self._contract = self._expand.shape[1], self._expand.T.tocsr()
        self._assembler = compat.Assembler(self._stiffness)
        self.solver: Cholesky | Multigrid
        self._fold: Callable[[Array], Array]
        if self.size > DIRECT_LIMITS[cell.dim, degree > 1 or isochoric or space.finite]:
            self._fold, self.entries = np.asarray, self._assembler.entries
            self.solver = Multigrid(self._assembler.sparse, self._expand, places[self._free[1:]])
        else:
            self._fold = folding = Folding(self._assembler, self._expand)
            self.entries, self.solver = (
                len(folding.columns),
                Cholesky(folding.starts, folding.columns),
            )

    def strain(self, u: Array) -> Array:
        """B u"""
        self._u.x.array[:] = self._expand @ u
        return compat.evaluate(self._strain, self._mesh).reshape(len(self.weights), -1)

    def force(self, stress: Array) -> Array:
        """∫ Bᵀ σ"""
        self._stress.x.array[:] = stress.ravel()
        return self._contract @ fem.assemble_vector(self._force).array

    def linearize(self, tangent: Array) -> Cholesky | Multigrid:
        """The solver of ∫ Bᵀ C B, for C (points, m, m). It holds until the next one."""
        self.solver.factorize(self.matrix(tangent))
        return self.solver

    @property
    def has_two_levels(self) -> bool:
        """Whether `solve_elastic` is faster with a tolerance."""
        return (self.cell.dim, self.degree) == (3, 2) and self.size > SMALL

    def solve_elastic(
        self, matrix: Array, loads: Array, tolerance: float = 0
    ) -> tuple[Array, Array]:
        """The solutions, and the loads' work on them. A `tolerance` needs two levels."""
        if tolerance:
            solver = TwoLevel(self.solver.sparse(matrix), self._interpolation)
            if found := solver.solve(loads, tolerance):
                # With the residuals' work, the error is the square of the solutions'.
                return found[0], (loads + found[1]).T @ found[0]
        self.solver.factorize(matrix)
        solutions = self.solver.solve(loads)
        return solutions, loads.T @ solutions

    def matrix_of_centres(self, bulk: Array) -> Array:
        """That of a bulk modulus (phases,) which acts at each element's centre only."""
        moduli, _, _, dx = quadrature_fields(self._mesh, self.cell.element.shape, 1, self.cell.dim)
        own = bulk[self.cell.element_phase[self.element_order]]
        moduli.x.array[:] = self._density * own.repeat(self.cell.dim)
        space = self._u.function_space
        form = moduli[0] * ufl.div(ufl.TrialFunction(space)) * ufl.div(ufl.TestFunction(space)) * dx
        return self._fold(compat.Assembler(compat.compile_form(form)).values())

    def matrix(self, tangent: Array) -> Array:
        """∫ Bᵀ C B, as the entries that `solver` takes, which are linear in C."""
        self._tangent.x.array[:] = tangent.ravel()
        return self._fold(self._assembler.values())

    def nodal_values(self, u: Array) -> Array:
        self._u.x.array[:] = self._expand @ u
        expression = compat.compile_expression(self._u, self.cell.element.reference_nodes)
        values = np.empty_like(self.cell.points)
        nodes = self.cell.elements[self.element_order].ravel()
        values[nodes] = compat.evaluate(expression, self._mesh).reshape(len(nodes), -1)
        return self.length * values

    def to_places(self, u: Array) -> Array:
        return self.length * (self._expand @ u).reshape(self.places.shape)

    def from_places(self, values: Array) -> Array:
        return (values[self._free[1:]] - values[self._free[0]]).ravel() / self.length

    def element_means(self, values: Array) -> Array:
        weights = self.weights.reshape(len(self.element_order), -1)
        sums = np.einsum("eq,eqi->ei", weights, values.reshape(*weights.shape, values.shape[1]))
        return (sums / weights.sum(axis=1, keepdims=True))[np.argsort(self.element_order)]

    @cached_property
    def _interpolation(self) -> csr_matrix:
        """From the unknowns of first-order elements to the unknowns."""
        corners, spread = compat.corner_interpolation(self._u.function_space, self.cell.element)
        nodes = spread[self._free] @ periodic_basis(self.cell, self.places[corners], 1)[0]
        # What would move the pinned node goes.
        kept = np.flatnonzero(abs(nodes[:1]).toarray()[0] < 1e-9)
        return kron(nodes[1:][:, kept], identity(self.cell.dim), "csr")

    def _compile(self, displacements: Any, space: Notation, rule: int) -> None:
        def strain(u: Any) -> Any:
            full = as_strain(ufl.grad(u), space)
            if not self.relieved:
                return full
            excess = gradient_above_mean(u, ufl.SpatialCoordinate(self._mesh) - centres)
            if space.finite:
                return full - (1 - SHRUNK) * as_strain(excess, space)
            return full - ufl.tr(excess) * ufl.as_vector((space.identity / space.dim).tolist())

        shape, m = self.cell.element.shape, space.size
        if self.relieved:
            centres = fem.Function(compat.vector_space(self._mesh, shape, 0))
            centres.interpolate(lambda x: x[: space.dim])
        self._stress, self._tangent, C, dx = quadrature_fields(self._mesh, shape, rule, m)
        trial, test = ufl.TrialFunction(displacements), ufl.TestFunction(displacements)
        scale = fem.Constant(self._mesh, np.float64(self._density))
        self._force = compat.compile_form(scale * ufl.dot(self._stress, strain(test)) * dx)
        self._stiffness = compat.compile_form(scale * ufl.dot(C * strain(trial), strain(test)) * dx)
        points = compat.quadrature_points(shape, rule)
        self._strain = compat.compile_expression(strain(self._u), points)
        volumes = compat.compile_form(scale * ufl.TestFunction(self._stress.function_space)[0] * dx)
        self.weights = fem.assemble_vector(volumes).array[::m].copy()


def _quadrature_degree(cell: Cell, degree: int) -> int:
    """Exact for a straight simplex's or a parallelogram's stiffness, and for any uniform strain."""
    element = cell.element
    if not element.simplex:
        return max(2 * degree, (2 * element.order + degree - 1) * (cell.dim == 3))
    if element.order == 2 and cell.dim == 3:
        nodes, places = cell.points[cell.elements], element.reference_nodes
        straight = np.column_stack([1 - places.sum(axis=1), places]) @ nodes[:, :4]
        # The rule of degree 3 has a negative weight.
        if np.abs(nodes - straight).max() > 1e-6 * (cell.upper - cell.lower).max():
            return 4
    return max(degree, element.order)
