"""One load step at many material points, a vector of them at a time."""

from typing import NamedTuple

from dmn.kernels.algebra import copy
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import compiled, inlined
from dmn.kernels.lanes import WIDTH, where, zero
from dmn.kernels.newton import Tree, carve, equilibrate
from dmn.kernels.point import Axes, Materials
from dmn.notation import Array


class Points(NamedTuple):
    """A row for each point, except in the states, which are (packs, variables, WIDTH).

    A state holds the mean strain and the jumps, from which Newton's method starts, and then the
    leaves' internal variables.
    """

    strain: Array
    temperature: Array
    state: Array
    new_state: Array
    stress: Array
    tangent: Array
    converged: Array
    phase_sums: Array
    """(points, 2 · phases · m): Σ w ε, then Σ w σ, over each phase's leaves; or with no columns."""


@compiled
def update_points(
    axes: Axes,
    tree: Tree,
    materials: Materials,
    points: Points,
    controlled: Array,
    dt: float,
    linear_start: bool,
    memory: Array,
    phase_memory: Array,
) -> None:
    real, m, work = zero(axes.lanes), axes.strain, carve(axes, tree, memory)
    leaves, variables = len(tree.leaf_phase), tree.state_start[-1]
    root, jump_count = 2 * leaves - 2, (leaves - 1) * len(axes.space)
    target, single, jumps = scratch(real, (m,)), scratch(real, ((0,),)), rows(work.jump, real, ())
    for pack in range(len(points.state)):
        first = pack * WIDTH
        old, new = rows(points.state[pack], real, ()), rows(points.new_state[pack], real, ())
        copy(old, work.strain[root], len(m))
        copy(tail(old, len(m)), jumps, jump_count)
        copy(tail(old, len(m) + jump_count), work.old_state, variables)
        _gather(axes, points.strain, first, target)
        _gather(axes, points.temperature, first, single)

        converged = equilibrate(
            axes, tree, materials, work, controlled, target, dt, single[0], linear_start
        )

        copy(work.strain[root], new, len(m))
        copy(jumps, tail(new, len(m)), jump_count)
        copy(work.new_state, tail(new, len(m) + jump_count), variables)
        single[0] = where(converged, 1.0, 0.0)
        _scatter(axes, single, points.converged, first)
        _scatter(axes, work.stress[root], points.stress, first)
        _scatter(axes, work.tangent[root], points.tangent, first)
        if points.phase_sums.shape[1]:
            sums, phases = rows(phase_memory, real, (m,)), len(materials.address)
            for i in range(len(m)):
                for row in range(2 * phases):
                    sums[row, i] = 0.0
                for leaf in range(leaves):
                    phase = tree.leaf_phase[leaf]
                    sums[phase, i] += tree.weight[leaf] * work.strain[leaf, i]
                    sums[phases + phase, i] += tree.weight[leaf] * work.stress[leaf, i]
            _scatter(axes, sums, points.phase_sums, first)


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
