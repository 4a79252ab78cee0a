"""The homogenised stiffness of a cell with linear-elastic phases."""

import warnings
from functools import cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.base.console import Progress, no_progress
from dmn.base.errors import InputError, SolveError
from dmn.base.notation import Array, check_stiffness, notation, symmetric
from dmn.data.case import Case
from dmn.data.probes import ORDERS, distortion
from dmn.laws.mixture import Mixture
from dmn.laws.void import RESIDUAL_STIFFNESS
from dmn.online.homogenization import Homogenized
from rve.cells.cell import Cell
from rve.dns.locking import has_plain_voxels, nearly_incompressible
from rve.dns.operator import CellOperator, Phases, Relaxed
from rve.dns.solvers import operator, with_fallback


class LinearProblem:
    """Solves one cell for many choices of the phases' stiffness (phases, m, m), in their axes."""

    def __init__(
        self, cell: Cell, degree: int | None = None, solver: str = "auto", b_bar: bool | None = None
    ) -> None:
        """`b_bar` says whether voxels take their mean dilatation; by default the phases do."""
        self._b_bar = b_bar
        self._cell, self._degree, self._solver = cell, degree, solver
        self._operator = cache(partial(operator, cell, notation(cell.dim), degree))

    def stiffness(self, phases: Array) -> Array:
        return self.solve(Phases(phases, repeated=True))[1].stiffness

    def moments(self, phases: Array, strains: Array) -> Array:
        """`Probes.moments` (loads, phases, orders) under mean strains (loads, m); zero in holes."""
        mesh, relaxed = self.solve(Phases(phases, repeated=True))
        moments = np.zeros((len(strains), len(phases), len(ORDERS)))
        for own, mean in zip(moments, strains, strict=True):
            for points in mesh.points(relaxed.fluctuation(mean)):
                squares = distortion(mean + points.strain)
                for total, order in zip(own.T, ORDERS, strict=True):
                    terms = points.weights * squares ** (order / 2)
                    total += np.bincount(points.phase, terms, len(phases))
        return moments

    def solve(
        self, phases: Phases, progress: Progress = no_progress
    ) -> tuple[CellOperator, Relaxed]:
        """Phases beyond the cell's own are its holes, and are left out."""
        cell, count = self._cell, len(self._cell.phases)
        stiffness, thermal, voids = (None if own is None else own[:count] for own in phases[:3])
        assert stiffness is not None
        if not (solid := stiffness.any(axis=(1, 2))).all():
            # A design gives meshed pores no stiffness at all.
            springs = RESIDUAL_STIFFNESS * np.linalg.eigvalsh(stiffness[solid]).min()
            stiffness = stiffness + np.multiply.outer(springs * ~solid, np.eye(stiffness.shape[1]))
            voids = ~solid
        phases = Phases(stiffness, thermal, voids, phases.repeated)
        voxels = has_plain_voxels(cell, self._degree)
        # Other elements do not change with it, and are made only once for many choices.
        isochoric = nearly_incompressible(stiffness) and (voxels or not phases.repeated)
        if voxels and self._b_bar is not None:
            isochoric = self._b_bar

        def relax(solver: str) -> tuple[CellOperator, Relaxed]:
            mesh = self._operator(isochoric, solver)
            return mesh, mesh.relax(phases, progress)

        mesh, relaxed = with_fallback(cell, self._degree, self._solver, relax)
        return mesh, relaxed._replace(stiffness=_checked(relaxed.stiffness))


def homogenize(
    cell: Cell,
    case: Case,
    degree: int | None = None,
    *,
    solver: str = "auto",
    progress: Progress = no_progress,
) -> Homogenized:
    """The effective stiffness, from each law's initial tangent.

    `solver` is "fem", "fft", or "auto" for FFT on images and finite elements on meshes.
    """
    mixture = mixture_of(cell, case)
    thermal = mixture.thermal_stress if mixture.thermal_stress.any() else None
    phases = Phases(mixture.stiffness, thermal, ~mixture.solid)
    with threadpool_limits(1):
        stiffness, stress, _ = LinearProblem(cell, degree, solver).solve(phases, progress)[1]
    expansion = None if stress is None else np.linalg.solve(stiffness, stress)
    result = Homogenized(stiffness, cell.fractions, expansion, mixture.plane_stress)
    return result.seen_from(case.axes(cell.dim))


def mixture_of(cell: Cell, case: Case) -> Mixture:
    if cell.plane_stress and not case.laws.names_plane:
        warnings.warn(
            "the cell's file has plane-stress elements, but a case is in plane strain by default; "
            'put plane = "stress" or plane = "strain" at the top of the case',
            stacklevel=3,
        )
    return case.mixture_in(cell)


def warn_of_locking(cell: Cell, degree: int | None, phases: Array) -> None:
    """Ahead of other solves with these phases, which are in their material axes."""
    if nearly_incompressible(phases[: len(cell.phases)]) and not has_plain_voxels(cell, degree):
        with threadpool_limits(1):
            LinearProblem(cell, degree).solve(Phases(phases))


def _checked(stiffness: Array) -> Array:
    try:
        check_stiffness(stiffness := symmetric(stiffness))
    except InputError:
        raise SolveError(
            "the cell's stiffness is not positive definite; does its solid span every axis?"
        ) from None
    return stiffness
