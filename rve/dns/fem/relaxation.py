"""The effective stiffness of a mesh of linear phases."""

import numpy as np
from scipy.linalg.blas import daxpy

from dmn.base.physics import Array, symmetric
from rve.dns.fem.discretization import Discretization
from rve.dns.locking import bulk_ratio
from rve.dns.operator import Phases, Relaxed

_MOST_UNIT_ENTRIES = 8e7
"""Keeps the unit matrices within 640 MB."""
_TOLERANCE = 3e-7
"""On the stiffness in any direction, where it is found by iteration."""
_TOO_FIRM = 200
"""Beyond this ratio of bulk to shear modulus, iterating is slower than factorising."""


class MeshRelaxation:
    def __init__(self, mesh: Discretization) -> None:
        self._mesh, self._physics, self._units = mesh, mesh.physics, mesh.units

    def __call__(self, phases: Phases) -> Relaxed:
        mesh, m = self._mesh, self._physics.size
        terms = (self._summed if phases.repeated else self._assembled)(phases.stiffness)
        matrix, coupling, voigt = self._parts(terms)
        if phases.thermal is not None:
            # It is solved for beside unit strains, and must be of their size.
            heat = np.abs(phases.thermal).max() / phases.stiffness.max() or 1.0
            stress = mesh.orientation.to_cell(phases.thermal[mesh.phase] / heat)
            coupling = np.vstack([coupling, mesh.force(stress)])
            voigt = np.vstack([voigt, mesh.weights @ stress])
        least = _least_modulus(phases) if mesh.has_two_levels else 0.0
        while True:
            fields, relief = mesh.solve_elastic(matrix, -coupling.T, _TOLERANCE * least)
            effective = voigt - relief[:, :m]
            stiffness = symmetric(np.nan_to_num(effective[:m]))
            if not least or (found := np.linalg.eigvalsh(stiffness)[0]) > least:
                break
            least = 0.5 * found * (found > 1e-3 * least)
        thermal = None if phases.thermal is None else heat * effective[m]
        return Relaxed(effective[:m], thermal, fields[:, :m].__matmul__)

    def _assembled(self, stiffness: Array) -> Array:
        """The matrix's entries, ∫ C B and ∫ C in one row, which is linear in the stiffness."""
        mesh = self._mesh
        tangent = mesh.orientation.tangents_to_cell(stiffness[mesh.phase])
        coupling = [mesh.force(tangent[:, row]) for row in range(self._physics.size)]
        voigt = np.tensordot(mesh.weights, tangent, 1)
        return np.concatenate([mesh.matrix(tangent), *coupling, voigt.ravel()])

    def _summed(self, stiffness: Array) -> Array:
        """The same from those of unit entries, so that a small cell soon assembles nothing."""
        m, entries = self._physics.size, np.argwhere(np.triu(stiffness)).tolist()
        pores = tuple(own is None for own in self._mesh.averaged)
        used = [(phase, i, j, self._mesh.averaged[phase] and pores) for phase, i, j in entries]
        size = self._mesh.entries + m * (self._mesh.size + m)
        if size * len(used) > _MOST_UNIT_ENTRIES:
            return self._assembled(stiffness)
        if size * len({*used, *self._units}) > _MOST_UNIT_ENTRIES:
            self._units.clear()
        terms = np.zeros(size)
        for key in used:
            phase, i, j, _ = key
            if key not in self._units:
                unit = np.zeros_like(stiffness)
                unit[phase, i, j] = unit[phase, j, i] = 1
                self._units[key] = self._assembled(unit)
            terms = daxpy(self._units[key], terms, a=stiffness[phase, i, j])
        return terms

    def _parts(self, terms: Array) -> tuple[Array, Array, Array]:
        m = self._physics.size
        matrix, coupling, voigt = np.split(terms, [self._mesh.entries, len(terms) - m * m])
        return matrix, coupling.reshape(m, self._mesh.size), voigt.reshape(m, m)


def _least_modulus(phases: Phases) -> float:
    """A guess below the cell's, which only pores can make wrong; zero where iterating is slow."""
    solids = phases.stiffness if phases.voids is None else phases.stiffness[~phases.voids]
    return float(0.1 * np.linalg.eigvalsh(solids).min() * (bulk_ratio(solids).max() < _TOO_FIRM))
