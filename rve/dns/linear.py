"""The homogenised stiffness of a cell with linear-elastic phases."""

from functools import cached_property

import numpy as np
from scipy.linalg.blas import daxpy
from threadpoolctl import threadpool_limits

from dmn.case import Case
from dmn.errors import InputError, SolveError
from dmn.homogenization import Homogenized
from dmn.notation import Array, check_stiffness, notation, symmetric
from dmn.probes import ORDERS, distortion
from rve.cell import Cell
from rve.dns.discretization import Discretization

_MOST_UNIT_ENTRIES = 8e7
"""Keeps the unit matrices within 640 MB."""


class LinearProblem:
    """Solves one cell for many choices of the phases' stiffness (phases, m, m)."""

    def __init__(self, cell: Cell, degree: int | None = None) -> None:
        space = notation(cell.dim)
        self._mesh = mesh = Discretization(cell, space, degree)
        self._inside = mesh.phase == np.arange(len(cell.phases))[:, None]
        self._fractions = self._inside @ mesh.weights
        units = np.eye(space.size)
        # ∫ Bᵀ over each phase, as (phases, m, unknowns).
        self._integrals = np.array(
            [[mesh.force(np.outer(inside, unit)) for unit in units] for inside in self._inside]
        )
        self._upper = np.triu_indices(space.size)

    def stiffness(self, phases: Array) -> Array:
        """The cell's stiffness. From the second call on, a small cell assembles nothing."""
        phases = phases[: len(self._inside)]
        return self._solve(phases, self._matrix(phases))[0]

    def moments(self, phases: Array, strains: Array) -> Array:
        """`Probes.moments` (loads, phases, orders) under mean strains (loads, m); zero in holes."""
        meshed = phases[: len(self._inside)]
        fluctuations = strains @ self._fluctuation(meshed, self._matrix(meshed)).T
        moments = np.zeros((len(strains), len(phases), len(ORDERS)))
        for own, mean, fluctuation in zip(moments, strains, fluctuations, strict=True):
            powers = distortion(mean + self._mesh.strain(fluctuation))[:, None] ** (ORDERS / 2)
            own[: len(meshed)] = (self._inside * self._mesh.weights) @ powers
        return moments

    def localize(self, phases: Array) -> tuple[Array, Array]:
        """The cell's stiffness, and each meshed phase's share of the mean strain (phases, m, m)."""
        phases = phases[: len(self._inside)]
        return self._solve(phases, self._mesh.matrix(phases[self._mesh.phase]))

    def _matrix(self, phases: Array) -> Array:
        entries = phases[:, self._upper[0], self._upper[1]].ravel()
        if self._mesh.entries * len(entries) > _MOST_UNIT_ENTRIES:
            return self._mesh.matrix(phases[self._mesh.phase])
        matrix = np.zeros(self._mesh.entries)
        for index in np.flatnonzero(entries):
            matrix = daxpy(self._unit_matrices[index], matrix, a=entries[index])
        return matrix

    @cached_property
    def _unit_matrices(self) -> Array:
        """The matrix is linear in the phases' stiffness entries; these are its coefficients."""
        matrices = []
        for inside in self._inside:
            for i, j in zip(*self._upper, strict=True):
                unit = np.zeros((self._integrals.shape[1],) * 2)
                unit[i, j] = unit[j, i] = 1
                matrices.append(self._mesh.matrix(np.multiply.outer(inside, unit)))
        return np.array(matrices)

    def _fluctuation(self, phases: Array, matrix: Array) -> Array:
        """A column for each unit mean strain."""
        self._mesh.solver.factorize(matrix)
        return self._mesh.solver.solve(-(phases @ self._integrals).sum(axis=0).T)

    def _solve(self, phases: Array, matrix: Array) -> tuple[Array, Array]:
        fluctuation = self._fluctuation(phases, matrix)
        uniform = np.multiply.outer(self._fractions, np.eye(phases.shape[-1]))
        shares = uniform + self._integrals @ fluctuation
        stiffness = symmetric((phases @ shares).sum(axis=0))
        try:
            check_stiffness(stiffness)
        except InputError:
            raise SolveError(
                "the cell's stiffness is not positive definite; does its solid span every axis?"
            ) from None
        return stiffness, shares


def homogenize(cell: Cell, case: Case, degree: int | None = None) -> Homogenized:
    """The effective stiffness, from each law's initial tangent."""
    mixture = case.mixture(cell.labels, cell.aliases, cell.dim)
    with threadpool_limits(1):
        stiffness, shares = LinearProblem(cell, degree).localize(mixture.stiffness)
    expansion = None
    if mixture.thermal_stress.any():
        thermal = np.einsum("pki,pk->i", shares, mixture.thermal_stress[: len(shares)])
        expansion = np.linalg.solve(stiffness, thermal)
    return Homogenized(stiffness, cell.fractions, expansion)
