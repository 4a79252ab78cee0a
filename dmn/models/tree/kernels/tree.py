"""The tree as compiled code reads it, and its part in Newton's method, which costs O(leaves).

The unknowns are the laminates' jump vectors, and the workspace has a row for every node. An upward
pass condenses the jumps out, node by node; a downward pass recovers their corrections.
"""

from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, column_dot, copy, dot, newton_decrement
from dmn.kernels.blocks import Block, rows, scratch
from dmn.kernels.jit import compiled, inlined
from dmn.kernels.lanes import zero
from dmn.kernels.point import Dims, is_symmetric
from dmn.kernels.system import Workspace
from dmn.models.tree.kernels.laminate import laminate, relaxed_stress


class Tree(NamedTuple):
    children: Array
    leaf_phase: Array
    weight: Array
    """Every node's share of the volume; the root's is one."""
    fraction: Array
    """f1 of each laminate."""
    jump_operator: Array
    """N of each laminate (L − 1, m, d)."""
    operator_derivative: Array
    """∂N/∂φ (L − 1, d − 1, m, d), for each angle φ by which a normal can rotate."""
    rotation: Array
    """Q of each leaf (L, m, m), or no rows."""
    turning: Array
    """The leaves by whose rotations about x, y and z a fit needs derivatives; they come last."""
    spins: Array
    """(3, m, m): a small rotation about such an axis changes Q by its angle times spin · Q."""

    def spread(self, dims: Dims, work: Workspace) -> None:
        spread_jumps(dims, self.children, geometry(dims, self), work)

    def rotating_vectors(self) -> int:
        return len(self.children)

    def spread_step(self, dims: Dims, work: Workspace) -> None:
        spread_corrections(dims, self.children, geometry(dims, self), work)

    def condense(self, dims: Dims, work: Workspace, shift: Real, anew: bool, exact: bool) -> Real:
        return pass_up(dims, self.children, geometry(dims, self), work, shift)


def parameter_count(tree: Tree) -> int:
    """The number of a fit's derivatives: by the weights, the normals' angles and the rotations."""
    angles = np.prod(tree.operator_derivative.shape[:2])
    return int(len(tree.leaf_phase) + angles + len(tree.turning) * len(tree.spins))


class Geometry(NamedTuple):
    """These fields of `Tree`, as blocks of floats or of lanes."""

    jump_operator: Block
    fraction: Block
    weight: Block


@inlined
def geometry(dims: Dims, tree: Tree) -> Geometry:
    N = rows(tree.jump_operator, 0.0, (dims.strain, dims.space))
    return Geometry(N, rows(tree.fraction, 0.0, ()), rows(tree.weight, 0.0, ()))


@inlined
def spread_jumps(dims: Dims, children: Array, layers: Geometry, work: Workspace) -> None:
    jump = rows(work.unknowns, work.strain, (dims.space,))
    pass_down(dims, children, layers, work.strain, jump, _jump_per_strain(dims, work), False)


@inlined
def spread_corrections(dims: Dims, children: Array, layers: Geometry, work: Workspace) -> None:
    step = rows(work.step, work.strain, (dims.space,))
    pass_down(dims, children, layers, work.strain_step, step, _jump_per_strain(dims, work), True)


@inlined
def pass_up(dims: Dims, children: Array, layers: Geometry, work: Workspace, shift: Real) -> Real:
    """Condense the jumps out, from the leaves to the root. Returns the Newton decrement."""
    (N, fraction, weight), d, decrement = layers, dims.space, zero(dims.lanes)
    step, jump_per_strain = rows(work.step, decrement, (d,)), _jump_per_strain(dims, work)
    M, traction, jump = scratch(step, (d, d)), scratch(step, (d,)), scratch(step, (d,))
    for k in range(len(children)):
        node, first, second = len(children) + 1 + k, children[k, 0], children[k, 1]
        f1, a, C1, C2 = fraction[k], jump_per_strain[k], work.tangent[first], work.tangent[second]
        laminate(dims, C1, C2, f1, N[k], shift, (work.tangent[node], a, M))
        stress = work.stress[first], work.stress[second], work.stress[node]
        relaxed_stress(dims, stress, (C1, C2), f1, (N[k], a, M), traction, jump)
        copy(jump, step[k], len(d))
        in_laminate = newton_decrement(traction, jump, len(d), is_symmetric(dims))
        decrement += weight[node] * f1 * (1.0 - f1) * in_laminate
    return decrement


@inlined
def _jump_per_strain(dims: Dims, work: Workspace) -> Block:
    return rows(work.storage, work.strain, (dims.strain, dims.space))


@inlined
def pass_down(
    dims: Dims,
    children: Array,
    layers: Geometry,
    strain: Block,
    jump: Block,
    jump_per_strain: Block,
    condensed: bool,
) -> None:
    """Pass the strain from the root to every node: ε1 = ε + f2 N a and ε2 = ε − f1 N a.

    If `condensed`, each jump first gains the part that is proportional to its node's strain.
    """
    N, fraction, _ = layers
    for k in range(len(children) - 1, -1, -1):
        parent, first, second = strain[len(children) + 1 + k], children[k, 0], children[k, 1]
        if condensed:
            for j in range(len(dims.space)):
                jump[k, j] += column_dot(jump_per_strain[k], j, parent)
        f1 = fraction[k]
        for i in range(len(parent)):
            strain_jump, mean = dot(N[k, i], jump[k]), parent[i]
            strain[first, i] = mean + (1.0 - f1) * strain_jump
            strain[second, i] = mean - f1 * strain_jump


@compiled
def node_shares(children: Array, weights: Array) -> tuple[Array, Array]:
    """Every node's weight and each laminate's f1, from the leaves' weights."""
    leaves = len(weights)
    weight, fraction = np.empty(2 * leaves - 1), np.empty(leaves - 1)
    for leaf in range(leaves):
        weight[leaf] = weights[leaf]
    for k in range(leaves - 1):
        weight[leaves + k] = weight[children[k, 0]] + weight[children[k, 1]]
        fraction[k] = weight[children[k, 0]] / weight[leaves + k]
    return weight, fraction
