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
"""The relative error allowed in the stiffness in any direction, where it is found by iteration."""
_MOST_BULK_RATIO = 200
"""Beyond this ratio of bulk to shear modulus, iterating is slower than factorising."""


class MeshRelaxation:
    def __init__(self, mesh: Discretization) -> None:
        self._mesh, self._physics, self._unit_terms = mesh, mesh.physics, mesh.unit_terms

    def __call__(self, phases: Phases) -> Relaxed:
        mesh, m = self._mesh, self._physics.size
        terms = (self._summed if phases.repeated else self._assembled)(phases.stiffness)
        matrix, coupling, voigt = np.split(terms, [mesh.entries, len(terms) - m * m])
        coupling, voigt = coupling.reshape(m, mesh.size), voigt.reshape(m, m)
        if phases.thermal is not None:
            # The thermal load is solved together with unit strains, so it is scaled to their size.
            scale = np.abs(phases.thermal).max() / phases.stiffness.max() or 1.0
            stress = mesh.orientation.to_cell(phases.thermal[mesh.phase] / scale)
            coupling = np.vstack([coupling, mesh.force(stress)])
            voigt = np.vstack([voigt, mesh.weights @ stress])
        least = _least_modulus(phases) if mesh.has_two_levels else 0.0
        while True:
            fields, schur_correction = mesh.solve_elastic(matrix, -coupling.T, _TOLERANCE * least)
            effective = voigt - schur_correction[:, :m]
            stiffness = symmetric(np.nan_to_num(effective[:m]))
            if not least or (found := np.linalg.eigvalsh(stiffness)[0]) > least:
                break
            least = 0.5 * found * (found > 1e-3 * least)
        thermal = None if phases.thermal is None else scale * effective[m]
        return Relaxed(effective[:m], thermal, fields[:, :m].__matmul__)

    def _assembled(self, stiffness: Array) -> Array:
        """The matrix's entries, ∫ C B and ∫ C in one row, which is linear in the stiffness."""
        mesh = self._mesh
        tangent = mesh.orientation.tangents_to_cell(stiffness[mesh.phase])
        coupling = [mesh.force(tangent[:, row]) for row in range(self._physics.size)]
        voigt = np.tensordot(mesh.weights, tangent, 1)
        return np.concatenate([mesh.matrix(tangent), *coupling, voigt.ravel()])

    def _summed(self, stiffness: Array) -> Array:
        """`_assembled` as a sum of cached unit terms, so a small cell soon assembles nothing."""
        m, entries = self._physics.size, np.argwhere(np.triu(stiffness)).tolist()
        pores = tuple(flag is None for flag in self._mesh.averaged)
        used = [(phase, i, j, self._mesh.averaged[phase] and pores) for phase, i, j in entries]
        size = self._mesh.entries + m * (self._mesh.size + m)
        if size * len(used) > _MOST_UNIT_ENTRIES:
            return self._assembled(stiffness)
        if size * len({*used, *self._unit_terms}) > _MOST_UNIT_ENTRIES:
            self._unit_terms.clear()
        terms = np.zeros(size)
        for key in used:
            phase, i, j, _ = key
            if key not in self._unit_terms:
                unit = np.zeros_like(stiffness)
                unit[phase, i, j] = unit[phase, j, i] = 1
                self._unit_terms[key] = self._assembled(unit)
            terms = daxpy(self._unit_terms[key], terms, a=stiffness[phase, i, j])
        return terms


def _least_modulus(phases: Phases) -> float:
    """A guess below the cell's least modulus, wrong only with pores; zero if iterating is slow."""
    solids = phases.stiffness if phases.voids is None else phases.stiffness[~phases.voids]
    iterate = bulk_ratio(solids).max() < _MOST_BULK_RATIO
    return float(0.1 * np.linalg.eigvalsh(solids).min() * iterate)
