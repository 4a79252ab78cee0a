"""Derivatives of a path's response by the network's weights and normals, by the adjoint method.

The response is the stress of each strain-controlled component, and the strain of the others. For
`WIDTH` weighted sums of it at once, the steps are taken in reverse. At each, the linearised network
is solved for adjoint fields ε̂ and σ̂, under the leaves' eigenstresses (∂state/∂ε)ᵀ μ, and adds

    ∂/∂φ = w f1 f2 ((σ̂1 − σ̂2) · ∂N/∂φ a + (σ1 − σ2) · ∂N/∂φ â)
    ∂/∂f1 = w ((σ1 − σ2) · ε̂ − σ̂ · N a)
    ∂/∂θ = w (ε̂ · spin σ − σ̂ · spin ε)

A step that the solver had to cut is linearised as a single step, and a change of control between
segments as if it did not depend on the network. There the derivatives are approximate.
"""

from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.data.cases.load import Steps
from dmn.kernels.algebra import column_dot, columns_dot, copy, dot, factorize, long_dot, solve
from dmn.kernels.blocks import Block, aligned_memory, rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import LANES, WIDTH, all_lanes, zero
from dmn.kernels.native import translated
from dmn.kernels.system import System, Trace, factorize_mixed
from dmn.models.history import history_of
from dmn.models.tree.kernels.laminate import laminate, relaxed_stress
from dmn.models.tree.kernels.tree import geometry, parameter_count, pass_down


class _Linearized(NamedTuple):
    """The linearised network at each step. The first three fields are the leaves' `PathHistory`."""

    tangent: Array
    history: Array
    history_start: Array
    jump_per_strain: Array
    factors: Array
    jump: Array
    root_factors: Array


def path_derivatives(system: System, steps: Steps, trace: Trace, sums: Array) -> Array:
    """The derivatives (parameters, packs · WIDTH) of sums with weights (packs, steps, m, WIDTH).

    The parameters are the leaves' weights, the angles of each normal, and the rotations of the
    `turning` leaves. `trace` must hold every node and the states, for all steps of `sums`.
    """
    packs, count, m, _ = sums.shape
    points, d = system.points, len(system.dims.space)
    leaves, sizes = len(points.phase), np.diff(points.state_start)
    linear = _Linearized(
        *history_of(system, steps, trace, count),
        np.empty((count, leaves, m, d)),
        np.empty((count, leaves, d, d)),
        np.empty((count, leaves, d)),
        np.empty((count, m, m)),
    )
    _linearize(system, steps, trace, linear)
    memory = aligned_memory(WIDTH * (leaves * (4 * m + d + 2) + 2 * sizes.sum()))
    result = np.zeros((packs, parameter_count(system.structure), WIDTH))
    _backwards(system, steps, trace, linear, sums, memory, result)
    return result.swapaxes(0, 1).reshape(result.shape[1], -1)


@translated
def _linearize(system: System, steps: Steps, trace: Trace, linear: _Linearized) -> None:
    dims, tree = system.dims, system.structure
    m, d, leaves = dims.strain, dims.space, len(tree.leaf_phase)
    N, fraction, _ = geometry(dims, tree)
    gram, strain_jump = scratch(0.0, (d, d)), scratch(0.0, (m,))
    for step in range(1, len(linear.tangent)):
        C, strain = rows(linear.tangent[step], 0.0, (m, m)), rows(trace.strain[step], 0.0, (m,))
        a = rows(linear.jump_per_strain[step], 0.0, (m, d))
        M, jump = rows(linear.factors[step], 0.0, (d, d)), rows(linear.jump[step], 0.0, (d,))
        for k in range(leaves - 1):
            first, second = tree.children[k, 0], tree.children[k, 1]
            laminate(dims, C[first], C[second], fraction[k], N[k], 0.0, (C[leaves + k], a[k], M[k]))
            for i in range(len(m)):
                strain_jump[i] = strain[first, i] - strain[second, i]
            for i in range(len(d)):
                jump[k, i] = column_dot(N[k], i, strain_jump)
                for j in range(len(d)):
                    gram[i, j] = columns_dot(N[k], i, N[k], j)
            factorize(gram, 0.0, True)
            solve(gram, jump[k])
        factors = rows(linear.root_factors, 0.0, (m, m))[step]
        factorize_mixed(dims, C[2 * leaves - 2], steps.controlled[step], 0.0, factors)


class _Adjoint(NamedTuple):
    strain: Block
    stress: Block
    jump: Block
    by_fraction: Block
    """∂/∂f1 over w, for each laminate."""
    mu: Block
    """μ: the derivative by each leaf's state, over the leaf's weight."""
    earlier_mu: Block


@translated
def _backwards(
    system: System,
    steps: Steps,
    trace: Trace,
    linear: _Linearized,
    sums: Array,
    memory: Array,
    result: Array,
) -> None:
    dims, tree, state_start = system.dims, system.structure, system.points.state_start
    real, m, d, leaves = zero(LANES), dims.strain, dims.space, len(tree.leaf_phase)
    strain = rows(memory, real, (m,))
    jump = rows(tail(strain, 4 * leaves), real, (d,))
    G = rows(tail(jump, leaves), real, ())
    states = tail(G, 2 * leaves), tail(G, 2 * leaves + state_start[-1])
    dual = _Adjoint(strain, tail(strain, 2 * leaves), jump, G, *states)
    for pack in range(len(sums)):
        for i in range(2 * leaves + state_start[-1]):
            G[i] = 0.0
        derivative, started = rows(result[pack], real, ()), False
        for step in range(sums.shape[1] - 1, 0, -1):
            load, size = rows(sums[pack], real, (m,))[step], zero(LANES)
            for i in range(len(m)):
                size += abs(load[i])
            if not all_lanes(size == 0.0) or (started and state_start[-1] > 0):
                started = True
                _solve_adjoint(system, linear, step, steps.controlled[step], load, dual)
                _add_step(system, trace, linear, step, dual, derivative)
        for k in range(leaves - 2, -1, -1):
            # The jumps are no longer needed, so they carry the sums down the tree.
            inherited = 0.0 if k == leaves - 2 else dual.jump[k, 0]
            change, f1 = G[leaves + k], tree.fraction[k]
            for side in range(2):
                child, value = tree.children[k, side], inherited + (1 - side - f1) * change
                if child < leaves:
                    derivative[child] = value
                else:
                    dual.jump[child - leaves, 0] = value


@inlined
def _solve_adjoint(
    system: System, linear: _Linearized, step: int, controlled: Array, load: Block, dual: _Adjoint
) -> None:
    """Solve for every node's ε̂, the leaves' σ̂, and μ for the step before."""
    dims, tree = system.dims, system.structure
    m, d, leaves = dims.strain, dims.space, len(tree.leaf_phase)
    N, fraction, _ = geometry(dims, tree)
    C, history = rows(linear.tangent[step], 0.0, (m, m)), rows(linear.history[step], 0.0, ())
    a = rows(linear.jump_per_strain[step], 0.0, (m, d))
    M, stress, root = rows(linear.factors[step], 0.0, (d, d)), dual.stress, 2 * leaves - 2
    for leaf in range(leaves):
        table, mu, variables = _history_of(system, linear, history, dual, leaf)
        for i in range(len(m)):
            stress[leaf, i] = long_dot(
                tail(table, i * (len(m) + variables) + len(m)), mu, variables
            )
    difference, traction = scratch(load, (m,)), scratch(load, (d,))
    for k in range(leaves - 1):
        first, second, f1 = tree.children[k, 0], tree.children[k, 1], fraction[k]
        stresses, operators = (
            (stress[first], stress[second], stress[leaves + k]),
            (N[k], a[k], M[k]),
        )
        relaxed_stress(dims, stresses, (C[first], C[second]), f1, operators, traction, dual.jump[k])
    mean = dual.strain[root]
    for i in range(len(m)):
        mean[i] = load[i] if controlled[i] else 0.0
    for i in range(len(m)):
        difference[i] = 0.0 if controlled[i] else -load[i] - stress[root, i] - dot(C[root, i], mean)
    solve(rows(linear.root_factors, 0.0, (m, m))[step], difference)
    for i in range(len(m)):
        mean[i] += difference[i]
    pass_down(dims, tree.children, geometry(dims, tree), dual.strain, dual.jump, a, True)
    for leaf in range(leaves):
        table, mu, variables = _history_of(system, linear, history, dual, leaf)
        for i in range(len(m)):
            stress[leaf, i] += dot(C[leaf, i], dual.strain[leaf])
        for i in range(variables):
            row = tail(table, (len(m) + i) * (len(m) + variables))
            through_stress = long_dot(row, dual.strain[leaf], len(m))
            dual.earlier_mu[i] = through_stress + long_dot(tail(row, len(m)), mu, variables)
        copy(dual.earlier_mu, mu, variables)


@inlined
def _history_of(
    system: System, linear: _Linearized, history: Block, dual: _Adjoint, leaf: int
) -> tuple[Block, Block, int]:
    """A leaf's table in one step's `history`, its μ, and the number of its internal variables."""
    first, last = system.points.state_start[leaf], system.points.state_start[leaf + 1]
    return tail(history, linear.history_start[leaf]), tail(dual.mu, first), last - first


@inlined
def _add_step(
    system: System, trace: Trace, linear: _Linearized, step: int, dual: _Adjoint, derivative: Block
) -> None:
    dims, tree = system.dims, system.structure
    m, d, leaves = dims.strain, dims.space, len(tree.leaf_phase)
    strain, stress = rows(trace.strain[step], 0.0, (m,)), rows(trace.stress[step], 0.0, (m,))
    dN, jump = rows(tree.operator_derivative, 0.0, (m, d)), rows(linear.jump[step], 0.0, (d,))
    difference, dual_difference = scratch(0.0, (m,)), scratch(dual.stress, (m,))
    for k in range(leaves - 1):
        node, first, second = leaves + k, tree.children[k, 0], tree.children[k, 1]
        f1, change = tree.fraction[k], dual.by_fraction[node]
        for i in range(len(m)):
            difference[i] = stress[first, i] - stress[second, i]
            dual_difference[i] = dual.stress[first, i] - dual.stress[second, i]
            dual.stress[node, i] = dual.stress[second, i] + f1 * dual_difference[i]
            change += difference[i] * dual.strain[node, i]
            change -= dual.stress[node, i] * (strain[first, i] - strain[second, i])
        dual.by_fraction[node] = change
        for angle in range(k * (len(d) - 1), (k + 1) * (len(d) - 1)):
            total = zero(LANES)
            for i in range(len(m)):
                total += dual_difference[i] * dot(dN[angle, i], jump[k])
            for j in range(len(d)):
                total += column_dot(dN[angle], j, difference) * dual.jump[k, j]
            derivative[leaves + angle] += tree.weight[node] * f1 * (1.0 - f1) * total
    spins, first = rows(tree.spins, 0.0, (m, m)), leaves + (leaves - 1) * (len(d) - 1)
    for index in range(len(tree.turning)):
        leaf = tree.turning[index]
        for axis in range(len(tree.spins)):
            total = zero(LANES)
            for i in range(len(m)):
                total += dot(spins[axis, i], stress[leaf]) * dual.strain[leaf, i]
                total -= dot(spins[axis, i], strain[leaf]) * dual.stress[leaf, i]
            derivative[first + index * len(tree.spins) + axis] += tree.weight[leaf] * total
