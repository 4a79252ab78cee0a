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
from dmn.kernels.system import Load
from dmn.online.kernels.cutting import Patience, Stride, after, exhausted, next_length
from rve.cells.cell import Cell
from rve.cells.mesh import spelt
from rve.dns.fem.discretization import Discretization
from rve.dns.fields import FieldWriter, Snapshot
from rve.dns.linear import mixture_of, warn_of_locking
from rve.dns.locking import LOCKS, nearly_incompressible
from rve.dns.newton import Newton, Solution
from rve.dns.operator import CellOperator

_PATIENCE = Patience(2.0**-6, 12)
"""Less than a network has, as every try is dear."""
_DISTORTING_STRETCH = 3.0


def simulate(
    cell: Cell,
    case: Case,
    degree: int | None = None,
    *,
    fields: PathLike | None = None,
    observe: Callable[[int, Snapshot], None] | None = None,
    progress: Progress = no_progress,
) -> Curve:
    """The mean strain and stress at each step.

    `fields` is a file for ParaView: .vtu for the last step, or .pvd for all. `observe` is given
    each step's fields. If a step fails, the SolveError holds the curve as far as it converged.
    """
    space, path, extras = case.loading(cell.dim)
    with blaming(case.source):
        mixture = mixture_of(cell, case)
        materials = mixture.materials(space.finite)
    writer = FieldWriter(Path(fields), cell, space) if fields else None
    inelastic = bool(materials.state_size.any())
    isochoric = inelastic or nearly_incompressible(mixture.stiffness)
    mesh: CellOperator = Discretization(cell, space, degree, isochoric)
    if mesh.locks and (space.finite or isochoric):
        warnings.warn(LOCKS, stacklevel=2)
    else:
        # What stops this solve either stops the path too, with a better message, or spares it.
        with suppress(SolveError):
            warn_of_locking(cell, degree, mixture.stiffness)
    newton = Newton(mesh, space, materials)
    strain, stress, total, failure = [], [], int(path.steps.sum()), None
    try:
        with threadpool_limits(1):
            for step, (solution, mean_stress) in enumerate(_follow(newton, space, path)):
                strain.append(solution.unknowns[mesh.size :] / space.scale)
                stress.append(mean_stress / space.scale)
                for observer in (writer, observe):
                    if observer is not None:
                        observer(step, Snapshot(mesh, space, solution))
                progress(step, total)
    except SolveError as error:
        tried = "" if isinstance(error, OutOfMemory) else ", even in smaller steps"
        failure = type(error)(f"the DNS failed at step {len(strain)} of {total}{tried}: {error}")
    if writer:
        writer.close()
    curve = Curve(space, np.array(strain), np.array(stress), extras)
    if failure:
        failure.curve = curve
        raise failure
    return curve


def _follow(newton: Newton, space: Notation, path: Ramps) -> Iterator[tuple[Solution, Array]]:
    """The solution and its mean stress, at rest and after each step."""
    solution, mesh, temperature, done = newton.at_rest(), newton.mesh, 0.0, 0
    stress = mesh.weights @ solution.stress
    yield solution, stress
    for steps, controlled, end, duration, end_temperature in zip(*path, strict=True):
        start, stride = np.where(controlled, solution.unknowns[mesh.size :], stress), Stride()
        rate: Array | None = None
        for step in range(1, steps + 1):
            while stride.position < step:
                length = next_length(stride, step)
                share = (stride.position + length) / steps
                heat = (1 - share) * temperature + share * end_temperature
                target = (1 - share) * start + share * end
                load = Load(controlled, target, duration * length / steps, heat)
                guess = None if rate is None else solution.unknowns + length * rate
                status, advanced, remark = newton.solve(solution, guess, load)
                stride, rate = after(stride, step, status == Status.CONVERGED), None
                if status == Status.CONVERGED:
                    rate, solution = (advanced.unknowns - solution.unknowns) / length, advanced
                elif exhausted(stride, _PATIENCE):
                    cause = status.explain(prescribes_stress(path, done + step))
                    raise SolveError(cause + remark + _hot_spot(mesh, space, solution))
            # The round-off in a prescribed zero would pass for a stress when curves are compared.
            stress = np.where(controlled, mesh.weights @ solution.stress, target)
            yield solution, stress
        temperature, done = end_temperature, done + steps


def _hot_spot(mesh: CellOperator, space: Notation, solution: Solution) -> str:
    """Where a finite strain had grown far beyond its mean, if it had anywhere."""
    if not space.finite:
        return ""
    F = space.to_tensor(np.vstack([solution.strain, solution.unknowns[mesh.size :]]))
    *stretches, mean = np.linalg.svd(F, compute_uv=False)[:, 0]
    if stretches[point := np.argmax(stretches)] < _DISTORTING_STRETCH * mean:
        return ""
    return (
        f". Phase '{mesh.cell.phases[mesh.phase[point]]}' is stretched {stretches[point]:.2g}-fold "
        f"near {spelt(mesh.cell.centres(mesh.element[[point]])[0])}, against {mean:.3g} in "
        "the mean, which distorts the elements there; widen or refine that place"
    )
