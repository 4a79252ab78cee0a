"""The DNS of a case: a cell along a load path, with step cutting."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.base.console import Progress, no_progress
from dmn.base.disk.files import PathLike
from dmn.base.errors import OutOfMemory, SolveError, blaming
from dmn.data.cases.angle import to_cell
from dmn.data.cases.case import Case
from dmn.data.curves.curve import Curve
from dmn.laws.limits import extrapolations_in, instabilities, table_ends
from dmn.models.validity.api import warn_of
from rve.cells.cell import Cell
from rve.dns.iteration.stepping import follow
from rve.dns.linear import mixture_of, warn_of_locking
from rve.dns.locking import LOCKS, SHRUNK, averaged_for, keeps_volume, shrunk_for
from rve.dns.output.failure import FailureIndices
from rve.dns.output.field_files import FieldWriter
from rve.dns.output.fields import Snapshot
from rve.dns.output.phase_means import PhaseMeans
from rve.dns.solvers import operator, with_fallback

SLACK = 1000.0
"""The `slack` of curves that a network is fitted to, or measured against."""
_LEAST_TOLERANCE = 1e-4
"""Newton's tolerance never falls below this share of the largest one so far."""


class Method(NamedTuple):
    """The keywords of `simulate` that decide its results."""

    degree: int | None = None
    solver: str = "auto"
    dilatation: str = "auto"
    slack: float = 0.0


def simulate(
    cell: Cell,
    case: Case,
    degree: int | None = None,
    *,
    solver: str = "auto",
    fields: PathLike | None = None,
    observe: Callable[[int, Snapshot], None] | None = None,
    progress: Progress = no_progress,
    slack: float = 0.0,
    phase_means: bool = False,
    dilatation: str = "auto",
) -> Curve:
    """The mean strain and stress at each step.

    `fields` is a file for ParaView: .vtu or .vti for the last step, or .pvd for all. `observe` is
    given each step's fields. If a step fails, the SolveError holds the curve as far as it
    converged. `solver` and `dilatation` are as in `homogenize`; if the solver falls back, the path
    starts again. `slack` loosens Newton's tolerance so many times; at 1,000 the curve is good to
    about 1e-4, or 1e-3 for rubber. `phase_means` and failure are as in `dmn.predict`.
    """
    cell = cell.with_fibre_axes(case.laws.values())
    physics, path, extras = case.loading(cell.dim)
    Q = to_cell(case.axes(cell.dim), physics)
    with blaming(case.source):
        mixture = mixture_of(cell, case)
        averaged = averaged_for(cell, degree, dilatation, mixture, physics)
        isochoric = keeps_volume(mixture, physics).any() and not mixture.plane_stress
        shrunk = shrunk_for(mixture) if physics.finite else SHRUNK

    # No reference cycle may form here: it would keep each path's matrix factors in memory.
    def attempt(chosen: str) -> Curve:
        writer = FieldWriter(Path(fields), cell, physics) if fields else None
        means = PhaseMeans(cell, physics, Q) if phase_means else None
        mesh = operator(cell, physics, degree, averaged, chosen, shrunk)
        if mesh.locks and (physics.finite or isochoric):
            warnings.warn(LOCKS, stacklevel=4)
        elif dilatation == "full":
            # If this check fails, the path either fails with a better message or is unaffected.
            with suppress(SolveError):
                warn_of_locking(cell, degree, dilatation, mixture.stiffness)
        body, total = mesh.body(mixture), int(path.steps.sum())
        limits = FailureIndices(mesh, mixture) if mixture.failures else None
        strain, stress, failure, warning_texts = [], [], None, list[str]()
        with writer.writing() if writer else nullcontext():
            try:
                with threadpool_limits(1):
                    solutions = follow(
                        mesh, body, physics, path, Q, max(slack, _LEAST_TOLERANCE), limits
                    )
                    for step, (solution, mean_strain, mean_stress) in enumerate(solutions):
                        strain.append(mean_strain / physics.scale)
                        stress.append(mean_stress / physics.scale)
                        for observer in (writer, means, limits, observe):
                            if observer is not None:
                                observer(step, Snapshot(mesh, physics, solution, mixture.variables))
                        total = step if limits and limits.reached else total
                        if step == total and np.isfinite(table_ends(mixture)).any():
                            given = Snapshot(mesh, physics, solution).states
                            warning_texts += extrapolations_in(mixture, *given)
                        progress(step, total)
                        del solution
            except SolveError as error:
                tried = "" if isinstance(error, OutOfMemory) else ", even in smaller steps"
                message = f"the DNS failed at step {len(strain)} of {total}{tried}: {error}"
                failure = type(error)(message)
        mixture.warn_of_asymmetry()
        columns = extras | (means.columns() if means else {})
        curve = Curve(physics, np.array(strain), np.array(stress), columns)
        curve = limits.added_to(curve) if limits else curve
        warn_of(*warning_texts, *instabilities(mixture, physics, curve.strain))
        if failure:
            failure.curve = curve
            try:
                raise failure
            finally:
                del failure
        return curve

    return with_fallback(cell, degree, solver, attempt)
