"""A cell's storage and loss moduli.

The solvers take real phases only. So the cell is solved for real moduli about the complex ones, and
the complex problems are projected on those solutions (a rational Krylov method). The error is of
second order in what the solutions miss.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.base.console import Progress, no_progress
from dmn.base.errors import InputError
from dmn.base.physics import Array, matrix_function, symmetric
from dmn.data.cases.case import Case
from dmn.laws.mixture import Mixture
from dmn.models.coupled.moments import effective_matrix
from dmn.online.dynamic import DynamicModuli, Sweep, swept
from rve.cells.cell import Cell
from rve.cells.composite_voxels import PLAIN_VOXELS
from rve.dns.linear import LinearProblem, mixture_of
from rve.dns.locking import averaged_for
from rve.dns.nonlinear import Method, simulate
from rve.dns.operator import Phases

_SCALINGS = (0, -2, 2, -1, 1)
"""A complex modulus has real ones about it: its size times exp(t sin δ), for each of these t."""
_SPACING = 0.7
"""Each of those lies within this share of the largest sin δ of a solved one, in its logarithm."""


def dynamic_moduli(
    cell: Cell,
    case: Case,
    frequencies: Any = None,
    *,
    temperatures: Any = None,
    amplitudes: Any = None,
    prestrain: bool = False,
    moduli: Sequence[str] | None = None,
    degree: int | None = None,
    solver: str = "auto",
    dilatation: str = "auto",
    progress: Progress = no_progress,
) -> DynamicModuli:
    """As `dmn.dynamic_moduli`, for a cell. The last options are those of `simulate`."""
    cell = cell.with_fibre_axes(case.laws.values())
    mixture, method = mixture_of(cell, case), Method(degree, solver, dilatation)
    tests = Sweep(frequencies, temperatures, amplitudes, prestrain, moduli)
    linear = partial(_complex_stiffness, cell, mixture, method, progress)
    return swept(
        case, mixture, tests, linear, partial(simulate, cell, **method._asdict()), progress
    )


def _complex_stiffness(
    cell: Cell, mixture: Mixture, method: Method, progress: Progress, phases: Array
) -> Array:
    if cell.composite_voxels:
        raise InputError(f"complex moduli need all of a voxel's strain; {PLAIN_VOXELS}")
    if method.degree == 0:
        raise InputError("complex moduli need all of a voxel's strain; use --degree 1")
    averaged = averaged_for(cell, method.degree, method.dilatation, mixture, mixture.physics)
    problem = LinearProblem(cell, method.degree, method.solver, averaged)
    samples = [Phases(C, voids=~mixture.solid, repeated=True) for C in _real_samples(phases)]
    with threadpool_limits(1):
        return effective_matrix(problem.solution_moments(samples, progress), phases)


def _real_samples(phases: Array) -> list[Array]:
    """Real stiffnesses that cover the complex ones (n, phases, m, m).

    A viscous phase is isotropic, so its real and its imaginary part commute.
    """
    viscous = phases.imag.any(axis=(0, 2, 3))
    storage, loss = phases[:, viscous].real, phases[:, viscous].imag
    size = matrix_function(np.sqrt, storage @ storage + loss @ loss)
    sine = symmetric(np.linalg.solve(size, loss))
    candidates = np.tile(phases.real, (len(_SCALINGS), 1, 1, 1))
    scaled = [size @ matrix_function(np.exp, t * sine) for t in _SCALINGS]
    candidates[:, viscous] = symmetric(np.concatenate(scaled))
    return spread_out(candidates, _SPACING * float(np.linalg.eigvalsh(sine).max(initial=0.1)))


def spread_out(candidates: Array, spacing: float) -> list[Array]:
    """Farthest-point sampling of the phases' stiffness, until each candidate's eigenvalues are
    within `spacing` of a chosen one's, in their logarithms. The first is always chosen."""
    logs = np.log(np.linalg.eigvalsh(candidates)).reshape(len(candidates), -1)
    chosen, gaps = list[Array](), np.full(len(logs), np.inf)
    while gaps[index := gaps.argmax()] > spacing:
        chosen.append(candidates[index])
        gaps = np.minimum(gaps, np.abs(logs - logs[index]).max(axis=1))
    return chosen
