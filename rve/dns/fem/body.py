"""A mesh with laws in it. The factors of an earlier tangent precondition Newton's steps."""

import numpy as np

from dmn.base.notation import Array
from dmn.kernels.algebra import dot
from dmn.kernels.blocks import rows
from dmn.kernels.jit import compiled
from dmn.kernels.point import Axes, kernel_axes, respond_at_points
from dmn.laws.mixture import Mixture
from rve.dns.conjugate import ConjugateGradients
from rve.dns.fem.descent import descend
from rve.dns.fem.discretization import Discretization
from rve.dns.fem.multigrid import MAX_ITERATIONS, Multigrid
from rve.dns.fem.preconditioners import Cycle, Factors
from rve.dns.operator import SMALL, Load, Solution, Step

_TOLERANCE, _EXACT_TOLERANCE = 2e-10, 1e-16
"""On the energy that a Newton step would release, over the energy in the cell."""
_REDUCTION = 1e-2
"""Of the imbalance, in one of Newton's steps."""
_FRESH = 1
"""The iterations of a step with the factors of the step before."""


class MeshBody:
    """It is also the `System` of its tangent."""

    precision = np.float64

    def __init__(self, mesh: Discretization, mixture: Mixture, exact: bool) -> None:
        self._mesh, self._materials = mesh, mixture.materials(mesh.space.finite)
        self._axes, direct = kernel_axes(mesh.space, 1), not isinstance(mesh.solver, Multigrid)
        self._exact = mesh.size <= SMALL or (exact and direct)
        self.may_stray = mesh.space.finite and direct and not self._exact
        self.can_descend = mesh.space.finite and direct and not exact
        self.softest = float(mixture.moduli[mixture.solid].min())
        self._kept: Factors | Cycle | None = None
        self._stale, self._wasted, self._fresh = False, 0, _FRESH

    def respond(self, unknowns: Array, start: Solution | None, load: Load) -> Solution:
        mesh, turn = self._mesh, self._mesh.orientation
        shape = len(mesh.phase), self._materials.state_size.max()
        strain, state = self.strain(unknowns), np.zeros(shape) if start is None else start.state
        points = mesh.phase, turn.to_material(strain), state
        stress, tangent, state = respond_at_points(
            self._axes, self._materials, *points, load.dt, load.temperature
        )
        stress, self.tangent = turn.to_cell(stress), turn.tangents_to_cell(tangent)
        modulus, stretch = tangent.max(), strain - mesh.space.undeformed
        energy = (mesh.weights @ (np.abs(stress * stretch) + stress**2 / modulus)).sum()
        tolerance = (_EXACT_TOLERANCE if self._exact else _TOLERANCE) * energy
        round_off = 1e-26 * modulus * (mesh.weights @ strain**2).sum()
        return Solution(unknowns, self.force(stress), tolerance + round_off, stress, state)

    def push(self, strain: Array) -> Array:
        return self.force(self.tangent @ strain)

    def step(self, residual: Array, free: Array, tolerance: float) -> Step | None:
        self._free, kept = free, self._kept
        if kept is not None and (self._stale or not kept.definite(free)):
            # They are still good enough to recognise convergence.
            if abs(kept.step(residual, free).released) <= tolerance:
                return None
        elif kept is not None:
            solver = ConjugateGradients(self, residual, change := np.zeros_like(residual))
            if solver.imbalance <= tolerance:
                return None
            if solver.reduce_to(_enough(solver, tolerance), self._fresh + kept.cost):
                self._wasted += len(solver.lengths) - self._fresh
                self._stale = self._wasted > kept.cost
                return Step(change, solver.released)
        return self._renew(residual, tolerance)

    def _renew(self, residual: Array, tolerance: float) -> Step:
        """That is done once the iterations that it would have spared cost as much."""
        mesh, tangent, self._kept = self._mesh, self.tangent, None
        self._wasted, self._fresh, self._stale = 0, _FRESH, False
        if isinstance(mesh.solver, Multigrid):
            mesh.linearize(tangent)
            self._kept = Cycle(mesh.solver, np.tensordot(mesh.weights, tangent, 1))
            solver = ConjugateGradients(self, residual, change := np.zeros_like(residual))
            solver.descend(_enough(solver, tolerance), MAX_ITERATIONS, "multigrid")
            self._fresh = len(solver.lengths)
            return Step(change, solver.released)
        self._kept, self._stale = self.factors(tangent), self._exact
        return self._kept.step(residual, self._free)

    def factors(self, tangent: Array) -> Factors:
        mesh, linear = self._mesh, self._mesh.linearize(tangent)
        assert not isinstance(linear, Multigrid)
        coupling = np.array([mesh.force(tangent[:, row]) for row in range(tangent.shape[1])])
        return Factors(linear, coupling, np.tensordot(mesh.weights, tangent, 1))

    def descend(self, start: Solution, load: Load, floor: float) -> Solution | None:
        self.forget()
        return descend(self, self._mesh.space, start, load, floor)

    def forget(self) -> None:
        self._kept = None

    def product(self, direction: Array, result: Array) -> float:
        result[:] = self.force(_stresses(self._axes, self.tangent, self.strain(direction)))
        result[self._mesh.size :] = self._free @ result[self._mesh.size :]
        return float(direction @ result)

    def precondition(self, residual: Array, result: Array) -> float:
        assert self._kept
        change, released = self._kept.step(residual, self._free)
        result[:] = -change
        return released

    def strain(self, unknowns: Array) -> Array:
        return self._mesh.strain(unknowns[: self._mesh.size]) + unknowns[self._mesh.size :]

    def force(self, stress: Array) -> Array:
        return np.concatenate([self._mesh.force(stress), self._mesh.weights @ stress])


def _enough(solver: ConjugateGradients, tolerance: float) -> float:
    return max(_REDUCTION * solver.imbalance, 0.5 * tolerance)


@compiled
def _stresses(axes: Axes, tangent: Array, strain: Array) -> Array:
    m, stress = axes.strain, np.empty_like(strain)
    for point in range(len(strain)):
        for i in range(len(m)):
            C, own = rows(tangent, 0.0, (m, m))[point], rows(strain, 0.0, (m,))[point]
            stress[point, i] = dot(C[i], own)
    return stress
