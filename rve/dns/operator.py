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
    """An iteration gave up, but another solver may succeed."""


class QuadraturePoints(NamedTuple):
    """Quadrature points, a row each."""

    element: Array
    phase: Array
    weights: Array
    strain: Array
    """B u"""


class Phases(NamedTuple):
    """Linear phases, in their material axes."""

    stiffness: Array
    thermal: Array | None = None
    """The stress at zero strain."""
    voids: Array | None = None
    repeated: bool = False
    """Whether the cell will be solved for many other stiffnesses too."""


class Relaxed(NamedTuple):
    """A cell of linear phases, in equilibrium."""

    stiffness: Array
    thermal: Array | None
    fluctuation: Callable[[Array], Array]
    """Gives the fluctuation under a mean strain."""


class CellLoad(NamedTuple):
    """The load at the end of one step, in the cell's axes."""

    free: Array
    """(m, m): the projection on the mean strains that are not prescribed."""
    target: Array
    """The mean stress in the free directions, plus the mean strain in the prescribed ones."""
    dt: float
    temperature: float

    def gap(self, unknowns: Array) -> Array:
        """How far the prescribed mean strains are from their target."""
        gap = self.target - unknowns[-len(self.target) :]
        return gap - self.free @ gap

    def to_residual(self, force: Array) -> Array:
        """Turn a force into a residual in place: its mean stress becomes the misfit to `target`."""
        mean = slice(-len(self.target), None)
        force[mean] = self.free @ (force[mean] - self.target)
        return force


class Solution(NamedTuple):
    unknowns: Array
    """The fluctuation, then any that the body adds, and last the mean strain."""
    force: Array
    """∫ Bᵀ σ, then the mean stress."""
    tolerance: float
    """An imbalance up to this counts as equilibrium."""
    stress: Array
    state: Array
    """The stress and the state are in the operator's storage layout."""


class Step(NamedTuple):
    change: Array
    decrement: float
    """The Newton decrement: twice the energy that the step would release."""
    stiffened: bool = False
    """Whether the tangent was not positive definite, so that the step only leads downhill."""


class Body(Protocol):
    """A cell with a law in each phase. It keeps the tangent of its last response."""

    def respond(self, unknowns: Array, start: Solution | None, load: CellLoad) -> Solution:
        """The response to these unknowns, from the state of `start` or from rest."""

    def force_change(self, strain: Array) -> Array:
        """How a change in the mean strain changes the force."""

    def step(self, residual: Array, free: Array, tolerance: float) -> Step | None:
        """Newton's step under `CellLoad.free`; None if the residual is within `tolerance`."""

    def slope(self, trial: Solution, step: Step) -> float:
        """The slope of the energy along the last step, at the last response."""

    def stayed_stable(self, free: Array, factorize: bool) -> bool | None:
        """Whether its tangents near equilibrium were positive definite since the last call.

        The body knows this for the tangents that it has factorised, and can `factorize` the present
        one too. None means that it cannot tell.
        """

    def forget(self) -> None:
        """Drop what it keeps of earlier tangents."""


class CellOperator(Protocol):
    cell: Cell
    size: int
    """The number of unknowns."""

    @property
    def locks(self) -> bool:
        """Whether the elements are far too stiff in plastic flow and near incompressibility."""

    def points(self, u: Array, for_laws: bool = False) -> Iterator[QuadraturePoints]:
        """All quadrature points, in batches that hold whole elements.

        With `for_laws`, the strain is what the laws are given while the mean is at rest. That
        differs from B u only with the mean dilatation at finite strain, which is not linear in u.
        """

    def nodal_values(self, u: Array) -> Array:
        """The fluctuation at the cell's nodes, in the cell's units."""

    @property
    def places(self) -> Array:
        """(n, d): the positions of the fluctuation's nodes, which may be more than the cell's."""

    def to_places(self, u: Array) -> Array:
        """The fluctuation at `places`, in the cell's units. Unlike u, it suits any operator."""

    def from_places(self, values: Array) -> Array: ...

    def element_means(self, field: Array) -> Array:
        """Each element's mean of a solution's stress or state, in the cell's order."""

    def element_strains(self, u: Array) -> Array:
        """Each element's mean of B u, in the cell's order."""

    def relax(self, phases: Phases, progress: Progress) -> Relaxed: ...

    def body(self, mixture: Mixture) -> Body: ...


def inverse_within(matrix: Array, free: Array) -> Array:
    """The inverse of a matrix within the subspace that the projection `free` keeps."""
    others = np.abs(matrix).max() * (np.eye(len(free)) - free)
    return free @ np.linalg.inv(free @ matrix @ free + others) @ free
