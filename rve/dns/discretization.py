"""The finite-element operators of a cell, for the periodic fluctuation u of the displacement.

The strain is ε = (mean strain) + B u. Coordinates are scaled to a cell of size one, and integrals
are divided by the whole cell's volume, holes included.
"""

from typing import Any

from rve.dns import compat  # isort: skip

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_matrix

from dmn.errors import InputError
from dmn.notation import Array, Notation
from rve.cell import Cell
from rve.dns.cholesky import Cholesky
from rve.dns.forms import gradient_vector, quadrature_fields
from rve.periodicity import fold


class Discretization:
    """Fields at quadrature points are arrays with a row for each point."""

    def __init__(
        self, cell: Cell, space: Notation, degree: int | None, inelastic: bool = False
    ) -> None:
        degree = cell.default_degree if degree is None else degree
        if degree not in (1, 2):
            raise InputError(f"the degree must be 1 or 2, not {degree}")
        self.cell, self.degree, self.length = cell, degree, (cell.upper - cell.lower).max()
        self.mean_dilatation = inelastic and cell.is_image and degree == 1 and not space.finite
        shape, extent = cell.element.shape, (cell.upper - cell.lower) / self.length
        points = (cell.points - cell.lower) / self.length
        self._mesh = compat.create_mesh(points, cell.elements, cell.element)
        self.element_order = np.array(self._mesh.topology.original_cell_index)
        displacements = compat.vector_space(self._mesh, shape, degree)
        self._u = fem.Function(displacements)

        # Exact for the stiffness of a straight triangle or a parallelogram.
        rule = 2 * degree if shape == "quadrilateral" else max(degree, cell.element.order)
        self._compile(displacements, space, rule, 1 / extent.prod())
        self.phase = np.repeat(
            cell.element_phase[self.element_order], len(self.weights) // len(cell.elements)
        )
        # The first node is pinned against translation: its unknowns get negative numbers.
        nodes = fold(displacements.tabulate_dof_coordinates()[:, : cell.dim], 0 * extent, extent)
        self._fold(((nodes[:, None] - 1) * cell.dim + np.arange(cell.dim)).ravel())

    def strain(self, u: Array) -> Array:
        """B u."""
        self._u.x.array[:] = self._expand @ u
        return compat.evaluate(self._strain, self._mesh).reshape(len(self.weights), -1)

    def force(self, stress: Array) -> Array:
        """∫ Bᵀ σ."""
        self._stress.x.array[:] = stress.ravel()
        return self._expand.T @ fem.assemble_vector(self._force).array

    def matrix(self, tangent: Array) -> Array:
        """∫ Bᵀ C B, as the entries of its upper triangle that `solver` takes."""
        self._tangent.x.array[:] = tangent.ravel()
        return self._gather @ self._assembler.values()

    def nodal_values(self, u: Array) -> Array:
        """The fluctuation at the cell's nodes, in the cell's units."""
        self._u.x.array[:] = self._expand @ u
        expression = compat.compile_expression(self._u, self.cell.element.reference_nodes)
        values = np.empty_like(self.cell.points)
        nodes = self.cell.elements[self.element_order].ravel()
        values[nodes] = compat.evaluate(expression, self._mesh).reshape(len(nodes), -1)
        return self.length * values

    def element_means(self, values: Array) -> Array:
        """Averages over each element, in the cell's order."""
        weights = self.weights.reshape(len(self.element_order), -1)
        sums = np.einsum("eq,eqi->ei", weights, values.reshape(*weights.shape, values.shape[1]))
        return (sums / weights.sum(axis=1, keepdims=True))[np.argsort(self.element_order)]

    def _compile(self, displacements: Any, space: Notation, rule: int, density: float) -> None:
        def strain(u: Any) -> Any:
            full = gradient_vector(u, space)
            if not self.mean_dilatation:
                return full
            # A pixel's dilatation is linear, so its mean is its value at the centre.
            excess = ufl.dot(ufl.grad(ufl.div(u)), ufl.SpatialCoordinate(self._mesh) - centres)
            return full - excess * ufl.as_vector([0.5, 0.5, 0.0])

        shape, m = self.cell.element.shape, space.size
        if self.mean_dilatation:
            centres = fem.Function(compat.vector_space(self._mesh, shape, 0))
            centres.interpolate(lambda x: x[:2])
        self._stress, self._tangent, C, dx = quadrature_fields(self._mesh, shape, rule, m)
        trial, test = ufl.TrialFunction(displacements), ufl.TestFunction(displacements)
        scale = fem.Constant(self._mesh, np.float64(density))
        self._force = compat.compile_form(scale * ufl.dot(self._stress, strain(test)) * dx)
        self._stiffness = compat.compile_form(scale * ufl.dot(C * strain(trial), strain(test)) * dx)
        points = compat.quadrature_points(shape, rule)
        self._strain = compat.compile_expression(strain(self._u), points)
        volumes = compat.compile_form(scale * ufl.TestFunction(self._stress.function_space)[0] * dx)
        self.weights = fem.assemble_vector(volumes).array[::m].copy()

    def _fold(self, unknown: Array) -> None:
        """Sum periodic images' rows and columns, given each dolfinx dof's `unknown`."""
        self.size = size = int(unknown.max()) + 1
        free = np.flatnonzero(unknown >= 0)
        self._expand = csr_matrix((np.ones(len(free)), (free, unknown[free])), (len(unknown), size))
        self._assembler = compat.Assembler(self._stiffness)
        rows, columns = (unknown[index] for index in self._assembler.places())
        kept = np.flatnonzero((rows >= 0) & (rows <= columns))
        keys, slot = np.unique(rows[kept] * size + columns[kept], return_inverse=True)
        self._gather = csr_matrix((np.ones(len(kept)), (slot, kept)), (len(keys), len(rows)))
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        self.solver = Cholesky(starts, keys % max(size, 1))
