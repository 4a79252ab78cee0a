"""The effective stiffness of an image of linear phases.

It is taken from the energy: ε̄ᵢ · C̄ ε̄ⱼ = ε̄ᵢ · σ̄ⱼ + uᵢ · fⱼ, where fⱼ is the force that the j-th
solution leaves unbalanced. So its error is the square of the fields', and has a known bound.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from dmn.base.console import Progress
from dmn.base.notation import Array, symmetric
from rve.cells.grid import slabs
from rve.dns.conjugate import ConjugateGradients, ErrorBound
from rve.dns.fft.element import elastic_tables
from rve.dns.fft.integrands import Elastic
from rve.dns.fft.medium import Medium, VoxelSystem, with_none
from rve.dns.fft.sweep import sweep
from rve.dns.operator import Phases, Relaxed, Unconverged
from rve.machine import share

MOST_ITERATIONS = 5000
_TOLERANCE, _SMALL_TOLERANCE = 1e-7, 1e-14
"""On the error in each load's energy, over that energy."""
_DEEPEST_FALL = 1e-11
"""Of the imbalance, before single precision calls for the true residual."""
_MOST_CANCELLATION = 30
"""The loads are chosen anew if some mix of them is this much softer than they are."""
_AS_IF_PORES = 1e-4
"""With pores the least eigenvalue is unknown; the bound starts from this part of the solids'."""
_NO_LOAD_PATH = 1e-3
"""With pores a stiffness may vanish; errors then count against this part of the softest solid's."""
_MOST_COMPARED, _TICKS = 1000, 100


class Relaxation:
    def __init__(self, medium: Medium, phases: Phases, progress: Progress) -> None:
        m = medium.space.size
        medium.reserve(m / 2 + (3.6 if phases.thermal is None else 4.2), for_a_kind=80 * m * m)
        self._medium, self._phases, self._progress = medium, phases, progress
        self._modulus = phases.stiffness.max()
        stiffness = medium.in_cell_axes(phases.stiffness / self._modulus)
        self._integrand = self._elastic(stiffness)
        solid = np.ones(len(phases.stiffness), bool) if phases.voids is None else ~phases.voids
        kinds = np.flatnonzero(solid[medium.phases])
        one_of_each = kinds[np.unique(medium.phases[kinds], return_index=True)[1]]
        compared = stiffness[np.union1d(kinds[:: len(kinds) // _MOST_COMPARED + 1], one_of_each)]
        self._reference = _geometric_mean(compared)
        self._system = VoxelSystem(medium, self._integrand, self._reference, np.zeros(m, bool))
        self._loads = _conjugate_strains(self._reference)
        least = np.linalg.eigvalsh(self._loads @ compared @ self._loads.T).min()
        self._least = least if solid.all() else _AS_IF_PORES * least
        self._softest = 0 if solid.all() else _NO_LOAD_PATH * least * self._reference
        self._done, self._total = 0, m + (phases.thermal is not None)
        self._fields = np.empty((m, medium.length - m), np.float32)

    def solve(self) -> Relaxed:
        energy = self._energy()
        floored = energy + self._floor(self._loads)
        size = np.sqrt(floored.diagonal())
        if 0 < np.linalg.eigvalsh(floored / np.outer(size, size))[0] < 1 / _MOST_CANCELLATION:
            self._loads, self._total = (
                _conjugate_strains(floored) @ self._loads,
                self._total + len(size),
            )
            energy = self._energy()
        to_loads, fields = np.linalg.inv(self._loads), self._fields
        thermal = None
        if self._phases.thermal is not None:
            thermal = self._modulus * to_loads @ self._thermal(self._phases.thermal / self._modulus)

        def fluctuation(mean: Array) -> Array:
            return (mean @ to_loads).astype(np.float32) @ fields

        return Relaxed(self._modulus * to_loads @ energy @ to_loads.T, thermal, fluctuation)

    def _energy(self) -> Array:
        energy = np.zeros_like(self._loads)
        for j, load in enumerate(self._loads):
            unknowns = np.zeros(self._medium.length)
            unknowns[-len(load) :] = load
            force = self._balance(unknowns, self._forces, self._floor(load))
            self._fields[j] = unknowns[: -len(load)]
            energy[j, : j + 1] = energy[: j + 1, j] = self._works(force, j + 1)
            del force
        return energy

    def _thermal(self, stress: Array) -> Array:
        """The work of the mean thermal stress on each load."""
        medium, m = self._medium, stress.shape[1]
        # Under the first unit strain, this stiffness gives that stress.
        matrices = np.zeros((len(medium.phases), m, m))
        own = stress[medium.phases]
        own = own if medium.turns is None else (medium.turns @ own[..., None])[..., 0]
        matrices[:, 0] = matrices[:, :, 0] = own
        prestressed, solved = self._elastic(matrices), np.linalg.solve
        strain = solved(self._phases.stiffness / self._modulus, stress[..., None])[..., 0]
        counts = np.bincount(medium.grid.phase.ravel(), minlength=len(stress))
        clamped = counts @ (stress * strain).sum(axis=1)

        def forces(unknowns: Array, force: Array) -> float:
            unit, given = np.zeros_like(force), np.empty_like(force)
            unit[-m] = 1
            sweep(medium.layout, prestressed, unit, given)
            energy = self._forces(unknowns, force) + 2 * given @ unknowns + clamped
            force += given
            return float(energy)

        floor = _NO_LOAD_PATH**2 * clamped / medium.voxels
        return self._works(self._balance(np.zeros(medium.length), forces, floor), m)

    def _balance(
        self, unknowns: Array, forces: Callable[[Array, Array], float], floor: Array
    ) -> Array:
        """Move `unknowns` to equilibrium, and return the force that is left."""
        force, m, left = np.empty_like(unknowns), len(self._loads), MOST_ITERATIONS
        energy, settled, worst = forces(unknowns, force), False, 0.0
        # At a high contrast, round-off may be above the smaller tolerance.
        tolerances = [_SMALL_TOLERANCE] * 3 * self._medium.small
        while not settled:
            tolerance = tolerances.pop() if tolerances else _TOLERANCE
            force[-m:] = 0
            solver = ConjugateGradients(self._system, force, unknowns)
            bound, start = ErrorBound(solver, self._least), solver.imbalance
            while True:
                scale = max(energy - solver.released, self._medium.voxels * float(floor))
                excess = bound() / (tolerance * scale) if scale > 0 else math.inf
                if excess <= 1 or solver.imbalance < _DEEPEST_FALL * start:
                    break
                worst = max(worst, min(excess, 1 / tolerance**2))
                self._report(1 - math.log(min(excess, worst)) / math.log(worst))
                if len(solver.lengths) > len(solver.ratios):
                    solver.turn()
                elif (left := left - 1) < 0 or not solver.advance():
                    raise Unconverged(
                        f"the FFT solver gave up after {MOST_ITERATIONS - left - 1:,} iterations; "
                        "the phases' contrast may be too high"
                    )
            self._least, moved = bound.least, bool(solver.lengths)
            trusted = tolerance * scale * self._least >= _DEEPEST_FALL * start
            settled = excess <= 1 and (trusted or not moved)
            del solver, bound
            energy = forces(unknowns, force)
        self._done += 1
        self._report(0)
        return force

    def _forces(self, unknowns: Array, force: Array) -> float:
        return sweep(self._medium.layout, self._integrand, unknowns, force).work

    def _works(self, force: Array, count: int) -> Array:
        """Of a force and its mean stress, on the first `count` solutions."""
        nodal, stress = np.split(force, [-len(self._loads)])
        works = share(
            partial(_works_within, self._fields[:count], nodal), slabs(nodal.shape, 2**16)
        )
        return (np.sum(works, axis=0) + self._loads[:count] @ stress) / self._medium.voxels

    def _floor(self, loads: Array) -> Array:
        return np.dot(np.dot(loads, self._softest), loads.T)

    def _elastic(self, stiffness: Array) -> Elastic:
        medium = self._medium
        return Elastic(with_none(elastic_tables(medium.space, stiffness, medium.layout.shape)))

    def _report(self, part: float) -> None:
        self._progress(int(_TICKS * (self._done + part)), _TICKS * self._total)


def _works_within(fields: Array, force: Array, own: slice) -> Array:
    """The force is small, so single precision is enough."""
    return (fields[:, own] @ force[own].astype(np.float32)).astype(float)


def _geometric_mean(matrices: Array) -> Array:
    """It makes the phases' eigenvalues against it spread the least."""

    def mapped(function: Callable[[Array], Array], given: Array) -> Array:
        values, vectors = np.linalg.eigh(given)
        return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)

    return symmetric(mapped(np.exp, mapped(np.log, matrices).mean(axis=0)))


def _conjugate_strains(stiffness: Array) -> Array:
    """Rows of unit energy, none of which works on another's stress."""
    return np.linalg.inv(np.linalg.cholesky(stiffness))
