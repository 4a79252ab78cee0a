"""A mesh with laws in it. The factors of an earlier tangent precondition Newton's steps."""

from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.algebra import dot
from dmn.kernels.blocks import rows
from dmn.kernels.jit import compiled
from dmn.kernels.point import Dims, kernel_dims, respond_at_points
from dmn.laws.mixture import Mixture
from rve.dns.fem.discretization import Discretization
from rve.dns.fem.linear_solvers.multigrid import MAX_ITERATIONS, Multigrid
from rve.dns.fem.linear_solvers.preconditioners import Cycle, Factors
from rve.dns.iteration.conjugate import ConjugateGradients
from rve.dns.operator import SMALL, CellLoad, Solution, Step


class _Tuning(NamedTuple):
    tolerance: float = 2e-10
    """Equilibrium is reached once the Newton decrement is this share of the cell's energy."""
    small_tolerance: float = 1e-16
    """A small mesh is cheap, so it is solved to round-off."""
    reduction: float = 1e-2
    """An inexact Newton step reduces the imbalance to this share."""
    base_iterations: int = 1
    """A step takes this many iterations even with the factors of the step before."""


_TUNING = _Tuning()


class MeshBody:
    """The `Body` of a mesh at small strain. It is also the `LinearSystem` of its tangent."""

    precision = np.float64
    _most_imbalance = np.inf
    """The largest imbalance that an inexact step may leave."""

    def __init__(self, mesh: Discretization, mixture: Mixture) -> None:
        self._mesh, self._materials = mesh, mixture.materials(mesh.physics)
        self._dims, self._exact = kernel_dims(mesh.physics, 1), mesh.size <= SMALL
        self._kept: Factors | Cycle | None = None
        self._stale, self._wasted, self._expected = False, 0, _TUNING.base_iterations

    def respond(self, unknowns: Array, start: Solution | None, load: CellLoad) -> Solution:
        strain = self.strain(unknowns)
        stress, self._tangent, state = self._laws(strain, start, load)
        tolerance = self._tolerance(strain, stress, self._tangent)
        return Solution(unknowns, self.force(stress), tolerance, stress, state)

    def force_change(self, strain: Array) -> Array:
        return self._force_change(strain)

    def slope(self, trial: Solution, step: Step) -> float:
        return float(trial.force @ step.change)

    def step(self, residual: Array, free: Array, tolerance: float) -> Step | None:
        self._free, kept = free, self._kept
        if kept is not None and (self._stale or not kept.definite(free)):
            # The old factors are still good enough to recognise convergence.
            if abs(kept.step(residual, free).decrement) <= tolerance:
                return None
        elif kept is not None:
            solver = ConjugateGradients(self, residual, change := np.zeros_like(residual))
            if solver.imbalance <= tolerance:
                return None
            if solver.reduce_to(self._target(solver, tolerance), self._expected + kept.cost):
                self._wasted += len(solver.lengths) - self._expected
                self._stale = self._wasted > kept.cost
                return Step(change, solver.decrement)
        return self._refactorize(residual, tolerance)

    def stayed_stable(self, free: Array, factorize: bool) -> bool | None:
        return None

    def forget(self) -> None:
        self._kept = None

    def product(self, direction: Array, result: Array) -> float:
        result[:] = self.force(self._stresses(self.strain(direction)))
        result[self._mesh.size :] = self._free @ result[self._mesh.size :]
        return float(direction @ result)

    def precondition(self, residual: Array, result: Array) -> float:
        assert self._kept
        change, decrement, _ = self._kept.step(residual, self._free)
        result[:] = -change
        return decrement

    def strain(self, unknowns: Array) -> Array:
        return self._mesh.strain(unknowns[: self._mesh.size]) + unknowns[-self._mesh.physics.size :]

    def force(self, stress: Array) -> Array:
        return np.concatenate([self._mesh.force(stress), self._mesh.weights @ stress])

    def _laws(self, strain: Array, start: Solution | None, load: CellLoad) -> tuple[Array, ...]:
        """The stress and the tangent in the cell's axes, and the new state."""
        mesh, orientation = self._mesh, self._mesh.orientation
        shape = len(mesh.phase), self._materials.state_size.max()
        state = np.zeros(shape) if start is None else start.state
        inputs = mesh.phase, orientation.to_material(strain), state, load.dt, load.temperature
        stress, tangent, state = respond_at_points(self._dims, self._materials, *inputs)
        return orientation.to_cell(stress), orientation.tangents_to_cell(tangent), state

    def _tolerance(self, strain: Array, stress: Array, tangent: Array) -> float:
        mesh, modulus = self._mesh, tangent.max()
        stretch = strain - mesh.physics.undeformed
        self._energy = (mesh.weights @ (np.abs(stress * stretch) + stress**2 / modulus)).sum()
        round_off = 1e-26 * modulus * (mesh.weights @ strain**2).sum()
        relative = _TUNING.small_tolerance if self._exact else _TUNING.tolerance
        return relative * self._energy + round_off

    def _target(self, solver: ConjugateGradients, tolerance: float) -> float:
        """The imbalance at which an inexact step ends."""
        return max(min(_TUNING.reduction * solver.imbalance, self._most_imbalance), 0.5 * tolerance)

    def _refactorize(self, residual: Array, tolerance: float) -> Step:
        """Step with new factors, which are due once the wasted iterations cost as much."""
        solver, self._kept = self._mesh.solver, None
        self._wasted, self._expected, self._stale = 0, _TUNING.base_iterations, self._exact
        if isinstance(solver, Multigrid):
            solver.factorize(self._matrix())
            self._kept = Cycle(solver, self._mean_parts()[1])
            cg = ConjugateGradients(self, residual, change := np.zeros_like(residual))
            cg.descend(self._target(cg, tolerance), MAX_ITERATIONS, "multigrid")
            self._expected = len(cg.lengths)
            return Step(change, cg.decrement)
        self._kept = self._factors()
        return self._kept.step(residual, self._free)

    def _factors(self) -> Factors:
        solver = self._mesh.solver
        assert not isinstance(solver, Multigrid)
        solver.factorize(self._matrix())
        return Factors(solver, *self._mean_parts())

    def _mean_parts(self) -> list[Array]:
        """∫ C B and ∫ C"""
        forces = [self._force_change(unit) for unit in np.eye(self._mesh.physics.size)]
        return np.hsplit(np.array(forces), [self._mesh.size])

    def _force_change(self, strain: Array) -> Array:
        return self.force(self._stresses(np.tile(strain, (len(self._mesh.weights), 1))))

    def _matrix(self) -> Array:
        return self._mesh.matrix(self._tangent)

    def _stresses(self, strain: Array) -> Array:
        """The change of the stresses under a change of strain, to first order."""
        return self._times(self._tangent, strain)

    def _times(self, tangent: Array, strain: Array) -> Array:
        return _products(self._dims, tangent, strain)


@compiled
def _products(dims: Dims, tangent: Array, strain: Array) -> Array:
    m, stress = dims.strain, np.empty_like(strain)
    for point in range(len(strain)):
        for i in range(len(m)):
            C, point_strain = rows(tangent, 0.0, (m, m))[point], rows(strain, 0.0, (m,))[point]
            stress[point, i] = dot(C[i], point_strain)
    return stress
