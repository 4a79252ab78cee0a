"""A mesh at finite strain, with the pressure as an unknown of Newton's method.

A step's second-order change of volume makes a nearly incompressible phase's pressure swing wildly.
The tangent therefore has an iterated pressure, which follows the linearised volume, as in a mixed
method. That pressure is condensed, and the residual does not depend on it.

Where the tangent is not positive definite it is stiffened, so that steps lead to a stable
equilibrium.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, mechanics
from dmn.laws.elasticity.rubber import Rubber
from dmn.laws.mixture import Mixture
from rve.dns.fem.body import MeshBody
from rve.dns.fem.dilatation import VolumeTerms
from rve.dns.fem.discretization import Discretization
from rve.dns.fem.f_bar import BARRIER, FBar, Response
from rve.dns.fem.linear_solvers.multigrid import Multigrid
from rve.dns.locking import moduli
from rve.dns.operator import CellLoad, Solution, Step


class _Tuning(NamedTuple):
    barrier_in_flow: float = 1e-3
    """In a phase that flows, `FBar`'s κ must stay below the flow stress."""
    pressure_error: float = 0.02
    """An inexact step may leave this error, over the shear modulus; more spoils the tangent."""
    near_equilibrium: float = 1e-4
    """Beyond this decrement, over the energy, an indefinite tangent proves no instability."""


_TUNING = _Tuning()


class FiniteBody(MeshBody):
    """Its unknowns are the fluctuation, each point's iterated pressure, and the mean strain.

    A pressure's residual is the amount by which it falls short of the laws' pressure.
    """

    def __init__(self, mesh: Discretization, mixture: Mixture) -> None:
        super().__init__(mesh, mixture)
        rubber = np.array([isinstance(law, Rubber) for law in mixture.laws.values()])
        share = np.where(
            (self._materials.state_size > 0) & ~rubber, _TUNING.barrier_in_flow, BARRIER
        )
        bulk, shear = moduli(mixture.relaxed_stiffness)
        self._barrier = (share * shear)[mesh.phase]
        self._most_imbalance = _TUNING.pressure_error**2 * (shear**2 / bulk)[mixture.solid].min()
        self._pressures, self._stable = slice(mesh.size, -mesh.physics.size), True

    def respond(self, unknowns: Array, start: Solution | None, load: CellLoad) -> Solution:
        """If `unknowns` lack the pressures, those of the laws are taken."""
        mesh = self._mesh
        points = FBar(mesh.physics, self.strain(unknowns), mesh.projection)
        stress, tangent, state = self._laws(points.modified, start, load)
        tolerance = self._tolerance(points.modified, stress, tangent)
        self._response = response = Response(points, stress, tangent, self._barrier)
        if len(unknowns) == mesh.size + mesh.physics.size:
            unknowns = np.insert(unknowns, mesh.size, response.pressure)
        self._iterated = unknowns[self._pressures]
        vars(self).pop("_linearized", None)
        shortfall = response.pressure - self._iterated
        force = np.insert(self.force(response.stress), mesh.size, shortfall)
        return Solution(unknowns, force, tolerance, response.stress, state)

    def force_change(self, strain: Array) -> Array:
        change = np.tile(strain, (len(self._iterated), 1))
        stress, pressure = self._changes(change, not self._symmetric)
        return np.insert(self.force(stress), self._mesh.size, pressure)

    def step(self, residual: Array, free: Array, tolerance: float) -> Step | None:
        if self._symmetric:
            self._shift = self._shift / 8 * (self._shift > 0.1 * self._least_shift)
        shift = self._shift
        step = super().step(np.delete(residual, self._pressures), free, tolerance)
        if step is None:
            return None
        if self._shift > shift and step.decrement < _TUNING.near_equilibrium * self._energy:
            self._stable = False
        self._direction = self.strain(step.change)
        pressure = (
            residual[self._pressures] + self._changes(self._direction, not self._symmetric)[1]
        )
        change = np.insert(step.change, self._mesh.size, pressure)
        return Step(change, step.decrement, self._symmetric and self._shift > 0)

    def slope(self, trial: Solution, step: Step) -> float:
        """The slope under the iterated pressure; the laws' pressure allows only short steps."""
        points, force = self._response.points, trial.force
        swelling = np.einsum("pi,pi->p", points.cofactor, self._direction)
        work = np.delete(force, self._pressures) @ np.delete(step.change, self._pressures)
        return float(work - (self._mesh.weights * force[self._pressures]) @ swelling)

    def stayed_stable(self, free: Array, factorize: bool) -> bool | None:
        if isinstance(self._mesh.solver, Multigrid) or not self._symmetric:
            return None
        stable, self._stable = self._stable, True
        if stable and factorize:
            self.forget()
            self._kept, self._wasted = self._factors(), 0
            stable = self._kept.definite(self._without_rotation(free))
        return stable

    @cached_property
    def _linearized(self) -> tuple[Array, VolumeTerms]:
        return self._response.linearized(self._iterated)

    def _matrix(self) -> Array:
        tangent, volume = self._linearized
        return self._mesh.matrix(self._shifted(tangent), volume)

    def _changes(self, strain: Array, with_skew: bool) -> tuple[Array, Array]:
        """The changes of the stress and of the pressure, to first order."""
        tangent, (gradient, coupling, bulk) = self._linearized
        stress, pressure = self._times(tangent, strain), np.einsum("pi,pi->p", coupling, strain)
        if projection := self._mesh.projection:
            volume = projection(np.einsum("pi,pi->p", gradient, strain))
            pressure += bulk * volume
            projected = projection(pressure)
            stress += coupling * volume[:, None] + gradient * projected[:, None]
            pressure = np.where(projection.active, projected, pressure)
        if with_skew:
            points = self._response.points
            change = self._times(self._skew, points.modified_change(strain))
            skew = Response(points, change, self._skew, np.zeros(len(change)))
            stress, pressure = stress + skew.stress, pressure + skew.pressure
        return stress, pressure

    def _without_rotation(self, free: Array) -> Array:
        """A freely rotating cell is at best neutrally stable, so its mean then counts as held."""
        symmetric = mechanics(self._mesh.physics.dim).of_gradient
        skew = np.eye(len(free)) - symmetric.T @ symmetric
        return free * (np.linalg.eigvalsh(skew @ free @ skew)[-1] < 1 - 1e-9)
