"""One material point along a load path."""

import numpy as np

from dmn.base.physics import Array
from dmn.data.cases.load import Ramps
from dmn.kernels.algebra import copy
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import inlined, shared
from dmn.kernels.native import translated
from dmn.kernels.point import component, is_finite
from dmn.kernels.system import System, Trace, Workspace, rotating_vectors, workspace_in
from dmn.online.kernels.cutting import Substeps, new_trend
from dmn.online.kernels.newton import CONVERGED
from dmn.online.kernels.rigid_rotation import LEAST_VOLUME_LOSS, rotation_between, volume_loss
from dmn.online.kernels.step import Ramp, Solution, take_step


@translated
def follow_path(
    system: System, path: Ramps, memory: Array, state: Array, temperature: float, trace: Trace
) -> tuple[int, float]:
    """Fill in `trace`. Returns the number of its rows that converged, and the last `Status`.

    `state` (2, variables) holds the mean strain, the unknowns and the internal variables to start
    from, at `temperature`, and is updated along the path. Its second row holds their last change.
    """
    m, work, mean_row = system.dims.strain, workspace_in(system, memory), system.sizes.rows - 1
    solution = Solution(rows(state[0], 0.0, ()), rows(state[1], 0.0, ()), new_trend(len(m)))
    internal, row = tail(solution.values, len(m) + system.sizes.unknowns), 0
    start, end, anchor = scratch(0.0, (m,)), scratch(0.0, (m,)), scratch(0.0, (m,))
    target, rotation = scratch(0.0, (m,)), scratch(0.0, (m,))
    for i in range(len(m)):
        work.stress[mean_row, i] = anchor[i] = 0.0
    copy(internal, work.old_state, system.points.state_start[-1])

    for segment in range(len(path.steps)):
        steps, controlled = path.steps[segment], path.strain_controlled[segment]
        whole_F_prescribed = is_finite(system.dims)
        for i in range(len(m)):
            start[i] = solution.values[i] if controlled[i] else work.stress[mean_row, i]
            if controlled[i] != path.strain_controlled[max(segment - 1, 0), i]:
                anchor[i] = start[i]
            end[i] = path.target[segment, i] + path.anchored[segment, i] * anchor[i]
            whole_F_prescribed = whole_F_prescribed and controlled[i]
        duration, tolerance = path.duration[segment], path.tolerance[segment]
        temperatures = temperature, path.temperature[segment]
        ramp = Ramp(steps, controlled, start, end, rotation, duration, temperatures, tolerance)
        substeps, last_length = Substeps(0.0, 1.0, 0), 0.0
        for step in range(0 if segment == 0 else 1, steps + 1):
            for i in range(len(m)):
                target[i], rotation[i] = start[i] + step / steps * (end[i] - start[i]), 0.0
            if whole_F_prescribed and _rotated(system, target, solution.values, rotation):
                last_length = 0.0
            progress = substeps, last_length, True
            status, substeps, last_length = take_step(system, work, ramp, step, solution, progress)
            if status != CONVERGED:
                return row, status
            _record(work, mean_row, target, trace, row)
            row += 1
        temperature = path.temperature[segment]
    copy(work.old_state, internal, system.points.state_start[-1])
    return row, CONVERGED


@shared
def _rotated(system: System, target: Block, state: Block, change: Block) -> bool:
    """Whether the step to `target` rotates the body. If so, the mean F and the unknowns in `state`
    are rotated rigidly, and `change` is that of F.
    """
    dims, d = system.dims, len(system.dims.space)
    if not is_finite(dims):
        return False
    before, after, R = np.zeros((3, 3)), np.zeros((3, 3)), np.empty((3, 3))
    before[2, 2] = after[2, 2] = 1.0
    for i in range(d):
        for j in range(d):
            before[i, j], after[i, j] = state[component(dims, i, j)], target[component(dims, i, j)]
    if volume_loss(before, after) < LEAST_VOLUME_LOSS:
        return False
    rotation_between(before, after, R)
    for i in range(d):
        for j in range(d):
            state[component(dims, i, j)] = 0.0
            for k in range(d):
                state[component(dims, i, j)] += R[i, k] * before[k, j]
            change[component(dims, i, j)] = state[component(dims, i, j)] - before[i, j]
    vectors, old = rows(tail(state, d * d), 0.0, (dims.space,)), scratch(0.0, (dims.space,))
    for vector in range(rotating_vectors(system.structure)):
        copy(vectors[vector], old, d)
        for i in range(d):
            vectors[vector, i] = 0.0
            for k in range(d):
                vectors[vector, i] += R[i, k] * old[k]
    return True


@inlined
def _record(work: Workspace, mean_row: int, m: Block, trace: Trace, row: int) -> None:
    count = trace.strain.shape[1]
    for i in range(len(m)):
        for node in range(count):
            trace.strain[row, node, i] = work.strain[mean_row + 1 - count + node, i]
            trace.stress[row, node, i] = work.stress[mean_row + 1 - count + node, i]
        for j in range(len(m)):
            trace.tangent[row, i, j] = work.tangent[mean_row, i, j]
    for i in range(trace.state.shape[1]):
        trace.state[row, i] = work.old_state[i]
    for i in range(trace.unknowns.shape[1]):
        trace.unknowns[row, i] = work.unknowns[i]
