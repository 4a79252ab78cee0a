"""A cell's finite elements, on dolfinx. Coordinates are scaled to a cell of size one."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, Self

from rve.dns.fem import compat  # isort: skip

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_matrix, identity, kron

from dmn.base.errors import InputError
from dmn.base.physics import Array, Physics
from rve.cells.cell import Cell
from rve.cells.mortar import periodic_basis
from rve.dns.fem.dilatation import Projection, VolumeTerms
from rve.dns.fem.folding import Folding
from rve.dns.fem.forms import ElementForces, as_strain, gradient_above_mean, quadrature_fields
from rve.dns.fem.linear_solvers.cholesky import Cholesky
from rve.dns.fem.linear_solvers.multigrid import Multigrid
from rve.dns.fem.linear_solvers.two_level import TwoLevel
from rve.dns.locking import SHRUNK, Averaged, averaged_elements, has_plain_voxels
from rve.dns.operator import SMALL
from rve.dns.orientation import Orientation

DIRECT_LIMITS = {
    (2, False): 4_000_000,
    (2, True): 4_000_000,
    (3, False): 30_000,
    (3, True): 120_000,
}
"""Beyond this many unknowns multigrid takes over. The key is the dimension, and whether the problem
is hard for multigrid: of degree 2, nonlinear or nearly incompressible."""


class Discretization:
    """A cell's mesh and forms. Fields have a row for each quadrature point.

    The elements of the `averaged` phases take their mean dilatation. At small strain B includes
    that; at finite strain it is not linear, and is left to `FBar`. A 2D cell with a 3D `physics` is
    the cross-section of one that does not vary along z.
    """

    def __init__(
        self,
        cell: Cell,
        physics: Physics,
        degree: int | None,
        averaged: Averaged = (),
        shrunk: float = SHRUNK,
    ) -> None:
        degree = cell.chosen_degree(degree)
        if degree not in (1, 2):
            raise InputError(f"the degree must be 1 or 2, not {degree}")
        self.cell, self.degree, self.length = cell, degree, (cell.upper - cell.lower).max()
        self.physics, isochoric = physics, any(averaged)
        # Voxels avoid locking by shrunk Gauss points, to match the FFT solver, which has only that.
        self._shrunk = shrunk * (isochoric and physics.finite and has_plain_voxels(cell, degree))
        shape, extent = cell.element.shape, (cell.upper - cell.lower) / self.length
        points = (cell.points - cell.lower) / self.length
        self._mesh = compat.create_mesh(points, cell.elements, cell.element)
        self.element_order = np.array(self._mesh.topology.original_cell_index)
        displacements = compat.vector_space(self._mesh, shape, degree, physics.unknowns)
        self._u = fem.Function(displacements)

        self._density = 1 / extent.prod()
        self._rule = _quadrature_degree(cell, degree)
        self._compile(displacements, physics)
        self.element = self.element_order.repeat(len(self.weights) // len(cell.elements))
        self.phase = cell.element_phase[self.element]
        self._average(averaged)
        self.orientation = Orientation(cell.axes, self.element, physics)
        places = displacements.tabulate_dof_coordinates()[:, : cell.dim]
        extra = physics.dim - cell.dim
        basis, self._free = periodic_basis(cell, cell.lower + self.length * places, degree)
        places, lower = np.pad(places, ((0, 0), (0, extra))), np.pad(cell.lower, (0, extra))
        self.places = lower + self.length * places
        # The first free node is pinned against translation.
        self._expand = kron(basis[:, 1:], identity(physics.unknowns), "csr")
        self.size, self._contract = self._expand.shape[1], self._expand.T.tocsr()
        self._assembler = compat.Assembler(self._stiffness)
        self.unit_terms: dict[tuple[Any, ...], Array] = {}
        """`MeshRelaxation` caches here what it assembles for unit entries of the stiffness."""
        self.solver: Cholesky | Multigrid
        self._fold: Callable[[Array], Array]
        if self.size > DIRECT_LIMITS[cell.dim, degree > 1 or isochoric or physics.finite]:
            self._fold, self.entries = np.asarray, self._assembler.entries
            self.solver = Multigrid(self._assembler.sparse, self._expand, places[self._free[1:]])
        else:
            self._fold = folding = Folding(self._assembler, self._expand)
            self.entries = len(folding.columns)
            self.solver = Cholesky(folding.starts, folding.columns)

    @property
    def locks(self) -> bool:
        if self.degree == 2 or (self.cell.is_image and self.physics.finite):
            return False
        return self.cell.element.simplex or not any(self.averaged)

    def with_averaged(self, averaged: Averaged) -> Self:
        """At small strain: the same mesh and solver, with other phases averaged."""
        other = copy(self)
        other._average(averaged)
        return other

    def strain(self, u: Array) -> Array:
        """B u"""
        self._u.x.array[:] = self._expand @ u
        strain = compat.evaluate(self._strain, self._mesh).reshape(len(self.weights), -1)
        return self._with_mean_trace(strain)

    def force(self, stress: Array) -> Array:
        """∫ Bᵀ σ"""
        self._stress.x.array[:] = self._with_mean_trace(stress).ravel()
        return self._contract @ fem.assemble_vector(self._force).array

    @property
    def has_two_levels(self) -> bool:
        """Whether `solve_elastic` is faster with a tolerance."""
        quadratic_solid = self.cell.dim == self.physics.unknowns == 3 and self.degree == 2
        return quadratic_solid and self.size > SMALL

    def solve_elastic(
        self, matrix: Array, loads: Array, tolerance: float = 0
    ) -> tuple[Array, Array]:
        """The solutions, and the loads' work on them. A `tolerance` needs `has_two_levels`."""
        if tolerance:
            solver = TwoLevel(self.solver.sparse(matrix), self._interpolation)
            if found := solver.solve(loads, tolerance):
                # Adding the residuals' work makes the error second order in the solutions' error.
                return found[0], (loads + found[1]).T @ found[0]
        self.solver.factorize(matrix)
        solutions = self.solver.solve(loads)
        return solutions, loads.T @ solutions

    def matrix(self, tangent: Array, volume: VolumeTerms | None = None) -> Array:
        """∫ Bᵀ C B for C (points, m, m), as the entries that `solver` takes. They are linear in C.

        At finite strain, `volume` has the rest of the tangent.
        """
        if self.projection and volume is None:
            tangent, volume = self.projection.split(tangent, self.physics)
        self._tangent.x.array[:] = tangent.ravel()
        values = self._assembler.values()
        if self.projection and volume:
            factors = self.projection.factors(volume, self._element_forces)
            nodes = compat.element_nodes(self._u.function_space)
            self._assembler.add_products(values, nodes, *factors)
        return self._fold(values)

    def nodal_values(self, u: Array) -> Array:
        self._u.x.array[:] = self._expand @ u
        expression = compat.compile_expression(self._u, self.cell.element.reference_nodes)
        values = np.empty((len(self.cell.points), self.physics.unknowns))
        nodes = self.cell.elements[self.element_order].ravel()
        values[nodes] = compat.evaluate(expression, self._mesh).reshape(len(nodes), -1)
        return self.length * values

    def to_places(self, u: Array) -> Array:
        return self.length * (self._expand @ u).reshape(len(self.places), -1)

    def from_places(self, values: Array) -> Array:
        return (values[self._free[1:]] - values[self._free[0]]).ravel() / self.length

    def element_means(self, values: Array) -> Array:
        weights = self.weights.reshape(len(self.element_order), -1)
        sums = np.einsum("eq,eqi->ei", weights, values.reshape(*weights.shape, values.shape[1]))
        return (sums / weights.sum(axis=1, keepdims=True))[np.argsort(self.element_order)]

    @cached_property
    def _interpolation(self) -> csr_matrix:
        """Interpolates the unknowns of first-order elements to those of this mesh."""
        corners, spread = compat.corner_interpolation(self._u.function_space, self.cell.element)
        nodes = spread[self._free] @ periodic_basis(self.cell, self.places[corners], 1)[0]
        # Drop the coarse unknowns that would move the pinned node.
        kept = np.flatnonzero(abs(nodes[:1]).toarray()[0] < 1e-9)
        return kron(nodes[1:][:, kept], identity(self.cell.dim), "csr")

    def _average(self, averaged: Averaged) -> None:
        element, count = self.cell.element, self.cell.element_count
        self.averaged = averaged or (False,) * len(self.cell.phases)
        self.projection: Projection | None = None
        if self.degree == 1 and element.simplex and element.order == 1:
            # A linear simplex has a uniform strain already.
            self.averaged = (False,) * len(self.averaged)
        if any(self.averaged) and not self._shrunk:
            self.projection = Projection(
                self.weights.reshape(count, -1),
                compat.quadrature_rule(element.shape, self._rule)[0],
                averaged_elements(self.cell, self.averaged)[self.element_order],
                linear=self.degree == 2 and not element.simplex,
            )

    def _with_mean_trace(self, tensors: Array) -> Array:
        if self.projection is None or self.physics.finite:
            return tensors
        return self.projection.with_mean_trace(tensors, self.physics)

    @cached_property
    def _element_forces(self) -> ElementForces:
        return ElementForces(self._mesh, self.degree, self._rule, self.physics, self._density)

    def _compile(self, displacements: Any, physics: Physics) -> None:
        def strain(u: Any) -> Any:
            gradient = ufl.grad(u)
            if self._shrunk:
                offset = ufl.SpatialCoordinate(self._mesh) - centres
                gradient -= removed * gradient_above_mean(u, offset)
            return as_strain(gradient, physics)

        shape, m, rule = self.cell.element.shape, physics.size, self._rule
        if self._shrunk:
            removed = fem.Constant(self._mesh, np.float64(1 - self._shrunk))
            centres = fem.Function(compat.vector_space(self._mesh, shape, 0, physics.dim))
            centres.interpolate(lambda x: x[: physics.dim])
        self._stress, self._tangent, C, dx = quadrature_fields(self._mesh, shape, rule, m)
        trial, test = ufl.TrialFunction(displacements), ufl.TestFunction(displacements)
        scale = fem.Constant(self._mesh, np.float64(self._density))
        self._force = compat.compile_form(scale * ufl.dot(self._stress, strain(test)) * dx)
        self._stiffness = compat.compile_form(scale * ufl.dot(C * strain(trial), strain(test)) * dx)
        points = compat.quadrature_rule(shape, rule)[0]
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
