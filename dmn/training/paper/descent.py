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

_ROOT_HALF = math.sqrt(0.5)


class _Tuning(NamedTuple):
    batch_size: int = 20
    rate_increase: float = 1.05
    """The bold driver multiplies the learning rate by this after an epoch that lowered the cost."""
    rate_decrease: float = 0.92
    """It multiplies the rate by this after any other epoch."""
    penalty: float = 0.01
    """This is λ ξ², for the regularisation λ (Σ max(z, 0) − ξ)²."""


_TUNING = _Tuning()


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
    N, dN = np.zeros((leaves - 1, 3, 2)), np.zeros((leaves - 1, 1, 3, 2))
    for leaf in range(leaves):
        # A weight stays above zero, so that a laminate of two inactive leaves has fractions.
        weights[leaf] = max(tree.z[leaf] / total, 1e-30)
        c, s = math.cos(angles[leaf]), math.sin(angles[leaf])
        mixed = c * s / _ROOT_HALF
        Q[leaf, 0, 0], Q[leaf, 0, 1], Q[leaf, 0, 2] = c * c, s * s, -mixed
        Q[leaf, 1, 0], Q[leaf, 1, 1], Q[leaf, 1, 2] = s * s, c * c, mixed
        Q[leaf, 2, 0], Q[leaf, 2, 1], Q[leaf, 2, 2] = mixed, -mixed, c * c - s * s
    for k in range(leaves - 1):
        c, s = math.cos(angles[leaves + k]), math.sin(angles[leaves + k])
        for operator, x, y in ((N[k], -s, c), (dN[k, 0], -c, -s)):
            operator[0, 0], operator[1, 1] = x, y
            operator[2, 0], operator[2, 1] = _ROOT_HALF * y, _ROOT_HALF * x
    weight, fraction = node_shares(tree.children, weights)
    no_turning = np.empty(0, np.int64), np.empty((0, 3, 3))
    return Tree(tree.children, tree.leaf_phase, weight, fraction, N, dN, Q, *no_turning)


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
    """Σ ‖D − D*‖²/‖D*‖² / (2 M) + λ (Σ max(z, 0) − ξ)² on M samples, and its z and θ gradients."""
    leaves, packs, total = len(tree.z), -(-len(batch) // WIDTH), 0.0
    for z in tree.z:
        total += max(z, 0.0)
    linear, by_z, by_theta = _linear_tree(tree, total), np.zeros(leaves), np.zeros(2 * leaves - 1)
    inputs, target = np.empty((1, phases.shape[1], 3, 3, WIDTH)), np.empty((3, 3, WIDTH))
    workspace, residual = np.empty(72 * leaves * WIDTH), np.empty((6, WIDTH))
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
            dims, linear, inputs, target.ravel(), workspace, flat, jacobian.ravel(), nodes.ravel()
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
                by_theta[row] += linear.weight[row] * _leaf_angle_slope(nodes, row, residual)
            else:
                by_theta[row] += slope
    # Rotating a node rotates everything below it.
    for k in range(leaves - 1):
        by_theta[leaves + k] += by_theta[tree.children[k, 0]] + by_theta[tree.children[k, 1]]
    penalty = _TUNING.penalty / xi**2
    for leaf in range(leaves):
        slope = by_z[leaf] / len(batch) + 2 * penalty * (total - xi)
        by_z[leaf] = slope if tree.z[leaf] > 0 else 0.0
    cost = squares / (2 * len(batch)) + penalty * (total - xi) ** 2
    return cost, by_z, by_theta / len(batch)


@compiled
def _leaf_angle_slope(nodes: Array, leaf: int, residual: Array) -> float:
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
                rotated = (L[1, i, lane] - L[0, i, lane]) * S2 + L[2, i, lane] * (S0 - S1)
                entry = max(i, j) * (max(i, j) + 1) // 2 + min(i, j)
                total += rotated * residual[entry, lane] * (1.0 if i == j else _ROOT_HALF)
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
    # These flags are computed, as numba would compile the gradient once for each literal.
    no, yes = len(shuffles) < 0, len(shuffles) >= 0
    cost = cost_and_gradient(dims, tree, phases, compliance, shuffles[0], xi, no)[0]
    for order in shuffles:
        for start in range(0, len(order), _TUNING.batch_size):
            batch = order[start : start + _TUNING.batch_size]
            _, by_z, by_theta = cost_and_gradient(dims, tree, phases, compliance, batch, xi, yes)
            for leaf in range(len(by_z)):
                # A limit on the step keeps one steep batch from switching off much of the tree.
                tree.z[leaf] -= min(max(rate * by_z[leaf], -0.05), 0.05)
            for node in range(len(by_theta)):
                tree.theta[node] -= min(max(rate * by_theta[node], -0.1), 0.1)
        previous, cost = cost, cost_and_gradient(dims, tree, phases, compliance, order, xi, no)[0]
        rate *= _TUNING.rate_increase if cost < previous else _TUNING.rate_decrease
    return rate
