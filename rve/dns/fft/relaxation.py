"""The effective stiffness of an image of linear phases.

It is taken from the energy: ε̄ᵢ · C̄ ε̄ⱼ = ε̄ᵢ · σ̄ⱼ + uᵢ · fⱼ, where fⱼ is the force that the j-th
solution leaves unbalanced. So its error is quadratic in the fields', and has a known bound.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dmn.base.console import Progress
from dmn.base.physics import Array, matrix_function, symmetric
from rve.cells.meshes.grid import slabs
from rve.dns.fft.balance import Problem, SolverVectors, balance
from rve.dns.fft.integrands import ElasticIntegrand, HourglassIntegrand, TangentIntegrand
from rve.dns.fft.laminates import linear_laminates
from rve.dns.fft.medium import Medium, VoxelSystem
from rve.dns.fft.sweep import sweep
from rve.dns.iteration.conjugate import vectors_for
from rve.dns.operator import Phases, Relaxed, Unconverged
from rve.machine import share, threads

_PROGRESS_TICKS = 100


class _Tuning(NamedTuple):
    parallel_loads: range = range(2**13, 2**20)
    """With this many voxels each thread takes a load. Sharing one load, they would often wait."""
    most_cancellation: int = 30
    """The loads are chosen anew if some combination of them is this much softer than they are."""
    pore_eigenvalue: float = 1e-4
    """Pores hide the least eigenvalue, so the bound starts from this share of the solids' one."""
    pore_floor: float = 1e-3
    """Pores may leave no stiffness, so errors count against this share of the softest solid's."""
    most_compared: int = 1000
    """The reference medium is the mean of at most about this many kinds."""
    high_contrast: float = 1e3
    """Below this contrast, a failure is blamed on the pores, if there are any."""


_TUNING = _Tuning()


class VoxelRelaxation:
    def __init__(self, medium: Medium, phases: Phases, progress: Progress) -> None:
        m = medium.physics.size
        self._at_once = min(threads(), m) if medium.voxels in _TUNING.parallel_loads else 1
        kept = m / 2 + m * (self._at_once > 1) + 2.2 * (phases.thermal is not None)
        medium.reserve(kept + 4.2 * self._at_once, 400 * bool(medium.cuts), 80 * m * m)
        self._medium, self._phases, self._progress = medium, phases, progress
        self._modulus = phases.stiffness.max()
        stiffness = medium.in_cell_axes(phases.stiffness / self._modulus)
        self._integrand: Any = ElasticIntegrand(medium.elastic_tables(stiffness))
        if medium.cuts:
            self._use_laminates()
        solid = np.ones(len(phases.stiffness), bool) if phases.voids is None else ~phases.voids
        kinds = np.flatnonzero(solid[medium.phases])
        one_of_each = kinds[np.unique(medium.phases[kinds], return_index=True)[1]]
        stride = len(kinds) // _TUNING.most_compared + 1
        compared = stiffness[np.union1d(kinds[::stride], one_of_each)]
        self._reference = _geometric_mean(compared)
        self._loads = _conjugate_strains(self._reference)
        least = np.linalg.eigvalsh(self._loads @ compared @ self._loads.T).min()
        self._least = least if solid.all() else _TUNING.pore_eigenvalue * least
        self._softest = 0 if solid.all() else _TUNING.pore_floor * least * self._reference
        self._shares_done = [0.0] * (m + (phases.thermal is not None))
        self._thread, self._reported = threading.get_ident(), -1
        self._fields = np.empty((m, medium.length - m), np.float32)
        self._workspaces: dict[int, SolverVectors] = {}

    def solve(self) -> Relaxed:
        energy = self._energy()
        floored = energy + self._floor(self._loads)
        size = np.sqrt(floored.diagonal())
        softest = np.linalg.eigvalsh(floored / np.outer(size, size))[0]
        if 0 < softest < 1 / _TUNING.most_cancellation:
            self._loads = _conjugate_strains(floored) @ self._loads
            self._shares_done[:0] = [0.0] * len(size)
            energy = self._energy()
        to_loads, fields = np.linalg.inv(self._loads), self._fields
        thermal = None
        if self._phases.thermal is not None:
            thermal = self._modulus * to_loads @ self._thermal(self._phases.thermal / self._modulus)

        def fluctuation(mean: Array) -> Array:
            return (mean @ to_loads).astype(np.float32) @ fields

        return Relaxed(self._modulus * to_loads @ energy @ to_loads.T, thermal, fluctuation)

    def _use_laminates(self) -> None:
        medium, stiffness, thermal = self._medium, *self._phases[:2]
        stiffness = stiffness / self._modulus
        thermal = 0 * stiffness[:, 0] if thermal is None else thermal / self._modulus
        tangents, self._voxel_prestress = linear_laminates(medium, stiffness, thermal)
        centre = TangentIntegrand(medium.in_lanes(tangents, np.float32))
        hourglass = ElasticIntegrand(medium.hourglass(stiffness))
        self._integrand = HourglassIntegrand(centre, hourglass, 0)

    def _prestressed(self, stress: Array) -> Any:
        """An integrand that has the thermal stress under the first unit strain."""
        medium, m = self._medium, stress.shape[1]
        if medium.cuts:
            first_row = np.pad(self._voxel_prestress, ((0, 0), (0, m * (m - 1) // 2)))
            return TangentIntegrand(medium.in_lanes(first_row, np.float32))
        matrices = np.zeros((len(medium.phases), m, m))
        by_kind, Q = stress[medium.phases], medium.rotations
        by_kind = by_kind if Q is None else (Q @ by_kind[..., None])[..., 0]
        matrices[:, 0] = matrices[:, :, 0] = by_kind
        return ElasticIntegrand(medium.elastic_tables(matrices))

    def _energy(self) -> Array:
        energy, loads = np.zeros_like(self._loads), range(len(self._loads))
        forces = iter(share(self._solve, loads)) if self._at_once > 1 else map(self._solve, loads)
        for j in loads:
            energy[j, : j + 1] = energy[: j + 1, j] = self._works(next(forces), j + 1)
        self._report(0, 1.0)
        return energy

    def _solve(self, number: int) -> Array:
        load = self._loads[number]
        force = self._balance(number, load, self._forces, float(self._floor(load)))
        self._fields[number] = self._workspace().unknowns[: -len(load)]
        return force

    def _thermal(self, stress: Array) -> Array:
        """The work of the mean thermal stress on each load."""
        medium, m, prestressed = self._medium, stress.shape[1], self._prestressed(stress)
        strain = np.linalg.solve(self._phases.stiffness / self._modulus, stress[..., None])[..., 0]
        counts = np.bincount(medium.grid.phase.ravel(), minlength=len(stress))
        clamped = counts @ (stress * strain).sum(axis=1)

        def forces(unknowns: Array, force: Array) -> float:
            unit, given = np.zeros_like(force), np.empty_like(force)
            unit[-m] = 1
            sweep(medium.layout, prestressed, unit, given)
            energy = self._forces(unknowns, force) + 2 * given @ unknowns + clamped
            force += given
            return float(energy)

        floor = _TUNING.pore_floor**2 * clamped / medium.voxels
        return self._works(self._balance(-1, np.zeros(m), forces, floor), m)

    def _balance(
        self, number: int, load: Array, forces: Callable[[Array, Array], float], floor: float
    ) -> Array:
        medium, workspace = self._medium, self._workspace()
        workspace.unknowns[: -len(load)], workspace.unknowns[-len(load) :] = 0, load
        problem = Problem(forces, len(load), self._least, medium.voxels * floor, medium.small)
        try:
            return balance(problem, workspace, partial(self._report, number))
        except Unconverged as error:
            raise Unconverged(f"{error}; {_difficulty(self._phases)}") from None

    def _workspace(self) -> SolverVectors:
        if (thread := threading.get_ident()) not in self._workspaces:
            held, unknowns = np.zeros_like(self._reference), np.empty(self._medium.length)
            system = VoxelSystem(self._medium, self._integrand, self._reference, held)
            vectors = vectors_for(system, unknowns)
            self._workspaces[thread] = SolverVectors(system, unknowns, vectors)
        return self._workspaces[thread]

    def _forces(self, unknowns: Array, force: Array) -> float:
        return sweep(self._medium.layout, self._integrand, unknowns, force).work

    def _works(self, force: Array, count: int) -> Array:
        """The work of a force and its mean stress on each of the first `count` solutions."""
        nodal, stress = np.split(force, [-len(self._loads)])
        slices = slabs(nodal.shape, 2**16)
        works = share(partial(_works_in_slice, self._fields[:count], nodal), slices)
        return (np.sum(works, axis=0) + self._loads[:count] @ stress) / self._medium.voxels

    def _floor(self, loads: Array) -> Array:
        return np.dot(np.dot(loads, self._softest), loads.T)

    def _report(self, number: int, part: float) -> None:
        self._shares_done[number] = max(part, self._shares_done[number])
        done = int(_PROGRESS_TICKS * sum(self._shares_done))
        if done > self._reported and threading.get_ident() == self._thread:
            self._reported = done
            self._progress(done, _PROGRESS_TICKS * len(self._shares_done))


def _difficulty(phases: Phases) -> str:
    """What makes a problem hard for the iteration."""
    solid = slice(None) if phases.voids is None else ~phases.voids
    moduli = np.linalg.eigvalsh(phases.stiffness[solid])
    contrast, span = moduli[:, 0].max() / moduli[:, 0].min(), (moduli[:, -1] / moduli[:, 0]).max()
    porous = phases.voids is not None and phases.voids.any()
    if porous and max(contrast, span) < _TUNING.high_contrast:
        return "the solid between the pores is thin, or hangs together by single voxels"
    if span > contrast:
        return f"a phase is nearly incompressible, or very anisotropic: its moduli span {span:.2g}"
    return f"the phases' contrast is {contrast:.2g}"


def _works_in_slice(fields: Array, force: Array, part: slice) -> Array:
    """The force is small, so single precision is enough."""
    return (fields[:, part] @ force[part].astype(np.float32)).astype(float)


def _geometric_mean(matrices: Array) -> Array:
    """As the reference medium, it makes the phases' relative eigenvalues spread the least."""
    return symmetric(matrix_function(np.exp, matrix_function(np.log, matrices).mean(axis=0)))


def _conjugate_strains(stiffness: Array) -> Array:
    """Strains (rows) of unit energy, each of which does no work on another's stress."""
    return np.linalg.inv(np.linalg.cholesky(stiffness))
