"""One load step at many material points, a vector of them at a time."""

import math
from typing import NamedTuple

from dmn.base.notation import Array
from dmn.kernels.algebra import copy, dot
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import WIDTH, all_lanes, where, zero
from dmn.kernels.native import translated
from dmn.kernels.point import Axes
from dmn.kernels.system import Load, System, Work, carve, weight_of
from dmn.online.kernels.cutting import LARGEST_SURPRISE
from dmn.online.kernels.newton import CONVERGED, STRAYED, equilibrate


class Batch(NamedTuple):
    """A row for each point of a structure, except in the states: (packs, variables, WIDTH).

    A state holds the mean strain and the model's unknowns, from which Newton's method starts, and
    then the internal variables. If the model extrapolates, the first two's last change follows.
    """

    strain: Array
    temperature: Array
    state: Array
    new_state: Array
    stress: Array
    tangent: Array
    status: Array
    phase_sums: Array
    """(points, 2 · phases · m): Σ w ε, then Σ w σ, over each phase; or with no columns."""


@translated
def update_batch(
    system: System, batch: Batch, controlled: Array, dt: float, memory: Array, phase_memory: Array
) -> None:
    """Try the whole step. The caller cuts it for the points whose status is not CONVERGED."""
    axes, points, work = system.axes, system.points, carve(system, memory)
    real, m, finite = zero(axes.lanes), axes.strain, points.undeformed[0] > 0
    root, count, variables = system.sizes.rows - 1, system.sizes.unknowns, points.state_start[-1]
    target, single = scratch(real, (m,)), scratch(real, ((0,),))
    remembers, warm = system.effort.extrapolates, False
    for pack in range(len(batch.state)):
        first = pack * WIDTH
        old, new = rows(batch.state[pack], real, ()), rows(batch.new_state[pack], real, ())
        copy(old, work.strain[root], len(m))
        copy(tail(old, len(m)), work.unknowns, count)
        copy(tail(old, len(m) + count), work.old_state, variables)
        _gather(axes, batch.strain, first, target)
        _gather(axes, batch.temperature, first, single)

        # At finite strain, adding the increment to every point alike could invert one.
        linear_start, last = finite, len(m) + count + variables
        if remembers:
            linear_start = not extrapolate(work, root, count, target, tail(old, last))
        # The last pack's tangents are tried first: neighbours are often alike.
        load = Load(controlled, target, dt, single[0])
        status = equilibrate(system, work, load, linear_start, warm and not linear_start)
        warm = all_lanes(status == CONVERGED)
        for i in range(count if finite else 0):
            far = abs(work.unknowns[i] - old[len(m) + i]) >= LARGEST_SURPRISE
            status = where(far & (status == CONVERGED), STRAYED, status)

        copy(work.strain[root], new, len(m))
        copy(work.unknowns, tail(new, len(m)), count)
        copy(work.new_state, tail(new, len(m) + count), variables)
        for i in range(len(m) + count if remembers else 0):
            new[last + i] = new[i] - old[i]
        single[0] = status
        _scatter(axes, single, batch.status, first)
        _scatter(axes, work.stress[root], batch.stress, first)
        _scatter(axes, work.tangent[root], batch.tangent, first)
        if batch.phase_sums.shape[1]:
            sums, phases = rows(phase_memory, real, (m,)), len(system.materials.address)
            for i in range(len(m)):
                for row in range(2 * phases):
                    sums[row, i] = 0.0
                for point in range(len(points.phase)):
                    phase = points.phase[point]
                    share = weight_of(system.structure, axes, work, points.weight, point)
                    sums[phase, i] += share * work.strain[point, i]
                    sums[phases + phase, i] += share * work.stress[point, i]
            _scatter(axes, sums, batch.phase_sums, first)


@inlined
def extrapolate(work: Work, root: int, count: int, target: Block, change: Block) -> bool:
    """Whether all lanes go on much as in their last step. If so, that is their first guess."""
    step, before = scratch(target, (target,)), scratch(target, (target,))
    for i in range(len(target)):
        step[i], before[i] = target[i] - work.strain[root, i], change[i]
    along, old, new = dot(step, before), dot(before, before), dot(step, step)
    if not all_lanes((along >= 0.9 * math.sqrt(old * new)) & (new <= 16.0 * old)):
        return False
    ahead = where(old > 0.0, along / old, 0.0)
    for i in range(count):
        work.unknowns[i] += ahead * change[len(target) + i]
    return True


@inlined
def _gather(axes: Axes, table: Array, first: int, block: Block) -> None:
    """Rows into lanes. Spare lanes repeat the last row."""
    by_lane = rows(block, 0.0, (axes.lanes,))
    for lane in range(WIDTH):
        for i in range(table.shape[1]):
            by_lane[i, lane] = table[min(first + lane, len(table) - 1), i]


@inlined
def _scatter(axes: Axes, block: Block, table: Array, first: int) -> None:
    by_lane = rows(block, 0.0, (axes.lanes,))
    for lane in range(min(WIDTH, len(table) - first)):
        for i in range(table.shape[1]):
            table[first + lane, i] = by_lane[i, lane]
