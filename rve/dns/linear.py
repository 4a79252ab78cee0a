"""The homogenised stiffness of a cell with linear-elastic phases."""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.base.errors import InputError, SolveError
from dmn.base.notation import Array, check_stiffness, notation, symmetric
from dmn.data.case import Case
from dmn.data.probes import ORDERS, distortion
from dmn.laws.mixture import Mixture
from dmn.online.homogenization import Homogenized
from rve.cells.cell import Cell
from rve.dns.fem.discretization import Discretization, has_plain_voxels
from rve.dns.locking import doubt_about_locking, nearly_incompressible
from rve.dns.operator import CellOperator
from rve.dns.orientation import Orientation


class _Prepared(NamedTuple):
    mesh: CellOperator
    inside: Array
    """(phases, points)"""
    integrals: Array
    """∫ Bᵀ over each phase, as (phases, m, unknowns)."""


class LinearProblem:
    """Solves one cell for many choices of the phases' stiffness (phases, m, m), in its own axes."""

    def __init__(self, cell: Cell, degree: int | None = None) -> None:
        space = notation(cell.dim)

        @cache
        def prepared(isochoric: bool) -> _Prepared:
            mesh: CellOperator = Discretization(cell, space, degree, isochoric)
            inside, units = mesh.phase == np.arange(len(cell.phases))[:, None], np.eye(space.size)
            integrals = [[mesh.force(np.outer(own, unit)) for unit in units] for own in inside]
            return _Prepared(mesh, inside, np.array(integrals))

        self._prepared, self._count = prepared, len(cell.phases)
        self._voxels = has_plain_voxels(cell, degree)

    def stiffness(self, phases: Array) -> Array:
        (mesh, inside, _), coupling, fluctuation = self._solve(phases := phases[: self._count])
        return _checked(np.tensordot(inside @ mesh.weights, phases, 1) + coupling @ fluctuation)

    def moments(self, phases: Array, strains: Array) -> Array:
        """`Probes.moments` (loads, phases, orders) under mean strains (loads, m); zero in holes."""
        (mesh, inside, _), _, fluctuations = self._solve(phases[: self._count])
        moments = np.zeros((len(strains), len(phases), len(ORDERS)))
        for own, mean in zip(moments, strains, strict=True):
            powers = distortion(mean + mesh.strain(fluctuations @ mean))[:, None] ** (ORDERS / 2)
            own[: self._count] = (inside * mesh.weights) @ powers
        return moments

    def _solve(self, phases: Array) -> tuple[_Prepared, Array, Array]:
        """With ∫ C B, and the fluctuation as a column for each unit mean strain."""
        prepared = self._prepared(self._voxels and nearly_incompressible(phases))
        coupling = (phases @ prepared.integrals).sum(axis=0)
        return prepared, coupling, prepared.mesh.linearize_phases(phases)(-coupling.T)


def homogenize(cell: Cell, case: Case, degree: int | None = None) -> Homogenized:
    """The effective stiffness, from each law's initial tangent."""
    mixture = mixture_of(cell, case)
    stiffness, thermal = _effective(cell, degree, mixture.stiffness, mixture.thermal_stress)
    expansion = np.linalg.solve(stiffness, thermal) if mixture.thermal_stress.any() else None
    return Homogenized(stiffness, cell.fractions, expansion)


def mixture_of(cell: Cell, case: Case) -> Mixture:
    if cell.plane_stress and not case.laws.names_plane:
        warnings.warn(
            "the cell's file has plane-stress elements, but a case is in plane strain by default; "
            'put plane = "stress" or plane = "strain" at the top of the case',
            stacklevel=3,
        )
    return case.mixture(cell.labels, cell.aliases, cell.dim)


def warn_of_locking(cell: Cell, degree: int | None, phases: Array) -> None:
    """Ahead of other solves with these phases, which are in their material axes."""
    if nearly_incompressible(phases[: len(cell.phases)]) and not has_plain_voxels(cell, degree):
        _effective(cell, degree, phases, np.zeros(phases.shape[:2]))


def _effective(
    cell: Cell, degree: int | None, phases: Array, thermal: Array
) -> tuple[Array, Array]:
    """The stiffness and the thermal stress, from the phases' in their material axes."""
    space, phases = notation(cell.dim), phases[: len(cell.phases)]
    isochoric = nearly_incompressible(phases)
    with threadpool_limits(1):
        mesh: CellOperator = Discretization(cell, space, degree, isochoric)
        turn = Orientation(mesh, space)
        tangent, stress = (
            turn.tangents_to_cell(phases[mesh.phase]),
            turn.to_cell(thermal[mesh.phase]),
        )
        coupling = np.array([mesh.force(tangent[:, row]) for row in range(space.size)])
        fluctuation = mesh.linearize(tangent)(-coupling.T)
        stiffness = _checked(np.tensordot(mesh.weights, tangent, 1) + coupling @ fluctuation)
        may_lock = isochoric and not has_plain_voxels(cell, degree)
        if may_lock and (doubt := doubt_about_locking(mesh, phases, stiffness)):
            warnings.warn(doubt, stacklevel=3)
        return stiffness, mesh.weights @ stress + mesh.force(stress) @ fluctuation


def _checked(stiffness: Array) -> Array:
    try:
        check_stiffness(stiffness := symmetric(stiffness))
    except InputError:
        raise SolveError(
            "the cell's stiffness is not positive definite; does its solid span every axis?"
        ) from None
    return stiffness
