"""An image with laws in it. Newton's steps are inexact, by conjugate gradients or GMRES."""

import weakref
from typing import Any, NamedTuple

import numpy as np

from dmn.base.physics import Array, symmetric
from dmn.kernels.lanes import WIDTH
from dmn.laws.mixture import Mixture
from rve.dns.fft.element import unpacked
from rve.dns.fft.integrands import (
    ElasticIntegrand,
    HourglassIntegrand,
    LawIntegrand,
    TangentIntegrand,
    storage_size,
)
from rve.dns.fft.laminates import LaminateIntegrand, laminate_geometry, state_size
from rve.dns.fft.medium import Medium, VoxelSystem, with_padding_row
from rve.dns.fft.sweep import sweep
from rve.dns.intrinsics import aligned
from rve.dns.iteration.conjugate import ConjugateGradients, positive_definite
from rve.dns.iteration.gmres import RESTART, Gmres
from rve.dns.operator import CellLoad, Solution, Step

MOST_ITERATIONS = 2000


class _Tuning(NamedTuple):
    tolerance: float = 1e-10
    """At equilibrium, the squared unbalanced stress is at most this share of the squared stress."""
    small_tolerance: float = 1e-18
    """A small image is cheap, so it is solved to round-off."""
    reduction: float = 3e-3
    """An inexact Newton step reduces the imbalance to this share."""


_TUNING = _Tuning()


class VoxelBody:
    def __init__(self, medium: Medium, mixture: Mixture) -> None:
        medium = medium if mixture.symmetric else medium.with_whole_tangents()
        self._krylov = ConjugateGradients if mixture.symmetric else Gmres
        self._medium, physics, layout = medium, medium.physics, medium.layout
        self._materials = mixture.materials(physics, WIDTH)
        self._variables, self._layers = int(self._materials.state_size.max()), None
        if medium.cuts:
            self._variables = state_size(self._variables, physics)
            self._layers = laminate_geometry(medium)
        points, entries, m = len(layout.points), len(layout.entries), physics.size
        vectors = 13.5 if mixture.symmetric else 17.5 + RESTART
        medium.reserve(vectors, points * (4 * entries + 16 * self._variables) + 16 * m, 8 * m * m)
        self._groups = layout.kinds.size // WIDTH
        self._tangent = aligned((self._groups, points, entries, WIDTH), np.float32)
        self._phases = with_padding_row(medium.phases + 1.0) - 1
        Q = medium.rotations
        self._rotations = np.empty((0, m, m)) if Q is None else with_padding_row(Q)
        self._modulus, self._linear = mixture.largest_modulus, mixture.linear
        self._softest = mixture.stiffness[mixture.solid].max(axis=(1, 2)).min()
        self._hourglass = medium.hourglass(mixture.stiffness) if medium.centred else None
        self._linearized = self._stabilized(TangentIntegrand(self._tangent), 0, 1 / self._modulus)
        self._unused: list[Array] = []
        self._tolerance = _TUNING.small_tolerance if medium.small else _TUNING.tolerance

    def respond(self, unknowns: Array, start: Solution | None, load: CellLoad) -> Solution:
        medium, physics, points = self._medium, self._medium.physics, self._tangent.shape[1]
        shape = self._groups, points, self._variables, WIDTH
        laws = LawIntegrand(
            self._materials,
            float(load.dt),
            float(load.temperature),
            physics.undeformed,
            self._phases,
            self._rotations,
            np.zeros(shape) if start is None else start.state,
            self._recycled(shape),
            self._tangent,
            1 / self._modulus,
            aligned((self._groups, physics.size, WIDTH)),
        )
        force = np.empty_like(unknowns)
        centre = LaminateIntegrand(laws, *self._layers) if self._layers else laws
        integrand = self._stabilized(centre, self._variables, 1.0)
        sums = sweep(medium.layout, integrand, unknowns, force, self._variables).storage
        force /= medium.voxels
        stress, strain, *tangent = sums[: 2 + self._tangent.shape[2]] / (points * medium.voxels)
        self._mean_tangent = symmetric(unpacked(np.array(tangent), physics.size))
        # A soft phase's strain must be right too, however little stress it takes.
        scale = min(stress, self._softest**2 * strain)
        round_off = 1e-26 * (stress + self._modulus**2 * (strain + physics.finite))
        tolerance = (self._tolerance * scale + round_off) / self._modulus
        return Solution(unknowns, force, tolerance, laws.stress[:, None], laws.new_state)

    def force_change(self, strain: Array) -> Array:
        direction, force = np.zeros((2, self._medium.length), np.float32)
        direction[-len(strain) :] = strain / (size := np.abs(strain).max() or 1.0)
        sweep(self._medium.layout, self._linearized, direction, force)
        return force.astype(float) * (size * self._modulus / self._medium.voxels)

    def step(self, residual: Array, free: Array, tolerance: float) -> Step | None:
        mean = positive_definite(self._mean_tangent)
        system = VoxelSystem(self._medium, self._linearized, mean / mean.max(), free)
        change, unit = np.zeros_like(residual), self._medium.voxels / self._modulus
        solver = self._krylov(system, residual, change)
        if solver.imbalance <= tolerance / unit:
            return None
        reduction = 1e-10 if self._linear else _TUNING.reduction
        enough = max(reduction * solver.imbalance, 0.5 * tolerance / unit)
        solver.descend(enough, MOST_ITERATIONS, "the FFT solver")
        change *= unit
        return Step(change, unit * solver.decrement)

    def slope(self, trial: Solution, step: Step) -> float:
        return float(trial.force @ step.change)

    def stayed_stable(self, free: Array, factorize: bool) -> None:
        pass

    def forget(self) -> None:
        pass

    def _stabilized(self, integrand: Any, variables: int, unit: float) -> Any:
        if self._hourglass is None:
            return integrand
        start = storage_size(self._medium.layout, variables)
        return HourglassIntegrand(integrand, ElasticIntegrand(unit * self._hourglass), start)

    def _recycled(self, shape: tuple[int, ...]) -> Array:
        """Reuse the memory of a state that no solution holds; new pages cost a third more."""
        memory = self._unused.pop() if self._unused else aligned(shape)
        weakref.finalize(view := memory.view(), self._unused.append, memory)
        return view
