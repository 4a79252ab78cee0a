"""The DNS of a case: a cell along a load path, with step cutting."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.base.console import Progress, no_progress
from dmn.base.errors import OutOfMemory, SolveError, blaming
from dmn.base.files import PathLike
from dmn.base.notation import Array, Notation
from dmn.base.status import Status
from dmn.data.case import Case
from dmn.data.curve import Curve
from dmn.data.load import Ramps, prescribes_stress
from dmn.data.turn import to_cell
from dmn.laws.mixture import Mixture
from dmn.online.kernels.cutting import (
    Patience,
    Stride,
    after,
    exhausted,
    new_pace,
    next_length,
    paced,
)
from rve.cells.cell import Cell
from rve.cells.mesh import spelt
from rve.dns.field_files import FieldWriter
from rve.dns.fields import Snapshot
from rve.dns.linear import mixture_of, warn_of_locking
from rve.dns.locking import LOCKS, nearly_incompressible
from rve.dns.newton import equilibrate
from rve.dns.operator import Body, CellOperator, Load, Points, Solution, Unconverged
from rve.dns.phase_means import PhaseMeans
from rve.dns.solvers import operator, with_fallback

_PATIENCE = Patience(2.0**-6, 12)
"""Less than a network has, as every try is dear."""
_LEAST_TOLERANCE = 1e-4
"""Over the largest one so far."""
_DISTORTING_STRETCH = 3.0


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
) -> Curve:
    """The mean strain and stress at each step.

    `fields` is a file for ParaView: .vtu or .vti for the last step, or .pvd for all. `observe` is
    given each step's fields. If a step fails, the SolveError holds the curve as far as it
    converged. `solver` is as in `homogenize`; if it falls back, the path starts again. So it
    does, with exact steps, if it fails on a mesh at finite strain. `slack` loosens Newton's
    tolerance so many times; at 1,000 the curve is good to about 1e-4. `phase_means` is as in
    `dmn.predict`.
    """
    space, path, extras = case.loading(cell.dim)
    Q = to_cell(case.axes(cell.dim), space)
    with blaming(case.source):
        mixture = mixture_of(cell, case)
        isochoric = flows_isochorically(mixture, space.finite)

    # No cycle of references may form here: it would keep the factors, path after path.
    def attempt(chosen: str, exact: bool) -> Curve | None:
        writer = FieldWriter(Path(fields), cell, space) if fields else None
        means = PhaseMeans(cell, space, Q) if phase_means else None
        mesh = operator(cell, space, degree, isochoric, chosen)
        if mesh.locks and (space.finite or isochoric):
            warnings.warn(LOCKS, stacklevel=5)
        else:
            # What stops this solve either stops the path too, with a better message, or spares it.
            with suppress(SolveError):
                warn_of_locking(cell, degree, mixture.stiffness)
        body, total = mesh.body(mixture, exact), int(path.steps.sum())
        strain, stress, failure = [], [], None
        try:
            with threadpool_limits(1):
                solutions = _follow(mesh, body, space, path, Q, max(slack, _LEAST_TOLERANCE))
                for step, (solution, mean_strain, mean_stress) in enumerate(solutions):
                    strain.append(mean_strain / space.scale)
                    stress.append(mean_stress / space.scale)
                    for observer in (writer, means, observe):
                        if observer is not None:
                            observer(step, Snapshot(mesh, space, solution, mixture.variables))
                    progress(step, total)
                    del solution
        except SolveError as error:
            tried = "" if isinstance(error, OutOfMemory) else ", even in smaller steps"
            failure = type(error)(
                f"the DNS failed at step {len(strain)} of {total}{tried}: {error}"
            )
        if isinstance(failure, Unconverged) and body.may_stray:
            # Beyond an instability, one equilibrium may lead on where another ends.
            return None
        mixture.warn_of_asymmetry()
        if writer:
            writer.close()
        curve = Curve(
            space, np.array(strain), np.array(stress), extras | (means.columns() if means else {})
        )
        if failure:
            failure.curve = curve
            try:
                raise failure
            finally:
                del failure
        return curve

    def run(chosen: str) -> Curve:
        curve = attempt(chosen, exact=False) or attempt(chosen, exact=True)
        assert curve
        return curve

    return with_fallback(cell, degree, solver, run)


def flows_isochorically(mixture: Mixture, finite: bool) -> bool:
    """Whether a phase may keep its volume, so that voxels need their mean dilatation."""
    inelastic = mixture.materials(finite).state_size.any()
    return bool(inelastic) or nearly_incompressible(mixture.stiffness)


def _follow(
    mesh: CellOperator, body: Body, space: Notation, path: Ramps, Q: Array, least_tolerance: float
) -> Iterator[tuple[Solution, Array, Array]]:
    """The solution, and its mean strain and stress in the load's axes, at rest and at each step."""
    rest, temperature, done, floor = space.undeformed, 0.0, 0, 0.0
    unknowns = np.concatenate([np.zeros(mesh.size), rest])
    solution = body.respond(unknowns, None, Load(0 * Q, rest, 0.0, 0.0))
    strain, stress = rest, solution.force[mesh.size :] @ Q
    yield solution, strain, stress
    anchor, before, pace = 0 * rest, path.strain_controlled[0], new_pace(space.size)
    for steps, controlled, end, anchored, duration, end_heat, tolerance in zip(*path, strict=True):
        start, stride, free = np.where(controlled, strain, stress), Stride(), Q * ~controlled @ Q.T
        anchor, before = np.where(controlled == before, anchor, start), controlled
        rate: Array | None = None
        for step in range(1, steps + 1):
            while stride.position < step:
                length = next_length(stride, step)
                share, dt = (stride.position + length) / steps, duration * length / steps
                target = (1 - share) * start + share * (end + anchored * anchor)
                load = Load(free, Q @ target, dt, (1 - share) * temperature + share * end_heat)
                guess = None if rate is None else solution.unknowns + length * rate
                status, advanced, remark = equilibrate(body, solution, guess, load, floor)
                if status == Status.CONVERGED:
                    rate = (advanced.unknowns - solution.unknowns) / length
                    # Round-off in a prescribed zero would pass for a value in comparing curves.
                    strain = np.where(controlled, target, advanced.unknowns[mesh.size :] @ Q)
                    stress = np.where(controlled, advanced.force[mesh.size :] @ Q, target)
                    response = np.array([strain - rest, stress])
                    stride, kept = paced(stride, step, pace, response, dt, tolerance)
                    solution = advanced if kept else solution
                    floor = max(floor, least_tolerance * solution.tolerance)
                else:
                    stride, rate = after(stride, step, False), None
                if status != Status.CONVERGED and exhausted(stride, _PATIENCE):
                    stressed = prescribes_stress(path, done + step)
                    # No other solver can pass a limit load.
                    limit = status == Status.RUNAWAY or (stressed and done + step > 1)
                    cause = status.explain(stressed) + remark + _hot_spot(mesh, space, solution)
                    raise (SolveError if limit and not space.finite else Unconverged)(cause)
                del advanced
            yield solution, strain, stress
        temperature, done = end_heat, done + steps


def _hot_spot(mesh: CellOperator, space: Notation, solution: Solution) -> str:
    """Where a finite strain had grown far beyond its mean, if it had anywhere."""
    if not space.finite:
        return ""
    fluctuation, mean = np.split(solution.unknowns, [mesh.size])

    def stretch(strain: Array) -> Array:
        return np.linalg.svd(space.to_tensor(strain), compute_uv=False)[..., 0]

    def most_stretched(points: Points) -> tuple[float, int, int]:
        point = np.argmax(stretches := stretch(mean + points.strain))
        return stretches[point], points.phase[point], points.element[point]

    most, phase, element = max(map(most_stretched, mesh.points(fluctuation)))
    if most < _DISTORTING_STRETCH * stretch(mean):
        return ""
    return (
        f". Phase '{mesh.cell.phases[phase]}' is stretched {most:.2g}-fold near "
        f"{spelt(mesh.cell.centres(np.array([element]))[0])}, against {stretch(mean):.3g} in the "
        "mean, which distorts the elements there; widen or refine that place"
    )
