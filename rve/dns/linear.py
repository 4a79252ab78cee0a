"""The homogenised stiffness or conductivity of a cell with linear phases."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from dmn.base.console import Progress, no_progress, percent
from dmn.base.errors import InputError, SolveError
from dmn.base.physics import Array, Physics, check_stiffness, conduction, mechanics, symmetric
from dmn.data.cases.case import Case
from dmn.data.samples.probes import ORDERS, distortion
from dmn.laws.elasticity.void import RESIDUAL_STIFFNESS
from dmn.laws.mixture import Mixture
from dmn.models.coupled.moments import moments_of, orthonormalized
from dmn.online.homogenization import Homogenized, effective_properties
from rve.cells.cell import Cell
from rve.cells.percolation import warn_of_broken_solid
from rve.dns.locking import (
    LOCKS,
    Averaged,
    averaged_phases,
    has_plain_voxels,
    nearly_incompressible,
)
from rve.dns.operator import CellOperator, Phases, Relaxed
from rve.dns.solvers import operator, with_fallback

_MOST_OPERATORS = 4
_POINTS_AT_ONCE = 10_000
_PORE_MODULUS = 2e-6
"""A phase below this share of the stiffest is a pore. Rubber is 1e-4 or 1e-5 of carbon black."""
_MOST_LOCKING = 0.05
"""The full dilatation may be this much stiffer in shear than the mean one without a warning."""


class LinearProblem:
    """Solves one cell for many choices of the phases' stiffness (phases, m, m), in their axes."""

    def __init__(
        self,
        cell: Cell,
        degree: int | None = None,
        solver: str = "auto",
        dilatation: str | Averaged = "auto",
        scalar: bool = False,
    ) -> None:
        """`dilatation` may also list the averaged phases, which then hold for any stiffness.

        If `scalar`, the problem is conduction, and each "stiffness" is a conductivity.
        """
        self.physics = (conduction if scalar else mechanics)(cell.dim)
        dilatation = () if scalar else dilatation
        self._cell, self._degree, self._solver = cell, degree, solver
        self._dilatation, self._operators = dilatation, dict[tuple[Averaged, str], Any]()

    def stiffness(self, phases: Array) -> Array:
        return self.solve(Phases(phases, repeated=True))[1].stiffness

    def moments(self, phases: Array, strains: Array) -> Array:
        """`Probes.moments` (loads, phases, orders) under mean strains (loads, m); zero in holes."""
        mesh, relaxed = self.solve(Phases(phases, repeated=True))
        moments = np.zeros((len(strains), len(phases), len(ORDERS)))
        for load_moments, mean in zip(moments, strains, strict=True):
            for points in mesh.points(relaxed.fluctuation(mean)):
                squares = distortion(mean + points.strain)
                for total, order in zip(load_moments.T, ORDERS, strict=True):
                    terms = points.weights * squares ** (order / 2)
                    total += np.bincount(points.phase, terms, len(phases))
        return moments

    def solution_moments(
        self, samples: Sequence[Phases], progress: Progress = no_progress
    ) -> Array:
        """Each phase's moments of an orthonormal basis of the solutions, for `effective_matrix`."""
        fields, axes, count = [], self._cell.axes, len(samples[0].stiffness)
        for done, phases in enumerate(samples, 1):
            mesh, relaxed = self.solve(phases)
            fields += [mesh.to_places(relaxed.fluctuation(e)) for e in np.eye(self.physics.size)]
            progress(done, len(samples))
        moments = np.zeros(())
        for batches in zip(*(mesh.points(mesh.from_places(u)) for u in fields), strict=True):
            (element, phase, weights, _), modes = batches[0], [batch.strain for batch in batches]
            for rows in np.array_split(np.arange(len(phase)), 1 + len(phase) // _POINTS_AT_ONCE):
                Q = None if axes is None else self.physics.rotation(axes[element[rows]])
                strains = np.stack([mode[rows] for mode in modes], 2)
                moments = moments + moments_of(phase[rows], weights[rows], strains, Q, count)
        return orthonormalized(moments)

    def solve(
        self, phases: Phases, progress: Progress = no_progress
    ) -> tuple[CellOperator, Relaxed]:
        """Any phases beyond the cell's meshed ones are its holes, and are left out."""
        cell, count = self._cell, len(self._cell.phases)
        stiffness, thermal, voids = (None if x is None else x[:count] for x in phases[:3])
        assert stiffness is not None
        if not (solid := stiffness.any(axis=(1, 2))).all():
            # A design gives meshed pores no stiffness at all.
            springs = RESIDUAL_STIFFNESS * np.linalg.eigvalsh(stiffness[solid]).min()
            stiffness = stiffness + np.multiply.outer(springs * ~solid, np.eye(stiffness.shape[1]))
            voids = ~solid
        phases = Phases(stiffness, thermal, voids, phases.repeated)
        averaged = self._dilatation
        if isinstance(averaged, str):
            isochoric, solid = nearly_incompressible(stiffness), solid if voids is None else ~voids
            averaged = averaged_phases(cell, self._degree, averaged, isochoric, solid)

        def relax(solver: str) -> tuple[CellOperator, Relaxed]:
            mesh = self._operator(averaged, solver)
            return mesh, mesh.relax(phases, progress)

        mesh, relaxed = with_fallback(cell, self._degree, self._solver, relax)
        return mesh, relaxed._replace(stiffness=_checked(relaxed.stiffness, self.physics))

    def _operator(self, averaged: Averaged, solver: str) -> CellOperator:
        """The last few operators are cached. Those of a mesh share matrices and their ordering."""
        cell, cache, key = self._cell, self._operators, (averaged, solver)
        if key not in cache:
            other = next((old for (_, used), old in cache.items() if used == solver == "fem"), None)
            if len(cache) == _MOST_OPERATORS:
                cache.clear()
            if other:
                cache[key] = other.with_averaged(averaged)
            else:
                cache[key] = operator(cell, self.physics, self._degree, averaged, solver)
        return cache[key]


def homogenize(
    cell: Cell,
    case: Case,
    degree: int | None = None,
    *,
    solver: str = "auto",
    progress: Progress = no_progress,
    dilatation: str = "auto",
) -> Homogenized:
    """The effective stiffness, from each law's initial tangent, and any conductivity and density.

    `solver` is "fem", "fft", or "auto" for FFT on images and finite elements on meshes.

    With `dilatation` "mean", elements take their mean change of volume, and so do not lock. With
    "full", a mesh's elements keep each point's dilatation, as in earlier releases. "auto" is "mean"
    in the phases that are nearly incompressible or, in `simulate`, inelastic.
    """
    cell = cell.with_fibre_axes(case.laws.values())
    mixture = case.mixture_in(cell)

    def elastic() -> tuple[Array, Array | None]:
        _warn_of_cell(cell, case, mixture)
        thermal = mixture.thermal_stress if mixture.thermal_stress.any() else None
        phases = Phases(mixture.stiffness, thermal, ~mixture.solid)
        problem = LinearProblem(cell, degree, solver, dilatation)
        mesh, (stiffness, stress, _) = problem.solve(phases, progress)
        if _may_lock(cell, degree, dilatation, mixture.stiffness):
            _warn_if_locked(mesh, degree, phases, stiffness)
        return stiffness, stress

    def conduct(phases: Array) -> Array:
        check_insulating_holes(cell, phases)
        if not mixture.mechanical:
            warn_of_broken_solid(cell, phases.any(axis=(1, 2)), "conductivity")
        problem = LinearProblem(cell, degree, solver, scalar=True)
        return problem.solve(Phases(phases), progress)[1].stiffness

    with threadpool_limits(1):
        return effective_properties(case, mixture, cell.fractions, elastic, conduct)


def check_insulating_holes(cell: Cell, conductivities: Array) -> None:
    if conductivities[len(cell.phases) :].any():
        raise InputError(
            "the cell's holes have no elements, so they cannot conduct; mesh them as a phase, or "
            "leave out the void's conductivity"
        )


def mixture_of(cell: Cell, case: Case) -> Mixture:
    _warn_of_cell(cell, case, mixture := case.mixture_in(cell))
    return mixture


def _warn_of_cell(cell: Cell, case: Case, mixture: Mixture) -> None:
    if cell.plane_stress and not case.laws.names_plane:
        warnings.warn(
            "the cell's file has plane-stress elements, but a case is in plane strain by default; "
            'put plane = "stress" or plane = "strain" at the top of the case',
            stacklevel=4,
        )
    warn_of_broken_solid(cell, mixture.moduli > _PORE_MODULUS * mixture.moduli.max())


def warn_of_locking(cell: Cell, degree: int | None, dilatation: str, phases: Array) -> None:
    """Check for locking before other solves. The phases are in their material axes."""
    if _may_lock(cell, degree, dilatation, phases):
        with threadpool_limits(1):
            mesh, relaxed = LinearProblem(cell, degree, "auto", dilatation).solve(Phases(phases))
            _warn_if_locked(mesh, degree, Phases(phases), relaxed.stiffness)


def _may_lock(cell: Cell, degree: int | None, dilatation: str, phases: Array) -> bool:
    pointwise = dilatation == "full" or (degree == 1 and cell.element.simplex)
    isochoric = nearly_incompressible(phases[: len(cell.phases)]).any()
    return bool(pointwise and isochoric and not has_plain_voxels(cell, degree))


def _warn_if_locked(mesh: CellOperator, degree: int | None, phases: Phases, C_eff: Array) -> None:
    if mesh.locks:
        warnings.warn(LOCKS, stacklevel=4)
        return
    C_unlocked = LinearProblem(mesh.cell, degree).solve(phases)[1].stiffness
    shears = scipy.linalg.null_space(mechanics(mesh.cell.dim).identity[None])
    ratios = scipy.linalg.eigvalsh(shears.T @ C_eff @ shears, shears.T @ C_unlocked @ shears)
    if (excess := ratios.max() - 1) > _MOST_LOCKING:
        warnings.warn(
            f"a phase is nearly incompressible, and the mesh locks: it is up to {percent(excess)} "
            "too stiff in shear; leave out --dilatation full",
            stacklevel=4,
        )


def _checked(stiffness: Array, physics: Physics) -> Array:
    try:
        check_stiffness(stiffness := symmetric(stiffness))
    except InputError:
        quantity = "conductivity" if physics.scalar else "stiffness"
        raise SolveError(
            f"the cell's {quantity} is not positive definite; does its solid span every axis?"
        ) from None
    return stiffness
