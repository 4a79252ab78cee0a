"""A cell's fields without a DNS: a large coupled network gives the amplitudes of their modes.

The displacement is the modes' sum, and the laws then follow its strain at every quadrature point.
"""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from itertools import islice
from pathlib import Path

import numpy as np

from dmn.base.console import Progress, no_progress
from dmn.base.disk.files import PathLike, check_output
from dmn.base.errors import InputError, SolveError, blaming
from dmn.data.cases.angle import to_cell
from dmn.data.cases.case import Case
from dmn.data.cases.load import each_step
from dmn.models.interface import in_load_axes, system_of
from dmn.models.validity.api import validity_of, warn_of
from dmn.online.prediction import trace_path
from rve.cells.cell import Cell
from rve.dns.field_modes import FieldModes
from rve.dns.linear import mixture_of
from rve.dns.locking import averaged_for
from rve.dns.nodal import node_order
from rve.dns.operator import CellLoad
from rve.dns.output.field_files import FieldWriter
from rve.dns.output.fields import Snapshot
from rve.dns.solvers import chosen_solver, operator


def recover_fields(
    cell: Cell,
    modes: PathLike,
    case: Case,
    output: PathLike | None = None,
    *,
    step: int | None = None,
    plot: PathLike | None = None,
    solver: str = "auto",
    progress: Progress = no_progress,
) -> Snapshot:
    """The fields at a step of the case, by default its last. `modes` is from `reduce`.

    `output` is a ParaView file, as in `simulate`, and `plot` a picture. It warns like `predict`.
    """
    physics, path, _ = case.loading(cell.dim)
    last = int(path.steps.sum()) if step is None else step
    if not 0 <= last <= path.steps.sum():
        raise InputError(f"there is no step {step}; the load has {path.steps.sum()}")
    writer = FieldWriter(Path(output), cell, physics) if output else None
    if plot:
        check_output(plot)
    regimes = FieldModes.load(modes)
    if regimes[0].cell != cell.fingerprint():
        raise InputError(f"{modes}: is of another cell; read the cell with the options of then")
    done = -1
    with writer.writing() if writer else nullcontext():
        for done, snapshot in enumerate(islice(recovered(cell, regimes, case, solver), last + 1)):
            if writer:
                writer(done, snapshot)
            progress(done, last)
        if done < last:
            raise SolveError(
                f"the modes give no sound fields at step {done + 1} of {last}: their network "
                "found no equilibrium, or an element is turned inside out; choose an earlier --step"
            )
    if plot:
        from dmn.plotting.style import save_figure
        from rve.dns.output.field_plot import fields_figure

        cell = cell.with_fibre_axes(case.laws.values())
        save_figure(fields_figure(cell, mixture_of(cell, case), physics, snapshot), plot)
    return snapshot


def recovered(
    cell: Cell, regimes: Sequence[FieldModes], case: Case, solver: str = "auto"
) -> Iterator[Snapshot]:
    """The fields at rest, and after each step that the network can follow."""
    cell = cell.with_fibre_axes(case.laws.values())
    modes = next((regime for regime in regimes if regime.finite == case.finite), regimes[0])
    physics, path, _ = case.loading(cell.dim)
    with blaming(case.source):
        mixture = mixture_of(cell, case)
        averaged = averaged_for(cell, modes.degree, modes.dilatation, mixture, physics)
    rotated = in_load_axes(modes.network, case.load_angle)
    trace, rows, *_ = trace_path(system_of(rotated, mixture, physics), path, True)
    if modes.network.meta:
        strains = (trace.strain[:rows, -1] - physics.undeformed) / physics.scale
        validity = validity_of(modes.network, mixture, case.duration)
        warn_of(validity.warning_at(np.abs(strains).max(initial=0), case.largest_temperature))
    solver = chosen_solver(cell, modes.degree, solver)
    mesh = operator(cell, physics, modes.degree, averaged, solver)
    order, body, solution = node_order(mesh, modes.places), mesh.body(mixture), None
    steps, Q = each_step(path), to_cell(case.axes(cell.dim), physics)
    for row, dt, temperature in zip(range(rows), steps.dt, steps.temperature, strict=False):
        mean = Q @ trace.strain[row, -1]
        amplitudes = trace.unknowns[row, : len(modes.displacements)]
        values = np.tensordot(amplitudes.astype("f4"), modes.displacements, 1)[order].astype(float)
        if physics.finite:
            values = values @ physics.to_tensor(mean).T
        unknowns = np.concatenate([mesh.from_places(values), mean])
        solution = body.respond(unknowns, solution, CellLoad(0 * Q, mean, dt, temperature))
        if not np.isfinite(solution.force).all():
            return
        yield Snapshot(mesh, physics, solution, mixture.variables)
