"""A tree's arrays for compiled code, and its linear sweeps."""

from functools import cache
from typing import Any

import numpy as np

from dmn.base.physics import Array, Physics, mechanics
from dmn.kernels.lanes import WIDTH
from dmn.kernels.packs import pack
from dmn.kernels.point import kernel_dims
from dmn.models.interface import rotation_matrices
from dmn.models.tree.kernels.linear import sweep_memory, sweep_samples
from dmn.models.tree.kernels.tree import Tree, node_shares

NOTHING = np.empty(0)
_NEXT, _PREVIOUS = np.array([[1, 2, 0], [2, 0, 1]])


def tree_of(network: Any, physics: Physics, turning_phase: int | None = None) -> Tree:
    """The kernels' form of a `Network`, or of a draft of one. See `Tree.turning`."""
    # Read-only arrays would compile every kernel a second time.
    children = network.children.copy()
    weight, fraction = node_shares(children, network.weights.copy())
    return Tree(
        children,
        network.leaf_phase.copy(),
        weight,
        fraction,
        physics.jump_operator(network.normals),
        physics.jump_operator(perpendicular_directions(network.normals)),
        rotation_matrices(network.rotations, physics),
        np.flatnonzero(network.leaf_phase == turning_phase),
        _spins(physics),
    )


@cache
def _spins(physics: Physics) -> Array:
    if physics.dim == 2:
        return np.empty((0, physics.size, physics.size))
    W = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)
    return (physics.rotation(np.eye(3) + W) - physics.rotation(np.eye(3) - W)) / 2


def perpendicular_directions(normals: Array) -> Array:
    """Orthonormal directions (n, d − 1, d) at right angles to unit normals (n, d)."""
    if normals.shape[1] == 2:
        return (normals[:, ::-1] * (-1.0, 1.0))[:, None]
    first = _cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, _cross(normals, first)], axis=1)


def _cross(a: Array, b: Array) -> Array:
    """The cross product. `np.cross` would take a tenth of a fit's time."""
    return a[:, _NEXT] * b[:, _PREVIOUS] - a[:, _PREVIOUS] * b[:, _NEXT]


def sweep(
    physics: Physics,
    tree: Tree,
    phases: Array,
    targets: Array,
    result: Array,
    derivatives: Array = NOTHING,
    nodes: Array = NOTHING,
) -> None:
    """Run `sweep_samples`. Its outputs are passed flat, so that it compiles only once."""
    dims = kernel_dims(physics, WIDTH)
    memory = sweep_memory(dims, len(tree.leaf_phase))
    flat = result.ravel(), derivatives.ravel(), nodes.ravel()
    sweep_samples(dims, tree, phases, targets.ravel(), memory, *flat)


def localize(dim: int, tree: Tree, stiffness: Array) -> tuple[Array, Array, Array]:
    """The stiffness, each leaf's strain concentration in its material axes, and ∂C/∂weight."""
    leaves, m = len(tree.leaf_phase), stiffness.shape[-1]
    rows, columns = np.tril_indices(m)
    result, nodes = np.empty((m, m, WIDTH)), np.empty((2, 2 * leaves, m, m, WIDTH))
    derivatives = np.empty((leaves * dim, len(rows), WIDTH))
    sweep(mechanics(dim), tree, pack(stiffness[None]), NOTHING, result, derivatives, nodes)
    concentration = nodes[1, :leaves, ..., 0]
    if len(tree.rotation):
        concentration = tree.rotation.swapaxes(1, 2) @ concentration
    by_weight = np.empty((leaves, m, m))
    entries = derivatives[:leaves, :, 0] / np.where(rows == columns, 1, np.sqrt(2))
    by_weight[:, rows, columns] = by_weight[:, columns, rows] = entries
    return result[..., 0].copy(), concentration, by_weight


def numpy_sweep(tree: Tree, phases: Array) -> Array:
    """The effective stiffness by NumPy, which is slow but takes complex numbers."""
    nodes = phases.swapaxes(0, 1)[tree.leaf_phase]
    if len(tree.rotation):
        nodes = tree.rotation[:, None] @ nodes @ tree.rotation[:, None].swapaxes(2, 3)
    C = list(nodes)
    for (first, second), f, N in zip(
        tree.children, tree.fraction, tree.jump_operator, strict=False
    ):
        traction = (C[first] - C[second]) @ N
        acoustic = N.T @ ((1 - f) * C[first] + f * C[second]) @ N
        schur = traction @ np.linalg.solve(acoustic, traction.swapaxes(1, 2))
        C.append(f * C[first] + (1 - f) * C[second] - f * (1 - f) * schur)
    return C[-1]
