"""One material point along a load path, with extrapolated first guesses and step cutting."""

from typing import NamedTuple

from dmn.kernels.algebra import copy
from dmn.kernels.blocks import Block, rows, scratch
from dmn.kernels.jit import compiled, inlined
from dmn.kernels.newton import Tree, Work, carve, equilibrate
from dmn.kernels.point import Axes, Materials
from dmn.load import Ramps
from dmn.notation import Array

_SMALLEST_SUBSTEP = 2.0**-12
_MAX_CUTS_IN_A_STEP = 200
_LARGEST_SURPRISE, _SMALLEST_CAREFUL_SUBSTEP = 0.3, 2.0**-6
"""At finite strain a laminate has several equilibria. A jump this far from its guess may be on
another one, so the step is cut; if it persists in small steps, the laminate really snaps."""


class Trace(NamedTuple):
    """What is recorded at each step: the last `nodes` nodes, which end with the root."""

    strain: Array
    """(steps + 1, nodes, m)"""
    stress: Array
    tangent: Array
    """(steps + 1, m, m)"""
    state: Array
    """(steps + 1, internal variables), or with no columns."""


@compiled
def follow_path(
    axes: Axes,
    tree: Tree,
    materials: Materials,
    path: Ramps,
    memory: Array,
    committed_jumps: Array,
    trace: Trace,
) -> int:
    """Fill in `trace`, and return the number of its rows that converged."""
    m, work = axes.strain, carve(axes, tree, memory)
    root, jump_count = 2 * len(tree.leaf_phase) - 2, len(committed_jumps)
    jumps, jump_change = rows(work.jump, 0.0, ()), rows(work.jump_change, 0.0, ())
    strain, stress = scratch(0.0, (m,)), scratch(0.0, (m,))
    start, target, change = scratch(0.0, (m,)), scratch(0.0, (m,)), scratch(0.0, (m,))
    for i in range(len(m)):
        strain[i], stress[i], change[i] = tree.undeformed[i], 0.0, 0.0
    row, temperature, finite = 0, 0.0, tree.undeformed[0] > 0

    for segment in range(len(path.steps)):
        steps, controlled = path.steps[segment], path.strain_controlled[segment]
        for i in range(len(m)):
            start[i] = strain[i] if controlled[i] else stress[i]
        heating = path.temperature[segment] - temperature
        # Positions are in steps; halving keeps them exact. Row 0 is a step of length zero.
        position, last_substep, substep = 0.0, 0.0, 1.0
        for step in range(0 if segment == 0 else 1, steps + 1):
            cuts = 0
            while position < step or step == 0:
                length = min(substep, step - position)
                progress = (position + length) / steps
                ahead = length / last_substep if last_substep > 0 else 0.0
                for i in range(len(m)):
                    target[i] = (1.0 - progress) * start[i] + progress * path.target[segment, i]
                    work.strain[root, i] = strain[i] + ahead * change[i]
                for i in range(jump_count):
                    jumps[i] = committed_jumps[i] + ahead * jump_change[i]
                dt = path.duration[segment] * length / steps
                heat = temperature + progress * heating
                linear_start = ahead == 0 and step > 0
                converged = equilibrate(
                    axes, tree, materials, work, controlled, target, dt, heat, linear_start
                )
                if converged and finite and length > _SMALLEST_CAREFUL_SUBSTEP:
                    for i in range(jump_count):
                        surprise = jumps[i] - committed_jumps[i] - ahead * jump_change[i]
                        converged = converged and abs(surprise) < _LARGEST_SURPRISE
                if not converged:
                    substep, last_substep, cuts = 0.5 * length, 0.0, cuts + 1
                    if substep < _SMALLEST_SUBSTEP or cuts > _MAX_CUTS_IN_A_STEP:
                        return row
                    continue
                for i in range(len(m)):
                    change[i] = work.strain[root, i] - strain[i]
                    strain[i], stress[i] = work.strain[root, i], work.stress[root, i]
                for i in range(jump_count):
                    jump_change[i] = jumps[i] - committed_jumps[i]
                    committed_jumps[i] = jumps[i]
                copy(work.new_state, work.old_state, tree.state_start[-1])
                position, last_substep, substep = position + length, length, min(2 * substep, 1.0)
                if step == 0:
                    break
            _record(work, root, strain, trace, row)
            row += 1
        temperature = path.temperature[segment]
    return row


@inlined
def _record(work: Work, root: int, m: Block, trace: Trace, row: int) -> None:
    nodes = trace.strain.shape[1]
    for i in range(len(m)):
        for node in range(nodes):
            trace.strain[row, node, i] = work.strain[root + 1 - nodes + node, i]
            trace.stress[row, node, i] = work.stress[root + 1 - nodes + node, i]
        for j in range(len(m)):
            trace.tangent[row, i, j] = work.tangent[root, i, j]
    for i in range(trace.state.shape[1]):
        trace.state[row, i] = work.old_state[i]
