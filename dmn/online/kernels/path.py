"""One material point along a load path, with extrapolated first guesses and step cutting."""

import numpy as np

from dmn.base.notation import Array
from dmn.data.load import Ramps
from dmn.kernels.algebra import copy
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.native import translated
from dmn.kernels.system import Load, System, Trace, Work, carve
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
    for i in range(len(m)):
        stress[i] = anchor[i] = 0.0
    copy(tail(unknowns, count), work.old_state, variables)
    row, finite = 0, system.points.undeformed[0] > 0

    for segment in range(len(path.steps)):
        steps, controlled = path.steps[segment], path.strain_controlled[segment]
        for i in range(len(m)):
            start[i] = strain[i] if controlled[i] else stress[i]
            if controlled[i] != path.strain_controlled[max(segment - 1, 0), i]:
                anchor[i] = start[i]
        heating = path.temperature[segment] - temperature
        stride, last_length = Stride(0.0, 1.0, 0), 0.0
        # Row 0 is a step of length zero.
        for step in range(0 if segment == 0 else 1, steps + 1):
            while stride.position < step or step == 0:
                length = next_length(stride, step)
                progress = (stride.position + length) / steps
                ahead = length / last_length if last_length > 0 else 0.0
                for i in range(len(m)):
                    end = path.target[segment, i] + path.anchored[segment, i] * anchor[i]
                    target[i] = (1.0 - progress) * start[i] + progress * end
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
