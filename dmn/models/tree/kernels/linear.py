"""A linear network for `WIDTH` samples at once: its stiffness, and the stiffness's derivatives.

Sample arrays have the layout of `pack`. With ε_node = L ε_root and w a node's share of the volume,
a change δC in a node's stiffness changes the root's by w Lᵀ δC L.
"""

import math
from typing import NamedTuple

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, columns_dot, copy, dot, factorize, multiply, solve, transform
from dmn.kernels.blocks import Block, aligned_memory, rows, scratch, tail
from dmn.kernels.jit import compiled, inlined
from dmn.kernels.lanes import WIDTH, zero
from dmn.kernels.native import translated
from dmn.kernels.point import Dims
from dmn.models.tree.kernels.laminate import laminate
from dmn.models.tree.kernels.tree import Tree


class NodeMatrices(NamedTuple):
    """For each node its stiffness C and its concentration L, and for each laminate aᵀ."""

    C: Block
    L: Block
    by_weight: Block
    a: Block


def sweep_memory(dims: Dims, leaves: int) -> Array:
    return aligned_memory(8 * leaves * len(dims.strain) ** 2 * WIDTH)


@inlined
def sweep_up(dims: Dims, tree: Tree, phases: Array, memory: Array) -> NodeMatrices:
    """Every node's stiffness, from one pack of the phases' stiffness (phases, m, m, WIDTH)."""
    real, m, d, leaves = zero(dims.lanes), dims.strain, dims.unknowns, len(tree.leaf_phase)
    C = rows(memory, real, (m, m))
    a = rows(tail(C, 6 * leaves), real, (m, d))
    stiffness, N = rows(phases, real, (m, m)), rows(tree.jump_operator, 0.0, (m, d))
    for leaf in range(leaves):
        C_phase = stiffness[tree.leaf_phase[leaf]]
        if len(tree.rotation):
            transform(rows(tree.rotation, 0.0, (m, m))[leaf], C_phase, C[leaf])
        else:
            copy(rows(C_phase, real, ()), rows(C[leaf], real, ()), len(m) * len(m))
    M = scratch(real, (d, d))
    for k in range(leaves - 1):
        first, second = tree.children[k, 0], tree.children[k, 1]
        laminate(dims, C[first], C[second], tree.fraction[k], N[k], 0.0, (C[leaves + k], a[k], M))
    return NodeMatrices(C, tail(C, 2 * leaves), tail(C, 4 * leaves), a)


@inlined
def sweep_down(
    dims: Dims, tree: Tree, sweep: NodeMatrices, derivatives: Block, stride: int
) -> None:
    """Pass L from the root to every node, and differentiate Lᵀ C_root L at fixed L.

    Row `stride · p` of `derivatives` gets the Mandel triangle for parameter p: first the leaves'
    weights, the angles of each normal, and the rotations of the `turning` leaves.

        L1 = (I + f2 N a) L      L2 = (I − f1 N a) L      T = C1 L1 − C2 L2
        ∂/∂φ = w f1 f2 (X + Xᵀ)                      X = (∂N/∂φ a L)ᵀ T
        ∂/∂f1 = w (Lᵀ T − Y)                         Y = (C L)ᵀ N a L
        ∂/∂θ = −w (Z + Zᵀ)                           Z = (spin L)ᵀ C L
    """
    real, m, d, leaves = zero(dims.lanes), dims.strain, dims.unknowns, len(tree.leaf_phase)
    N, dN = rows(tree.jump_operator, 0.0, (m, d)), rows(tree.operator_derivative, 0.0, (m, d))
    jump, traction = scratch(real, (d, m)), scratch(real, (d, m))
    strain_jump, T, S = scratch(real, (m, m)), scratch(real, (m, m)), scratch(real, (m, m))
    G, angles = rows(sweep.by_weight, real, ()), len(dims.space) - 1
    entries = len(m) * (len(m) + 1) // 2
    for entry in range(entries):
        G[(2 * leaves - 2) * entries + entry] = 0.0
    for k in range(leaves - 2, -1, -1):
        node, first, second = leaves + k, tree.children[k, 0], tree.children[k, 1]
        L, w = sweep.L[node], tree.weight[node]
        f1 = tree.fraction[k]
        f2 = 1.0 - f1
        for i in range(len(d)):
            for j in range(len(m)):
                jump[i, j] = columns_dot(sweep.a[k], i, L, j)
        multiply(N[k], jump, strain_jump)
        for i in range(len(m)):
            for j in range(len(m)):
                sweep.L[first, i, j] = L[i, j] + f2 * strain_jump[i, j]
                sweep.L[second, i, j] = L[i, j] - f1 * strain_jump[i, j]
        for i in range(len(m)):
            for j in range(len(m)):
                S1 = columns_dot(sweep.C[first], i, sweep.L[first], j)
                S2 = columns_dot(sweep.C[second], i, sweep.L[second], j)
                T[i, j], S[i, j] = S1 - S2, f1 * S1 + f2 * S2
        entry = 0
        for i in range(len(m)):
            for j in range(i + 1):
                change = columns_dot(L, i, T, j) - columns_dot(S, i, strain_jump, j)
                change *= mandel_factor(i, j)
                G[first * entries + entry] = G[node * entries + entry] + f2 * change
                G[second * entries + entry] = G[node * entries + entry] - f1 * change
                entry += 1
        for angle in range(angles):
            for i in range(len(d)):
                for j in range(len(m)):
                    traction[i, j] = columns_dot(dN[k * angles + angle], i, T, j)
            row = tail(derivatives, stride * (leaves + k * angles + angle))
            store_product(w * f1 * f2 * 2.0, jump, traction, row)
    for leaf in range(leaves):
        copy(tail(G, leaf * entries), tail(derivatives, stride * leaf), entries)
    spins, parameter = rows(tree.spins, 0.0, (m, m)), leaves + (leaves - 1) * angles
    for leaf in tree.turning:
        multiply(sweep.C[leaf], sweep.L[leaf], S)
        for axis in range(len(tree.spins)):
            multiply(spins[axis], sweep.L[leaf], T)
            store_product(-2.0 * tree.weight[leaf], T, S, tail(derivatives, stride * parameter))
            parameter += 1


@inlined
def mandel_factor(i: int, j: int) -> float:
    return 1.0 if i == j else math.sqrt(2.0)


@inlined
def store_product(factor: Real, a: Block, b: Block, triangle: Block) -> None:
    """The symmetric part of factor · aᵀ b, as a vector with the matrix's Frobenius norm."""
    entry = 0
    for i in range(len(a[0])):
        for j in range(i + 1):
            both = columns_dot(a, i, b, j) + columns_dot(a, j, b, i)
            triangle[entry] = 0.5 * mandel_factor(i, j) * factor * both
            entry += 1


@inlined
def compliance_residual(C: Block, target: Block, residual: Block, L: Block) -> None:
    """residual = (D* − D)/‖D*‖ for the compliances D = C⁻¹ and D* = `target`.

    Its change is Lᵀ δC L, with L = D/√‖D*‖.
    """
    factors, norm = scratch(C, (C, C)), dot(target[0], target[0])
    for i in range(1, len(C)):
        norm += dot(target[i], target[i])
    norm = math.sqrt(norm)
    for i in range(len(C)):
        for j in range(len(C)):
            factors[i, j], L[i, j] = C[i, j], 1.0 if i == j else 0.0
    factorize(factors, 0.0, True)
    entry, inverse = 0, 1.0 / norm
    for i in range(len(C)):
        solve(factors, L[i])
        for j in range(i + 1):
            residual[entry] = mandel_factor(i, j) * inverse * (target[i, j] - L[i, j])
            entry += 1
        for j in range(len(C)):
            L[i, j] *= math.sqrt(inverse)


@inlined
def directional_residual(K: Block, root: Block, residual: Block, L: Block) -> None:
    """residual = 2 I − 4 V (K + V²)⁻¹ V, where the `root` V is that of the wanted conductivity.

    Near zero it is the relative error in each direction, however anisotropic the cell is. It stays
    within ±2 while the tree does not yet percolate as the cell does. Its change is Lᵀ δK L.
    """
    factors, column = scratch(K, (K, K)), scratch(K, (K,))
    for i in range(len(K)):
        for j in range(len(K)):
            factors[i, j] = K[i, j] + dot(root[i], root[j])
    factorize(factors, 0.0, True)
    entry = 0
    for i in range(len(K)):
        copy(root[i], column, len(K))
        solve(factors, column)
        for j in range(len(K)):
            L[j, i] = 2.0 * column[j]
        for j in range(i + 1):
            residual[entry] = mandel_factor(i, j) * (2.0 * (i == j) - 4.0 * dot(root[j], column))
            entry += 1


@compiled
def sweep_samples(
    dims: Dims,
    tree: Tree,
    phases: Array,
    targets: Array,
    memory: Array,
    result: Array,
    derivatives: Array,
    nodes: Array,
) -> None:
    """Sweep all packs. An optional array that has no rows is skipped.

    With `targets`, `result` is the residual (packs, triangle, WIDTH); without, it is the stiffness
    (packs, m, m, WIDTH). Its `derivatives` are (parameters, packs, triangle, WIDTH).
    `nodes` (packs, 2, 2 L, m, m, WIDTH) receives every node's C and L.
    """
    real, m, root = zero(dims.lanes), dims.strain, 2 * len(tree.leaf_phase) - 2
    square, entries = len(m) * len(m), len(m) * (len(m) + 1) // 2
    for index in range(len(phases)):
        sweep = sweep_up(dims, tree, phases[index], memory)
        if len(targets):
            target = rows(targets, real, (m, m))[index]
            residual = tail(rows(result, real, ()), index * entries)
            if len(dims.unknowns) == 1:
                directional_residual(sweep.C[root], target, residual, sweep.L[root])
            else:
                compliance_residual(sweep.C[root], target, residual, sweep.L[root])
        else:
            for i in range(len(m)):
                for j in range(len(m)):
                    rows(result, real, (m, m))[index, i, j] = sweep.C[root, i, j]
                    sweep.L[root, i, j] = 1.0 if i == j else 0.0
        if len(derivatives):
            pack_derivatives = tail(rows(derivatives, real, ()), index * entries)
            sweep_down(dims, tree, sweep, pack_derivatives, len(phases) * entries)
        if len(nodes):
            count = 2 * (root + 2) * square
            copy(rows(sweep.C, real, ()), tail(rows(nodes, real, ()), index * count), count)


@translated
def thin_layer_changes(
    dims: Dims,
    weight: Array,
    phases: Array,
    nodes: Array,
    layers: Array,
    jump_operator: Array,
    fraction: float,
    changes: Array,
) -> None:
    """How the residual changes when a thin layer is laminated onto a node.

    `layers` has rows (node, phase), `nodes` comes from `sweep_samples`, and `changes` is
    (layers, packs, triangle, WIDTH).
    """
    real, m, d = zero(dims.lanes), dims.strain, dims.unknowns
    entries, slots = len(m) * (len(m) + 1) // 2, len(weight) + 1
    change, stress = scratch(real, (m, m)), scratch(real, (m, m))
    a, M, N = scratch(real, (m, d)), scratch(real, (d, d)), rows(jump_operator, 0.0, (m, d))
    for layer in range(len(layers)):
        node, phase = layers[layer, 0], layers[layer, 1]
        for index in range(len(phases)):
            matrices = tail(rows(nodes, real, (m, m)), 2 * slots * index)
            C, L = matrices[node], matrices[slots + node]
            C_layer = rows(phases[index], real, (m, m))[phase]
            laminate(dims, C_layer, C, fraction, N[layer], 0.0, (change, a, M))
            for i in range(len(m)):
                for j in range(len(m)):
                    change[i, j] -= C[i, j]
            multiply(change, L, stress)
            triangle = tail(rows(changes, real, ()), (layer * len(phases) + index) * entries)
            store_product(weight[node], L, stress, triangle)
