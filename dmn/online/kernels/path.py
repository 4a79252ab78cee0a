"""One material point along a load path, with extrapolated first guesses and step cutting."""

import numpy as np

from dmn.base.notation import Array
from dmn.data.load import Ramps
from dmn.kernels.algebra import copy
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import inlined, shared
from dmn.kernels.native import translated
from dmn.kernels.point import at
from dmn.kernels.system import Load, System, Trace, Work, carve, turning_vectors
from dmn.online.kernels.cutting import (
    LARGEST_SURPRISE,
    SMALLEST_CAREFUL_SUBSTEP,
    SMALLEST_SUBSTEP,
    Patience,
    Stride,
    after,
    exhausted,
    new_pace,
    next_length,
    paced,
    turned_over,
)
from dmn.online.kernels.newton import CONVERGED, STRAYED, equilibrate
from dmn.online.kernels.turning import LEAST_SQUEEZE, rotation_between, squeeze


@translated
def follow_path(
    system: System, path: Ramps, memory: Array, state: Array, temperature: float, trace: Trace
) -> tuple[int, float]:
    """Fill in `trace`. Returns the number of its rows that converged, and the last `Status`.

    `state` (2, variables) holds the mean strain, the unknowns and the internal variables to start
    from, at `temperature`, and is moved along. Its second row is for their last change.
    """
    m, work = system.axes.strain, carve(system, memory)
    root, count, variables = (
        system.sizes.rows - 1,
        system.sizes.unknowns,
        system.points.state_start[-1],
    )
    strain, change = rows(state[0], 0.0, ()), rows(state[1], 0.0, ())
    unknowns, unknowns_change = tail(strain, len(m)), tail(change, len(m))
    stress, start, target = scratch(0.0, (m,)), scratch(0.0, (m,)), scratch(0.0, (m,))
    anchor, pace, response = scratch(0.0, (m,)), new_pace(len(m)), np.empty((2, len(m)))
    end, turn = scratch(0.0, (m,)), scratch(0.0, (m,))
    for i in range(len(m)):
        stress[i] = anchor[i] = 0.0
    copy(tail(unknowns, count), work.old_state, variables)
    row, finite = 0, system.points.undeformed[0] > 0

    for segment in range(len(path.steps)):
        steps, controlled = path.steps[segment], path.strain_controlled[segment]
        held = finite
        for i in range(len(m)):
            start[i] = strain[i] if controlled[i] else stress[i]
            if controlled[i] != path.strain_controlled[max(segment - 1, 0), i]:
                anchor[i] = start[i]
            end[i] = path.target[segment, i] + path.anchored[segment, i] * anchor[i]
            held = held and controlled[i]
        heating = path.temperature[segment] - temperature
        stride, last_length = Stride(0.0, 1.0, 0), 0.0
        # Row 0 is a step of length zero.
        for step in range(0 if segment == 0 else 1, steps + 1):
            for i in range(len(m)):
                target[i], turn[i] = start[i] + step / steps * (end[i] - start[i]), 0.0
            if held and _turned(system, target, strain, turn):
                last_length = 0.0
            while stride.position < step or step == 0:
                length = next_length(stride, step)
                progress = (stride.position + length) / steps
                ahead = length / last_length if last_length > 0 else 0.0
                for i in range(len(m)):
                    target[i] = (1.0 - progress) * start[i] + progress * end[i]
                    target[i] += (step - stride.position - length) * turn[i]
                    work.strain[root, i] = strain[i] + ahead * change[i]
                for i in range(count):
                    work.unknowns[i] = unknowns[i] + ahead * unknowns_change[i]
                dt = path.duration[segment] * length / steps
                load = Load(controlled, target, dt, temperature + progress * heating)
                status = equilibrate(system, work, load, ahead == 0 and step > 0, ahead > 0)
                if status == CONVERGED and finite and length > SMALLEST_CAREFUL_SUBSTEP:
                    for i in range(count):
                        surprise = work.unknowns[i] - unknowns[i] - ahead * unknowns_change[i]
                        status = status if abs(surprise) < LARGEST_SURPRISE else STRAYED
                for i in range(len(system.axes.space) if finite else 0):
                    if not controlled[i] and turned_over(strain[i], work.strain[root, i]):
                        status = STRAYED if status == CONVERGED else status
                if status != CONVERGED:
                    stride, last_length = after(stride, step, False), 0.0
                    if exhausted(stride, Patience(SMALLEST_SUBSTEP, system.effort.most_cuts)):
                        return row, status
                    continue
                for i in range(len(m)):
                    response[0, i] = work.strain[root, i] - system.points.undeformed[i]
                    response[1, i] = work.stress[root, i]
                stride, kept = paced(stride, step, pace, response, dt, path.tolerance[segment])
                if not kept:
                    continue
                for i in range(len(m)):
                    change[i] = work.strain[root, i] - strain[i]
                    strain[i], stress[i] = work.strain[root, i], work.stress[root, i]
                for i in range(count):
                    unknowns_change[i] = work.unknowns[i] - unknowns[i]
                    unknowns[i] = work.unknowns[i]
                copy(work.new_state, work.old_state, variables)
                last_length = length
                if step == 0:
                    break
            _record(work, root, stress, trace, row)
            row += 1
        temperature = path.temperature[segment]
    copy(work.old_state, tail(unknowns, count), variables)
    return row, CONVERGED


@shared
def _turned(system: System, target: Block, state: Block, change: Block) -> bool:
    """Whether the step to `target` turns the body. If so, the mean F and the unknowns in `state`
    are turned rigidly, and `change` is that of F.
    """
    axes, d = system.axes, len(system.axes.space)
    if len(axes.strain) != d * d:
        return False
    before, after, R = np.zeros((3, 3)), np.zeros((3, 3)), np.empty((3, 3))
    before[2, 2] = after[2, 2] = 1.0
    for i in range(d):
        for j in range(d):
            before[i, j], after[i, j] = state[at(axes, i, j)], target[at(axes, i, j)]
    if squeeze(before, after) < LEAST_SQUEEZE:
        return False
    rotation_between(before, after, R)
    for i in range(d):
        for j in range(d):
            state[at(axes, i, j)] = 0.0
            for k in range(d):
                state[at(axes, i, j)] += R[i, k] * before[k, j]
            change[at(axes, i, j)] = state[at(axes, i, j)] - before[i, j]
    vectors, old = rows(tail(state, d * d), 0.0, (axes.space,)), scratch(0.0, (axes.space,))
    for vector in range(turning_vectors(system.structure)):
        copy(vectors[vector], old, d)
        for i in range(d):
            vectors[vector, i] = 0.0
            for k in range(d):
                vectors[vector, i] += R[i, k] * old[k]
    return True


@inlined
def _record(work: Work, root: int, m: Block, trace: Trace, row: int) -> None:
    kept = trace.strain.shape[1]
    for i in range(len(m)):
        for own in range(kept):
            trace.strain[row, own, i] = work.strain[root + 1 - kept + own, i]
            trace.stress[row, own, i] = work.stress[root + 1 - kept + own, i]
        for j in range(len(m)):
            trace.tangent[row, i, j] = work.tangent[root, i, j]
    for i in range(trace.state.shape[1]):
        trace.state[row, i] = work.old_state[i]
    for i in range(trace.unknowns.shape[1]):
        trace.unknowns[row, i] = work.unknowns[i]
