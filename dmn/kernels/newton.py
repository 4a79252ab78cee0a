"""Equilibrium of a network under one load, by Newton's method in O(leaves).

The unknowns are each laminate's jump vector and the stress-controlled mean strains. An upward pass
condenses the jumps out, node by node; a downward pass recovers their corrections.
"""

import math
from typing import NamedTuple

from dmn.kernels.algebra import Real, column_dot, copy, dot, factorize, solve, transform
from dmn.kernels.blocks import Block, aligned_memory, rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.laminate import laminate
from dmn.kernels.lanes import all_lanes, any_lane, where, zero
from dmn.kernels.point import Axes, Materials, respond
from dmn.notation import Array

_MAX_ITERATIONS = 150
_MAX_LINE_SEARCHES = 40
_TOLERANCE = 1e-18
"""On the energy that a Newton step would release, over the energy in the leaves."""
_ROUND_OFF = 1e-28
_RUNAWAY = 1e6
"""A mean squared strain beyond this means that the load is above the limit load."""


class Tree(NamedTuple):
    """A network with its laws, as kernels read it."""

    children: Array
    leaf_phase: Array
    weight: Array
    fraction: Array
    """f1 of each laminate."""
    jump_operator: Array
    rotated: Array
    """For each leaf, whether its law must be given its own axes."""
    rotation: Array
    state_start: Array
    """Where each leaf's internal variables start, and their total."""
    undeformed: Array
    modulus: float
    """The largest stiffness, which sets the scale of round-off."""


class Work(NamedTuple):
    """The solver's variables: a row for each node, or for each laminate."""

    strain: Block
    stress: Block
    tangent: Block
    strain_step: Block
    jump: Block
    jump_step: Block
    jump_per_strain: Block
    jump_change: Block
    """How the jumps changed in the last load step."""
    old_state: Block
    new_state: Block


def work_memory(axes: Axes, tree: Tree) -> Array:
    """Zeroed memory for `Work`."""
    m, d, nodes = len(axes.strain), len(axes.space), 2 * len(tree.leaf_phase) - 1
    size = nodes * (m * m + 3 * m + m * d + 3 * d) + 2 * int(tree.state_start[-1])
    memory = aligned_memory(size * len(axes.lanes))
    memory.fill(0.0)
    return memory


@inlined
def carve(axes: Axes, tree: Tree, memory: Array) -> Work:
    real, m, d = zero(axes.lanes), axes.strain, axes.space
    nodes = 2 * len(tree.leaf_phase) - 1
    strain = rows(memory, real, (m,))
    stress = tail(strain, nodes)
    strain_step = tail(stress, nodes)
    tangent = rows(tail(strain_step, nodes), real, (m, m))
    jump_per_strain = rows(tail(tangent, nodes), real, (m, d))
    jump = rows(tail(jump_per_strain, nodes), real, (d,))
    jump_step = tail(jump, nodes)
    jump_change = tail(jump_step, nodes)
    old_state = rows(tail(jump_change, nodes), real, ())
    new_state = tail(old_state, tree.state_start[-1])
    return Work(
        strain,
        stress,
        tangent,
        strain_step,
        jump,
        jump_step,
        jump_per_strain,
        jump_change,
        old_state,
        new_state,
    )


@inlined
def equilibrate(
    axes: Axes,
    tree: Tree,
    materials: Materials,
    work: Work,
    controlled: Array,
    target: Block,
    dt: float,
    temperature: Real,
    linear_start: bool,
) -> Real:
    """Solve for `target`, the mean strain where `controlled` and the mean stress elsewhere.

    It starts from the root's strain and the jumps in `work`, and from `work.old_state`. With
    `linear_start`, the first iteration reaches the prescribed strains along the tangent; without
    it they are set at once. It returns whether it converged. Then the root's rows hold the mean
    strain, stress and consistent tangent, and `work.new_state` the internal variables.
    """
    m, root = len(target), 2 * len(tree.leaf_phase) - 2
    nothing = zero(axes.lanes)
    mean, mean_step = work.strain[root], work.strain_step[root]
    if not linear_start:
        for i in range(m):
            mean[i] = target[i] if controlled[i] else mean[i]
    approaching = nothing < (1.0 if linear_start else 0.0)
    converged = nothing > 0.0
    active = ~converged
    released, length, low, high, shift = nothing, nothing, nothing, nothing, nothing
    searches, iterations = -1, 0
    while True:
        energy, size, slope = _evaluate(axes, tree, materials, work, dt, temperature)
        admissible = energy < math.inf
        if searches >= 0:
            # Search the line for where the energy's slope, −released at its start, is small.
            for i in range(m):
                slope -= 0.0 if controlled[i] else target[i] * mean_step[i]
            too_far = ~admissible | (~approaching & (slope > 0.5 * released))
            too_short = ~approaching & (length < 1.0) & (slope < -0.7 * released) & (searches < 8)
            retry = active & (too_far | too_short) & (released > 1e-13 * energy)
            retry = retry | (active & ~admissible)
            if any_lane(retry) and searches < _MAX_LINE_SEARCHES:
                low, high = where(too_far, low, length), where(too_far, length, high)
                secant = where(admissible, released / (released + slope), 0.5)
                shorter = length * max(min(secant, 0.5), 0.1)
                better = where(low > 0.0, 0.5 * (low + high), shorter)
                _move(work, root, where(retry, better - length, 0.0))
                length = where(retry, better, length)
                searches += 1
                continue
            approaching = approaching & (length < 1.0)
            # Flat directions, as in perfect plasticity, give huge steps; stiffen them for a while.
            relaxed = where(shift > 1e-14, 0.1 * shift, 0.0)
            stiffer = where(length < 0.1, max(10.0 * shift, 1e-9), shift)
            shift = where(active, where(length < 1.0, stiffer, relaxed), 0.0)

        active = active & admissible & (size < _RUNAWAY)
        released = _condense(axes, tree, work, shift)
        released += _mean_step(work, root, controlled, target, approaching, shift)
        # A stress without strain has energy too. A law that stiffens must not inflate this scale.
        modulus = nothing + tree.modulus
        for i in range(m):
            modulus = max(modulus, abs(work.tangent[root, i, i]))
        energy += dot(work.stress[root], work.stress[root]) / modulus
        small = released <= _TOLERANCE * energy + _ROUND_OFF * tree.modulus * size
        converged = converged | (active & ~approaching & small & (shift == 0.0))
        active = active & ~converged
        shift = where(small, 0.0, shift)
        iterations += 1
        if all_lanes(~active) or iterations > _MAX_ITERATIONS:
            break
        spread(axes, tree, work.strain_step, work.jump_step, work.jump_per_strain, True)
        length, low, high, searches = where(active, 1.0, 0.0), nothing, nothing + 1.0, 0
        _move(work, root, length)

    # The last, tiny step squares the error of the means at no cost.
    for i in range(m):
        mean[i] = target[i] if controlled[i] else mean[i] + mean_step[i]
        stress = work.stress[root, i] + dot(work.tangent[root, i], mean_step)
        work.stress[root, i] = stress if controlled[i] else target[i]
    return converged


@inlined
def _move(work: Work, root: int, length: Real) -> None:
    still = length == 0.0
    for i in range(len(work.strain[0])):
        work.strain[root, i] += where(still, 0.0, length * work.strain_step[root, i])
    for k in range(root // 2):
        for i in range(len(work.jump[0])):
            work.jump[k, i] += where(still, 0.0, length * work.jump_step[k, i])


@inlined
def spread(
    axes: Axes, tree: Tree, strain: Block, jump: Block, jump_per_strain: Block, condensed: bool
) -> None:
    """From the root's strain to every node's: ε1 = ε + f2 N a and ε2 = ε − f1 N a.

    If `condensed`, a jump is first completed by its part that follows the node's strain.
    """
    leaves = len(tree.leaf_phase)
    N, fraction = geometry(axes, tree)
    for k in range(leaves - 2, -1, -1):
        own, first, second = strain[leaves + k], tree.children[k, 0], tree.children[k, 1]
        if condensed:
            for j in range(len(axes.space)):
                jump[k, j] += column_dot(jump_per_strain[k], j, own)
        f1 = fraction[k]
        for i in range(len(own)):
            across, mean = dot(N[k, i], jump[k]), own[i]
            strain[first, i] = mean + (1.0 - f1) * across
            strain[second, i] = mean - f1 * across


@inlined
def geometry(axes: Axes, tree: Tree) -> tuple[Block, Block]:
    return rows(tree.jump_operator, 0.0, (axes.strain, axes.space)), rows(tree.fraction, 0.0, ())


@inlined
def _evaluate(
    axes: Axes, tree: Tree, materials: Materials, work: Work, dt: float, temperature: Real
) -> tuple[Real, Real, Real]:
    """Update the leaves. Returns the means of |σ · ε|, of |ε|² and of σ · (the step in ε)."""
    spread(axes, tree, work.strain, work.jump, work.jump_per_strain, False)
    m = axes.strain
    energy, size, slope = zero(axes.lanes), zero(axes.lanes), zero(axes.lanes)
    undeformed = rows(tree.undeformed, dt, ())
    for leaf in range(len(tree.leaf_phase)):
        strain, stress, tangent = work.strain[leaf], work.stress[leaf], work.tangent[leaf]
        old = tail(work.old_state, tree.state_start[leaf])
        new = tail(work.new_state, tree.state_start[leaf])
        leaf_response(
            axes, tree, materials, leaf, dt, temperature, strain, old, stress, tangent, new
        )
        weight, work_done = tree.weight[leaf], zero(axes.lanes)
        for i in range(len(m)):
            work_done += abs(stress[i] * (strain[i] - undeformed[i]))
        energy += weight * work_done
        size += weight * dot(strain, strain)
        slope += weight * dot(stress, work.strain_step[leaf])
    return energy, size, slope


@inlined
def leaf_response(
    axes: Axes,
    tree: Tree,
    materials: Materials,
    leaf: int,
    dt: float,
    temperature: Real,
    strain: Block,
    state: Block,
    stress: Block,
    tangent: Block,
    new_state: Block,
) -> None:
    """`respond` for a leaf, whose law may have its own axes."""
    m, phase = axes.strain, tree.leaf_phase[leaf]
    Q, rotated = rows(tree.rotation, dt, (m, m))[leaf], tree.rotated[leaf]
    turned = scratch(strain, (m,))
    for i in range(len(m)):
        turned[i] = column_dot(Q, i, strain) if rotated else strain[i]
    respond(axes, materials, phase, dt, temperature, turned, state, stress, tangent, new_state)
    if rotated:
        copy(stress, turned, len(m))
        for i in range(len(m)):
            stress[i] = dot(Q[i], turned)
        transform(Q, tangent, tangent)


@inlined
def _condense(axes: Axes, tree: Tree, work: Work, shift: Real) -> Real:
    """The upward pass. Returns twice the energy that the jumps release at fixed mean strain.

    a0 = M⁻¹ Nᵀ (σ2 − σ1)        σ = f1 σ1 + f2 σ2 − f1 f2 aᵀ Nᵀ (σ2 − σ1)
    """
    leaves, d = len(tree.leaf_phase), axes.space
    released = zero(axes.lanes)
    N, fraction = geometry(axes, tree)
    M, traction = scratch(released, (d, d)), scratch(released, (d,))
    a0, difference = scratch(released, (d,)), scratch(released, (axes.strain,))
    for k in range(leaves - 1):
        node, first, second = leaves + k, tree.children[k, 0], tree.children[k, 1]
        f1, a = fraction[k], work.jump_per_strain[k]
        C1, C2 = work.tangent[first], work.tangent[second]
        laminate(C1, C2, f1, N[k], shift, work.tangent[node], a, M)
        for i in range(len(difference)):
            difference[i] = work.stress[second, i] - work.stress[first, i]
        for j in range(len(d)):
            traction[j] = column_dot(N[k], j, difference)
        copy(traction, a0, len(d))
        solve(M, a0)
        copy(a0, work.jump_step[k], len(d))
        for i in range(len(difference)):
            relief = difference[i] - f1 * dot(a[i], traction)
            work.stress[node, i] = work.stress[first, i] + (1.0 - f1) * relief
        released += tree.weight[node] * f1 * (1.0 - f1) * dot(a0, traction)
    return released


@inlined
def _mean_step(
    work: Work, root: int, controlled: Array, target: Block, approaching: Real, shift: Real
) -> Real:
    """Solve for the step in the mean strain. Returns twice the energy that it releases."""
    C, step = work.tangent[root], work.strain_step[root]
    system, residual = scratch(C, (C, C)), scratch(C, (C,))
    correction = scratch(C, (C,))
    for i in range(len(C)):
        gap = where(approaching, target[i] - work.strain[root, i], 0.0)
        step[i] = gap if controlled[i] else 0.0
    for i in range(len(C)):
        residual[i] = 0.0 if controlled[i] else target[i] - work.stress[root, i] - dot(C[i], step)
    mixed_system(C, controlled, shift, system)
    copy(residual, correction, len(C))
    solve(system, correction)
    for i in range(len(C)):
        step[i] += correction[i]
    return dot(residual, correction)


@inlined
def mixed_system(C: Block, controlled: Array, shift: Real, system: Block) -> None:
    """Factorise the tangent of the stress-controlled components, uncoupled from the others."""
    for i in range(len(C)):
        for j in range(len(C)):
            system[i, j] = 0.0 if i != j and (controlled[i] or controlled[j]) else C[i, j]
    factorize(system, shift)
