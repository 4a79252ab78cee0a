"""The DNS of a case: a cell along a load path, with step cutting."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.case import Case
from dmn.console import Progress, no_progress
from dmn.curve import Curve
from dmn.errors import SolveError, blaming
from dmn.files import PathLike
from dmn.kernels.point import kernel_axes
from dmn.load import Ramps
from dmn.notation import Array
from rve.cell import Cell
from rve.dns.discretization import Discretization
from rve.dns.fields import FieldWriter, Snapshot
from rve.dns.newton import Load, Newton, Solution

_SMALLEST_SUBSTEP = 2.0**-6
_MAX_CUTS_IN_A_STEP = 12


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
        materials = case.mixture(cell.labels, cell.aliases, cell.dim).materials(space.finite)
    writer = FieldWriter(Path(fields), cell, space) if fields else None
    inelastic = bool(materials.state_size.any())
    mesh = Discretization(cell, space, degree, inelastic)
    if mesh.degree == 1 and (space.finite or inelastic) and not mesh.mean_dilatation:
        warnings.warn(
            "degree 1 locks in plastic flow and near incompressibility; check with --degree 2",
            stacklevel=2,
        )
    newton = Newton(mesh, kernel_axes(space, 1), materials, space.undeformed)
    strain, stress, total, failure = [], [], int(path.steps.sum()), None
    try:
        with threadpool_limits(1):
            for step, solution in enumerate(_follow(newton, path)):
                strain.append(solution.unknowns[mesh.size :] / space.scale)
                stress.append(mesh.weights @ solution.stress / space.scale)
                for observer in (writer, observe):
                    if observer is not None:
                        observer(step, Snapshot(mesh, space, solution))
                progress(step, total)
    except SolveError as error:
        failure = f"the DNS failed at step {len(strain)} of {total}, even in smaller steps: {error}"
    if writer:
        writer.close()
    curve = Curve(space, np.array(strain), np.array(stress), extras)
    if failure:
        raise SolveError(failure, curve)
    return curve


def _follow(newton: Newton, path: Ramps) -> Iterator[Solution]:
    """The solution at rest, and after each step."""
    solution, mesh, temperature = newton.at_rest(), newton.mesh, 0.0
    yield solution
    for steps, controlled, end, duration, end_temperature in zip(*path, strict=True):
        start = np.where(controlled, solution.unknowns[mesh.size :], mesh.weights @ solution.stress)
        # Positions are in steps; halving keeps them exact.
        position, substep = 0.0, 1.0
        rate: Array | None = None
        for step in range(1, steps + 1):
            cuts = 0
            while position < step:
                length = min(substep, step - position)
                share = (position + length) / steps
                heat = (1 - share) * temperature + share * end_temperature
                target = (1 - share) * start + share * end
                load = Load(controlled, target, duration * length / steps, heat)
                guess = None if rate is None else solution.unknowns + length * rate
                try:
                    advanced = newton.solve(solution, guess, load)
                except SolveError:
                    substep, rate, cuts = length / 2, None, cuts + 1
                    if substep < _SMALLEST_SUBSTEP or cuts > _MAX_CUTS_IN_A_STEP:
                        raise
                    continue
                rate = (advanced.unknowns - solution.unknowns) / length
                solution, position, substep = advanced, position + length, min(2 * substep, 1.0)
            yield solution
        temperature = end_temperature
