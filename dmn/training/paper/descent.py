"""The paper's stochastic gradient descent, in its own parameters.

A node's angle θ is relative to its parent's axes, and a laminate's normal is its own axis 2.
A leaf's weight is max(z, 0).
"""

import math
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.jit import compiled
from dmn.kernels.lanes import WIDTH
from dmn.kernels.point import Dims
from dmn.models.tree.kernels.linear import sweep_samples
from dmn.models.tree.kernels.tree import Tree, node_shares

BATCH_SIZE = 20
_FASTER, _SLOWER = 1.05, 0.92
"""The bold driver's factors, after an epoch in which the cost fell or rose."""
_PENALTY = 0.01
"""λ ξ²."""
_ROOT_HALF = math.sqrt(0.5)


class Parameters(NamedTuple):
    """Nodes are numbered as in `Network`."""

    children: Array
    leaf_phase: Array
    z: Array
    theta: Array


@compiled
def absolute_angles(tree: Parameters) -> Array:
    angles, leaves = tree.theta.copy(), len(tree.z)
    for k in range(leaves - 2, -1, -1):
        for child in tree.children[k]:
            angles[child] += angles[leaves + k]
    return angles


@compiled
def _linear_tree(tree: Parameters, total: float) -> Tree:
    leaves, angles = len(tree.z), absolute_angles(tree)
    weights, Q = np.empty(leaves), np.empty((leaves, 3, 3))
    N, turned = np.zeros((leaves - 1, 3, 2)), np.zeros((leaves - 1, 1, 3, 2))
    for leaf in range(leaves):
        # Not quite zero, so that a laminate of two inactive leaves still has fractions.
        weights[leaf] = max(tree.z[leaf] / total, 1e-30)
        c, s = math.cos(angles[leaf]), math.sin(angles[leaf])
        mixed = c * s / _ROOT_HALF
        Q[leaf, 0, 0], Q[leaf, 0, 1], Q[leaf, 0, 2] = c * c, s * s, -mixed
        Q[leaf, 1, 0], Q[leaf, 1, 1], Q[leaf, 1, 2] = s * s, c * c, mixed
        Q[leaf, 2, 0], Q[leaf, 2, 1], Q[leaf, 2, 2] = mixed, -mixed, c * c - s * s
    for k in range(leaves - 1):
        c, s = math.cos(angles[leaves + k]), math.sin(angles[leaves + k])
        for operator, x, y in ((N[k], -s, c), (turned[k, 0], -c, -s)):
            operator[0, 0], operator[1, 1] = x, y
            operator[2, 0], operator[2, 1] = _ROOT_HALF * y, _ROOT_HALF * x
    weight, fraction = node_shares(tree.children, weights)
    return Tree(tree.children, tree.leaf_phase, weight, fraction, N, turned, Q)


@compiled
def cost_and_gradient(
    dims: Dims,
    tree: Parameters,
    phases: Array,
    compliance: Array,
    batch: Array,
    xi: float,
    with_gradient: bool,
) -> tuple[float, Array, Array]:
    """Σ ‖D − D*‖²/‖D*‖² / (2 M) + λ (Σ max(z, 0) − ξ)² on M samples, by z, and by θ."""
    leaves, packs, total = len(tree.z), -(-len(batch) // WIDTH), 0.0
    for z in tree.z:
        total += max(z, 0.0)
    linear, by_z, by_theta = _linear_tree(tree, total), np.zeros(leaves), np.zeros(2 * leaves - 1)
    inputs, target = np.empty((1, phases.shape[1], 3, 3, WIDTH)), np.empty((3, 3, WIDTH))
    memory, residual = np.empty(72 * leaves * WIDTH), np.empty((6, WIDTH))
    wanted = leaves if with_gradient else 0
    jacobian = np.empty((max(2 * wanted - 1, 0), 6 * WIDTH))
    nodes, squares = np.empty((2, 2 * wanted, 3, 3, WIDTH)), 0.0
    flat = residual.ravel()
    for index in range(packs):
        used = min(WIDTH, len(batch) - index * WIDTH)
        for lane in range(WIDTH):
            sample = batch[index * WIDTH + min(lane, used - 1)]
            for i in range(3):
                for j in range(3):
                    target[i, j, lane] = compliance[sample, i, j]
                    for phase in range(phases.shape[1]):
                        inputs[0, phase, i, j, lane] = phases[sample, phase, i, j]
        sweep_samples(
            dims, linear, inputs, target.ravel(), memory, flat, jacobian.ravel(), nodes.ravel()
        )
        residual[:, used:] = 0.0
        for entry in flat:
            squares += entry * entry
        for row in range(len(jacobian)):
            slope = 0.0
            for i in range(len(flat)):
                slope += jacobian[row, i] * flat[i]
            if row < leaves:
                by_z[row] += slope / total
                by_theta[row] += linear.weight[row] * _leaf_turn(nodes, row, residual)
            else:
                by_theta[row] += slope
    # Turning a node turns everything below it.
    for k in range(leaves - 1):
        by_theta[leaves + k] += by_theta[tree.children[k, 0]] + by_theta[tree.children[k, 1]]
    penalty = _PENALTY / xi**2
    for leaf in range(leaves):
        slope = by_z[leaf] / len(batch) + 2 * penalty * (total - xi)
        by_z[leaf] = slope if tree.z[leaf] > 0 else 0.0
    cost = squares / (2 * len(batch)) + penalty * (total - xi) ** 2
    return cost, by_z, by_theta / len(batch)


@compiled
def _leaf_turn(nodes: Array, leaf: int, residual: Array) -> float:
    """residual · Lᵀ (Ω C + C Ωᵀ) L, where Ω = Q′ Qᵀ has the rows √2 (−e3, e3, e1 − e2)."""
    C, L, total = nodes[0, leaf], nodes[1, leaf], 0.0
    for j in range(3):
        for lane in range(WIDTH):
            S0, S1, S2 = 0.0, 0.0, 0.0
            for k in range(3):
                S0 += C[0, k, lane] * L[k, j, lane]
                S1 += C[1, k, lane] * L[k, j, lane]
                S2 += C[2, k, lane] * L[k, j, lane]
            for i in range(3):
                turned = (L[1, i, lane] - L[0, i, lane]) * S2 + L[2, i, lane] * (S0 - S1)
                entry = max(i, j) * (max(i, j) + 1) // 2 + min(i, j)
                total += turned * residual[entry, lane] * (1.0 if i == j else _ROOT_HALF)
    return 2 * total / _ROOT_HALF


@compiled
def descend(
    dims: Dims,
    tree: Parameters,
    phases: Array,
    compliance: Array,
    shuffles: Array,
    xi: float,
    rate: float,
) -> float:
    """One epoch for each row of `shuffles`, in place. Returns the new learning rate."""
    # A variable, as a constant would compile the gradient a second time.
    no, yes = len(shuffles) < 0, len(shuffles) >= 0
    cost = cost_and_gradient(dims, tree, phases, compliance, shuffles[0], xi, no)[0]
    for order in shuffles:
        for start in range(0, len(order), BATCH_SIZE):
            batch = order[start : start + BATCH_SIZE]
            _, by_z, by_theta = cost_and_gradient(dims, tree, phases, compliance, batch, xi, yes)
            for leaf in range(len(by_z)):
                # A limit on the step keeps one steep batch from switching off much of the tree.
                tree.z[leaf] -= min(max(rate * by_z[leaf], -0.05), 0.05)
            for node in range(len(by_theta)):
                tree.theta[node] -= min(max(rate * by_theta[node], -0.1), 0.1)
        previous, cost = cost, cost_and_gradient(dims, tree, phases, compliance, order, xi, no)[0]
        rate *= _FASTER if cost < previous else _SLOWER
    return rate
