"""One load step at many material points, one pack of `WIDTH` points at a time."""

import math
from typing import NamedTuple

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, copy, dot
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import WIDTH, all_lanes, where, zero
from dmn.kernels.native import translated
from dmn.kernels.point import Dims, is_finite
from dmn.kernels.system import Load, System, Workspace, weight_of, workspace_in
from dmn.laws.criteria import SCALAR_SUMS
from dmn.online.kernels.cutting import LARGEST_CORRECTION
from dmn.online.kernels.newton import CONVERGED, STRAYED, equilibrate


class Batch(NamedTuple):
    """A row for each point of a structure, except in the states: (packs, variables, WIDTH).

    A state holds the mean strain and the model's unknowns, from which Newton's method starts, and
    then the internal variables. If the model extrapolates, the last increment of the strain and
    the unknowns follows.
    """

    strain: Array
    temperature: Array
    state: Array
    new_state: Array
    stress: Array
    tangent: Array
    status: Array
    phase_sums: Array
    """(points, phases · columns), from `sum_over_phases`; or with no columns."""


@translated
def update_batch(
    system: System,
    batch: Batch,
    controlled: Array,
    dt: float,
    flow: Array,
    memory: tuple[Array, Array],
) -> None:
    """Try the whole step. The caller cuts it for the points whose status is not CONVERGED."""
    dims, points, work = system.dims, system.points, workspace_in(system, memory[0])
    real, m, finite = zero(dims.lanes), dims.strain, is_finite(dims)
    mean_row, count, n_state = system.sizes.rows - 1, system.sizes.unknowns, points.state_start[-1]
    target, scalar = scratch(real, (m,)), scratch(real, ((0,),))
    extrapolates, warm = system.options.extrapolates, False
    for pack in range(len(batch.state)):
        first = pack * WIDTH
        old, new = rows(batch.state[pack], real, ()), rows(batch.new_state[pack], real, ())
        copy(old, work.strain[mean_row], len(m))
        copy(tail(old, len(m)), work.unknowns, count)
        copy(tail(old, len(m) + count), work.old_state, n_state)
        _gather(dims, batch.strain, first, target)
        _gather(dims, batch.temperature, first, scalar)

        # At finite strain, adding the increment to every point alike could invert one.
        linear_start, change_start = finite, len(m) + count + n_state
        if extrapolates:
            change = tail(old, change_start)
            alike, ratio = extrapolation(work.strain[mean_row], target, change, controlled)
            for i in range(len(m) if alike else 0):
                work.strain[mean_row, i] += 0.0 if controlled[i] else ratio * change[i]
            for i in range(count if alike else 0):
                work.unknowns[i] += ratio * change[len(m) + i]
            linear_start = not alike
        # The last pack's tangents are tried first: neighbours are often alike.
        load = Load(controlled, target, dt, scalar[0])
        status = equilibrate(system, work, load, linear_start, warm and not linear_start)
        warm = all_lanes(status == CONVERGED)
        for i in range(count if finite else 0):
            far = abs(work.unknowns[i] - old[len(m) + i]) >= LARGEST_CORRECTION
            status = where(far & (status == CONVERGED), STRAYED, status)

        copy(work.strain[mean_row], new, len(m))
        copy(work.unknowns, tail(new, len(m)), count)
        copy(work.new_state, tail(new, len(m) + count), n_state)
        for i in range(len(m) + count if extrapolates else 0):
            new[change_start + i] = new[i] - old[i]
        scalar[0] = status
        _scatter(dims, scalar, batch.status, first)
        _scatter(dims, work.stress[mean_row], batch.stress, first)
        _scatter(dims, work.tangent[mean_row], batch.tangent, first)
        if batch.phase_sums.shape[1]:
            sums = rows(memory[1], real, ())
            sum_over_phases(system, work, flow, sums)
            _scatter(dims, sums, batch.phase_sums, first)


@inlined
def sum_over_phases(system: System, work: Workspace, flow: Array, sums: Block) -> None:
    """Fill in each phase's row of sums; see `SCALAR_SUMS`. `flow` is from `flow_variables`."""
    points, m = system.points, len(system.dims.strain)
    for i in range(len(flow) * (SCALAR_SUMS + 2 * m)):
        sums[i] = 0.0
    for point in range(len(points.phase)):
        phase = points.phase[point]
        row = tail(sums, phase * (SCALAR_SUMS + 2 * m))
        share = weight_of(system.structure, system.dims, work, points.weight, point)
        row[0] += share
        for k in range(2):
            if flow[phase, k] >= 0:
                row[1 + k] += share * work.new_state[points.state_start[point] + flow[phase, k]]
        for i in range(m):
            row[SCALAR_SUMS + i] += share * work.strain[point, i]
            row[SCALAR_SUMS + m + i] += share * work.stress[point, i]


@inlined
def extrapolation(
    mean: Block, target: Block, change: Block, controlled: Array
) -> tuple[bool, Real]:
    """Whether the step to `target` resembles the last `change`, and its ratio to that change."""
    step, before = scratch(target, (target,)), scratch(target, (target,))
    for i in range(len(target)):
        share = 1.0 if controlled[i] else 0.0
        step[i], before[i] = share * (target[i] - mean[i]), share * change[i]
    along, old, new = dot(step, before), dot(before, before), dot(step, step)
    alike = all_lanes((along >= 0.9 * math.sqrt(old * new)) & (new <= 16.0 * old))
    return alike, where(old > 0.0, along / max(old, 1e-300), 0.0)


@inlined
def _gather(dims: Dims, table: Array, first: int, block: Block) -> None:
    """Copy rows of the table into lanes. Unused lanes repeat the last row."""
    by_lane = rows(block, 0.0, (dims.lanes,))
    for lane in range(WIDTH):
        for i in range(table.shape[1]):
            by_lane[i, lane] = table[min(first + lane, len(table) - 1), i]


@inlined
def _scatter(dims: Dims, block: Block, table: Array, first: int) -> None:
    by_lane = rows(block, 0.0, (dims.lanes,))
    for lane in range(min(WIDTH, len(table) - first)):
        for i in range(table.shape[1]):
            table[first + lane, i] = by_lane[i, lane]
