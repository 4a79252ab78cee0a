"""What a discretisation of a cell provides. The linear and the nonlinear DNS need no more.

The unknowns u are the periodic fluctuation of the displacement, and the strain is ε = ε̄ + B u.
Fields have a row for each quadrature point. Integrals are over the whole cell's volume, holes
included, and divided by it.
"""

from collections.abc import Callable
from typing import Protocol

from dmn.base.notation import Array
from rve.cells.cell import Cell

Solve = Callable[[Array], Array]
"""From loads (unknowns, k) to solutions or a SolveError. It holds until the next linearisation."""


class CellOperator(Protocol):
    cell: Cell
    size: int
    """The number of unknowns."""
    weights: Array
    """(points,)"""
    element: Array
    """(points,) indices into the cell's elements."""
    phase: Array
    """(points,) indices into the cell's phases."""
    locks: bool
    """Whether it is too stiff in plastic flow and near incompressibility."""

    def strain(self, u: Array) -> Array:
        """B u (points, m)."""

    def force(self, stress: Array) -> Array:
        """∫ Bᵀ σ (unknowns,)."""

    def linearize(self, tangent: Array) -> Solve:
        """The solver of ∫ Bᵀ C B, for C (points, m, m)."""

    def linearize_phases(self, stiffness: Array) -> Solve:
        """The same for C (phases, m, m), when many such choices are to follow."""

    def linearize_relaxed(self, tangent: Array, bulk: Array) -> Solve:
        """The same with an added bulk modulus (phases,) at each element's centre only."""

    def nodal_values(self, u: Array) -> Array:
        """The fluctuation at the cell's nodes, in the cell's units."""

    def element_means(self, values: Array) -> Array:
        """A field's averages over each element, in the cell's order."""
