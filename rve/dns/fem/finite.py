"""A mesh at finite strain, with the pressure as an unknown of Newton's method.

A step changes the volume to second order, and so a nearly incompressible phase's pressure wildly.
The tangent therefore has an iterated pressure, which follows the linearised volume, as in a mixed
method. It is condensed, and the residual does not depend on it.

Where the tangent is not positive definite it is stiffened, so that steps lead to a stable
equilibrium.
"""

from functools import cached_property

import numpy as np

from dmn.base.errors import SolveError
from dmn.base.physics import Array, mechanics
from dmn.laws.mixture import Mixture
from rve.dns.fem.body import MeshBody
from rve.dns.fem.dilatation import VolumeTerms
from rve.dns.fem.discretization import Discretization
from rve.dns.fem.f_bar import FBar, Response
from rve.dns.fem.linear_solvers.multigrid import Multigrid
from rve.dns.fem.linear_solvers.preconditioners import Factors
from rve.dns.locking import moduli
from rve.dns.operator import CellLoad, Solution, Step

_BARRIER, _BARRIER_IN_FLOW = 0.2, 1e-3
"""`FBar`'s κ, over the shear modulus. Where a phase flows, it must stay below the flow stress."""
_LEAST_SHIFT = 0.01
"""What is first added to a tangent that is not positive definite, over the softest modulus."""
_MOST_SHIFTS = 20
_PRESSURE_ERROR = 0.02
"""That an inexact step may leave, over the shear modulus. More would spoil the next tangent."""
_NEAR_EQUILIBRIUM = 1e-4
"""The share of the energy that a step may release. Further away any tangent can be indefinite."""


class FiniteBody(MeshBody):
    """Between the fluctuation and the mean, its unknowns have each point's iterated pressure.

    Their residual is the amount by which they fall short of the laws' pressure.
    """

    def __init__(self, mesh: Discretization, mixture: Mixture) -> None:
        super().__init__(mesh, mixture)
        share = np.where(self._materials.state_size > 0, _BARRIER_IN_FLOW, _BARRIER)
        bulk, shear = moduli(mixture.stiffness)
        self._barrier = (share * shear)[mesh.phase]
        self._most_left = _PRESSURE_ERROR**2 * (shear**2 / bulk)[mixture.solid].min()
        self._least_shift = _LEAST_SHIFT * float(mixture.moduli[mixture.solid].min())
        self._shift, self._pressures = 0.0, slice(mesh.size, -mesh.physics.size)
        self._stable = True

    def respond(self, unknowns: Array, start: Solution | None, load: CellLoad) -> Solution:
        """If `unknowns` lack the pressures, those of the laws are taken."""
        mesh = self._mesh
        points = FBar(mesh.physics, self.strain(unknowns), mesh.projection)
        stress, tangent, state = self._laws(points.modified, start, load)
        tolerance = self._tolerance(points.modified, stress, tangent)
        self._response = own = Response(points, stress, tangent, self._barrier)
        if len(unknowns) == mesh.size + mesh.physics.size:
            unknowns = np.insert(unknowns, mesh.size, own.pressure)
        self._iterated = unknowns[self._pressures]
        vars(self).pop("_linearized", None)
        force = np.insert(self.force(own.stress), mesh.size, own.pressure - self._iterated)
        return Solution(unknowns, force, tolerance, own.stress, state)

    def push(self, strain: Array) -> Array:
        stress, pressure = self._changes(np.tile(strain, (len(self._iterated), 1)))
        return np.insert(self.force(stress), self._mesh.size, pressure)

    def step(self, residual: Array, free: Array, tolerance: float) -> Step | None:
        self._shift = shift = self._shift / 8 * (self._shift > 0.1 * self._least_shift)
        step = super().step(np.delete(residual, self._pressures), free, tolerance)
        if step is None:
            return None
        if self._shift > shift and step.decrement < _NEAR_EQUILIBRIUM * self._energy:
            self._stable = False
        self._direction = self.strain(step.change)
        pressure = residual[self._pressures] + self._changes(self._direction)[1]
        change = np.insert(step.change, self._mesh.size, pressure)
        return Step(change, step.decrement, self._shift > 0)

    def slope(self, trial: Solution, step: Step) -> float:
        """Under the iterated pressure, as the laws' own would forbid all but short steps."""
        points, force = self._response.points, trial.force
        swelling = np.einsum("pi,pi->p", points.cofactor, self._direction)
        work = np.delete(force, self._pressures) @ np.delete(step.change, self._pressures)
        return float(work - (self._mesh.weights * force[self._pressures]) @ swelling)

    def stayed_stable(self, free: Array, factorize: bool) -> bool | None:
        if isinstance(self._mesh.solver, Multigrid):
            return None
        stable, self._stable = self._stable, True
        if stable and factorize:
            self.forget()
            self._kept, self._wasted = super()._factors(), 0
            stable = self._kept.definite(self._without_rotation(free))
        return stable

    def forget(self) -> None:
        super().forget()
        self._shift = 0.0

    @cached_property
    def _linearized(self) -> tuple[Array, VolumeTerms]:
        return self._response.linearized(self._iterated)

    def _matrix(self) -> Array:
        tangent, volume = self._linearized
        return self._mesh.matrix(tangent + self._shift * np.eye(self._mesh.physics.size), volume)

    def _stresses(self, strain: Array) -> Array:
        return self._changes(strain)[0] + self._shift * strain

    def _changes(self, strain: Array) -> tuple[Array, Array]:
        """Of the stress and of the pressure, to first order."""
        tangent, (gradient, coupling, bulk) = self._linearized
        stress, pressure = self._times(tangent, strain), np.einsum("pi,pi->p", coupling, strain)
        if projection := self._mesh.projection:
            volume = projection(np.einsum("pi,pi->p", gradient, strain))
            pressure += bulk * volume
            projected = projection(pressure)
            stress += coupling * volume[:, None] + gradient * projected[:, None]
            pressure = np.where(projection.active, projected, pressure)
        return stress, pressure

    def _factors(self) -> Factors:
        for _ in range(_MOST_SHIFTS):
            if (factors := super()._factors()).definite(self._without_rotation(self._free)):
                self._stale |= self._shift > 0
                return factors
            self._shift = max(4 * self._shift, self._least_shift)
        raise SolveError("the tangent cannot be made positive definite")

    def _without_rotation(self, free: Array) -> Array:
        """A cell that is free to rotate is neutral at best, so then its mean counts as held."""
        symmetric = mechanics(self._mesh.physics.dim).of_gradient
        skew = np.eye(len(free)) - symmetric.T @ symmetric
        return free * (np.linalg.eigvalsh(skew @ free @ skew)[-1] < 1 - 1e-9)
