"""What a discretisation of a cell provides. The linear and the nonlinear DNS need no more.

The unknowns u are the periodic fluctuation of the displacement, and the strain is ε = ε̄ + B u.
Integrals are over the whole cell's volume, holes included, and divided by it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from dmn.base.console import Progress
from dmn.base.errors import SolveError
from dmn.base.physics import Array
from dmn.laws.mixture import Mixture
from rve.cells.cell import Cell

SMALL = 3000
"""Up to so many unknowns a solve is cheap, and goes on to round-off."""


class Unconverged(SolveError):
    """An iteration gave up where another solver may not."""


class QuadraturePoints(NamedTuple):
    """Quadrature points, a row each."""

    element: Array
    phase: Array
    weights: Array
    strain: Array
    """B u"""


class Phases(NamedTuple):
    """Linear ones, in their material axes."""

    stiffness: Array
    thermal: Array | None = None
    """The stress at zero strain."""
    voids: Array | None = None
    repeated: bool = False
    """Whether many other choices are to follow."""


class Relaxed(NamedTuple):
    """A cell of linear phases, in equilibrium."""

    stiffness: Array
    thermal: Array | None
    fluctuation: Callable[[Array], Array]
    """Under a mean strain."""


class CellLoad(NamedTuple):
    """In the cell's axes."""

    free: Array
    """(m, m): the projection on the mean strains that are not prescribed."""
    target: Array
    """The mean stress along those, plus the mean strain along the others."""
    dt: float
    temperature: float

    def gap(self, unknowns: Array) -> Array:
        """How far the prescribed mean strains are from their target."""
        gap = self.target - unknowns[-len(self.target) :]
        return gap - self.free @ gap

    def to_residual(self, force: Array) -> Array:
        """In place: of the mean stress, keep only what misses its target."""
        mean = slice(-len(self.target), None)
        force[mean] = self.free @ (force[mean] - self.target)
        return force


class Solution(NamedTuple):
    unknowns: Array
    """The fluctuation, then any that the body adds, and last the mean strain."""
    force: Array
    """∫ Bᵀ σ, then the mean stress."""
    tolerance: float
    """The imbalance that passes for equilibrium here."""
    stress: Array
    state: Array
    """Both in the operator's own layout."""


class Step(NamedTuple):
    change: Array
    decrement: float
    """Twice the energy that it would release."""
    stiffened: bool = False
    """Whether the tangent was not positive definite, so that the step only leads downhill."""


class Body(Protocol):
    """A cell with laws in it. It keeps the tangent of its last response."""

    def respond(self, unknowns: Array, start: Solution | None, load: CellLoad) -> Solution:
        """From the state of `start`, or from rest."""

    def push(self, strain: Array) -> Array:
        """How a change in the mean strain changes the force."""

    def step(self, residual: Array, free: Array, tolerance: float) -> Step | None:
        """Newton's, with `Load.free`; None if the residual is within `tolerance`."""

    def slope(self, trial: Solution, step: Step) -> float:
        """Of the energy along its last step, at its last response."""

    def stayed_stable(self, free: Array, factorize: bool) -> bool | None:
        """Whether its tangents near equilibrium were positive definite since the last call.

        It knows that of those that it factorised, and can `factorize` the present one too. None
        says that it cannot tell.
        """

    def forget(self) -> None:
        """Drop what it keeps of earlier tangents."""


class CellOperator(Protocol):
    cell: Cell
    size: int
    """The number of unknowns."""

    @property
    def locks(self) -> bool:
        """Whether it is far too stiff in plastic flow and near incompressibility."""

    def points(self, u: Array, for_laws: bool = False) -> Iterator[QuadraturePoints]:
        """All of them, in batches that hold whole elements.

        The strain `for_laws` is what those are given while the mean is at rest. It differs only
        where it is not linear in u: with the mean dilatation at finite strain.
        """

    def nodal_values(self, u: Array) -> Array:
        """The fluctuation at the cell's nodes, in the cell's units."""

    @property
    def places(self) -> Array:
        """(n, d): of the nodes that the fluctuation has, which may be more than the cell's."""

    def to_places(self, u: Array) -> Array:
        """The fluctuation there, in the cell's units. Unlike u, it suits any operator."""

    def from_places(self, values: Array) -> Array: ...

    def element_means(self, field: Array) -> Array:
        """Of a solution's stress or state, in the cell's order."""

    def element_strains(self, u: Array) -> Array:
        """The means of B u, in the cell's order."""

    def relax(self, phases: Phases, progress: Progress) -> Relaxed: ...

    def body(self, mixture: Mixture) -> Body: ...


def inverse_within(matrix: Array, free: Array) -> Array:
    """Of a matrix's part that the projection `free` keeps."""
    others = np.abs(matrix).max() * (np.eye(len(free)) - free)
    return free @ np.linalg.inv(free @ matrix @ free + others) @ free
