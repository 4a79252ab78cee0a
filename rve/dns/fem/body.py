"""A mesh with laws in it. The factors of an earlier tangent precondition Newton's steps.

Of an unsymmetric tangent only the symmetric part is factorised, stiffened until it is positive
definite. GMRES then solves with the whole tangent.
"""

from typing import NamedTuple

import numpy as np

from dmn.base.errors import SolveError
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
from rve.dns.iteration.gmres import Gmres, KrylovSolver
from rve.dns.operator import SMALL, CellLoad, Solution, Step


class _Tuning(NamedTuple):
    tolerance: float = 2e-10
    """Equilibrium is reached once the Newton decrement is this share of the cell's energy."""
    small_tolerance: float = 1e-16
    """A small mesh is cheap, so it is solved to round-off."""
    reduction: float = 1e-2
    """An inexact Newton step reduces the imbalance to this share."""
    small_reduction: float = 1e-12
    """On a small mesh GMRES goes this far, so that Newton's method converges quadratically."""
    least_shift: float = 0.01
    """An indefinite tangent is first stiffened by this share of the softest modulus."""
    most_shifts: int = 20
    """The shift grows fourfold at each try, and after this many the step fails."""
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
        self._least_shift = _TUNING.least_shift * float(mixture.moduli[mixture.solid].min())
        self._symmetric, self._shift = mixture.symmetric, 0.0
        self._krylov = ConjugateGradients if mixture.symmetric else Gmres
        self._kept: Factors | Cycle | None = None
        self._stale, self._wasted, self._expected = False, 0, _TUNING.base_iterations

    def respond(self, unknowns: Array, start: Solution | None, load: CellLoad) -> Solution:
        strain = self.strain(unknowns)
        stress, self._tangent, state = self._laws(strain, start, load)
        tolerance = self._tolerance(strain, stress, self._tangent)
        return Solution(unknowns, self.force(stress), tolerance, stress, state)

    def force_change(self, strain: Array) -> Array:
        change = np.tile(strain, (len(self._mesh.weights), 1))
        return self.force(self._stresses(change, not self._symmetric))

    def slope(self, trial: Solution, step: Step) -> float:
        return float(trial.force @ step.change)

    def step(self, residual: Array, free: Array, tolerance: float) -> Step | None:
        self._free, kept = free, self._kept
        if kept is not None and (self._stale or not kept.definite(free)):
            # The old factors are still good enough to recognise convergence.
            if abs(kept.step(residual, free).decrement) <= tolerance:
                return None
        elif kept is not None:
            solver = self._krylov(self, residual, change := np.zeros_like(residual))
            if solver.imbalance <= tolerance:
                return None
            if solver.reduce_to(self._target(solver, tolerance), self._expected + kept.cost):
                self._wasted += solver.iterations - self._expected
                self._stale = self._wasted > kept.cost
                return Step(change, solver.decrement)
        return self._refactorize(residual, tolerance)

    def stayed_stable(self, free: Array, factorize: bool) -> bool | None:
        return None

    def forget(self) -> None:
        self._kept, self._shift = None, 0.0

    def product(self, direction: Array, result: Array) -> float:
        result[:] = self.force(self._stresses(self.strain(direction), not self._symmetric))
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
        """The stress and the tangent's symmetric part in the cell's axes, and the new state."""
        mesh, orientation = self._mesh, self._mesh.orientation
        shape = len(mesh.phase), self._materials.state_size.max()
        state = np.zeros(shape) if start is None else start.state
        inputs = mesh.phase, orientation.to_material(strain), state, load.dt, load.temperature
        stress, tangent, state = respond_at_points(self._dims, self._materials, *inputs)
        tangent = orientation.tangents_to_cell(tangent)
        if not self._symmetric:
            self._skew = (tangent - tangent.swapaxes(1, 2)) / 2
            tangent -= self._skew
        return orientation.to_cell(stress), tangent, state

    def _tolerance(self, strain: Array, stress: Array, tangent: Array) -> float:
        mesh, modulus = self._mesh, tangent.max()
        stretch = strain - mesh.physics.undeformed
        self._energy = (mesh.weights @ (np.abs(stress * stretch) + stress**2 / modulus)).sum()
        round_off = 1e-26 * modulus * (mesh.weights @ strain**2).sum()
        relative = _TUNING.small_tolerance if self._exact else _TUNING.tolerance
        return relative * self._energy + round_off

    def _target(self, solver: KrylovSolver, tolerance: float) -> float:
        """The imbalance at which an inexact step ends."""
        exact = self._exact and not self._symmetric
        reduced = (_TUNING.small_reduction if exact else _TUNING.reduction) * solver.imbalance
        return max(min(reduced, self._most_imbalance), 0.5 * tolerance)

    def _refactorize(self, residual: Array, tolerance: float) -> Step:
        """Step with new factors, which are due once the wasted iterations cost as much."""
        solver, self._kept = self._mesh.solver, None
        self._wasted, self._expected, self._stale = 0, _TUNING.base_iterations, self._exact
        if isinstance(solver, Multigrid):
            solver.factorize(self._matrix())
            self._kept = Cycle(solver, self._mean_parts()[1])
        else:
            self._kept = self._definite_factors()
            direct = self._kept.step(residual, self._free)
            if self._symmetric or not direct.decrement > tolerance:
                return direct
        krylov = self._krylov(self, residual, change := np.zeros_like(residual))
        name = "multigrid" if isinstance(solver, Multigrid) else "GMRES"
        krylov.descend(self._target(krylov, tolerance), MAX_ITERATIONS, name)
        self._expected = krylov.iterations
        return Step(change, krylov.decrement)

    def _definite_factors(self) -> Factors:
        if self._symmetric and not self._mesh.physics.finite:
            return self._factors()
        for _ in range(_TUNING.most_shifts):
            if (factors := self._factors()).definite(self._without_rotation(self._free)):
                self._stale |= self._symmetric and self._shift > 0
                return factors
            self._shift = max(4 * self._shift, self._least_shift)
        raise SolveError("the tangent cannot be made positive definite")

    def _without_rotation(self, free: Array) -> Array:
        return free

    def _factors(self) -> Factors:
        solver = self._mesh.solver
        assert not isinstance(solver, Multigrid)
        solver.factorize(self._matrix())
        return Factors(solver, *self._mean_parts())

    def _mean_parts(self) -> list[Array]:
        """∫ C B and ∫ C"""
        units, count = np.eye(self._mesh.physics.size), len(self._mesh.weights)
        forces = [self.force(self._stresses(np.tile(unit, (count, 1)), False)) for unit in units]
        return np.hsplit(np.array(forces), [self._mesh.size])

    def _matrix(self) -> Array:
        return self._mesh.matrix(self._shifted(self._tangent))

    def _shifted(self, tangent: Array) -> Array:
        return tangent + self._shift * np.eye(tangent.shape[-1]) if self._shift else tangent

    def _stresses(self, strain: Array, with_skew: bool) -> Array:
        """The stresses' change to first order: by the whole tangent, or by the factorised one."""
        stress = self._changes(strain, with_skew)[0]
        return stress + self._shift * strain if self._shift and not with_skew else stress

    def _changes(self, strain: Array, with_skew: bool) -> tuple[Array, ...]:
        stress = self._times(self._tangent, strain)
        return (stress + self._times(self._skew, strain) if with_skew else stress,)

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
