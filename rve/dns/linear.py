"""The homogenised stiffness of a cell with linear-elastic phases."""

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.base.errors import InputError, SolveError
from dmn.base.notation import Array, check_stiffness, notation, symmetric
from dmn.data.case import Case
from dmn.data.probes import ORDERS, distortion
from dmn.online.homogenization import Homogenized
from rve.cells.cell import Cell
from rve.dns.fem.discretization import Discretization
from rve.dns.operator import CellOperator, Solve


class LinearProblem:
    """Solves one cell for many choices of the phases' stiffness (phases, m, m)."""

    def __init__(self, cell: Cell, degree: int | None = None) -> None:
        space = notation(cell.dim)
        mesh: CellOperator = Discretization(cell, space, degree)
        self._mesh = mesh
        self._inside = mesh.phase == np.arange(len(cell.phases))[:, None]
        self._fractions = self._inside @ mesh.weights
        units = np.eye(space.size)
        # ∫ Bᵀ over each phase, as (phases, m, unknowns).
        self._integrals = np.array(
            [[mesh.force(np.outer(inside, unit)) for unit in units] for inside in self._inside]
        )

    def stiffness(self, phases: Array) -> Array:
        phases = phases[: len(self._inside)]
        return self._solve(phases, self._mesh.linearize_phases(phases))[0]

    def moments(self, phases: Array, strains: Array) -> Array:
        """`Probes.moments` (loads, phases, orders) under mean strains (loads, m); zero in holes."""
        meshed = phases[: len(self._inside)]
        fluctuations = strains @ self._fluctuation(meshed, self._mesh.linearize_phases(meshed)).T
        moments = np.zeros((len(strains), len(phases), len(ORDERS)))
        for own, mean, fluctuation in zip(moments, strains, fluctuations, strict=True):
            powers = distortion(mean + self._mesh.strain(fluctuation))[:, None] ** (ORDERS / 2)
            own[: len(meshed)] = (self._inside * self._mesh.weights) @ powers
        return moments

    def localize(self, phases: Array) -> tuple[Array, Array]:
        """The cell's stiffness, and each meshed phase's share of the mean strain (phases, m, m)."""
        phases = phases[: len(self._inside)]
        return self._solve(phases, self._mesh.linearize(phases[self._mesh.phase]))

    def _fluctuation(self, phases: Array, solve: Solve) -> Array:
        """A column for each unit mean strain."""
        return solve(-(phases @ self._integrals).sum(axis=0).T)

    def _solve(self, phases: Array, solve: Solve) -> tuple[Array, Array]:
        fluctuation = self._fluctuation(phases, solve)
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
