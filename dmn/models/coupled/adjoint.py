"""Derivatives of a path's response by a coupled network's weights and modes, by the adjoint method.

The response is the stress of each strain-controlled component, and the strain of the others. For
many weighted sums of it at once, the steps are taken in reverse. At each, the linearised network is
solved for adjoint amplitudes â and fields ε̂ and σ̂, under the eigenstresses (∂state/∂ε)ᵀ μ, and adds

    ∂/∂w = σ · ε̂        ∂/∂B = w (σ̂ ⊗ a + σ ⊗ â)

A step that the solver had to cut is linearised as a single step, so its derivatives are inexact.
"""

from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.data.cases.load import Ramps, anchors, each_step
from dmn.kernels.algebra import long_dot
from dmn.kernels.blocks import Block, aligned_memory, rows, tail
from dmn.kernels.jit import compiled, inlined
from dmn.kernels.lanes import WIDTH
from dmn.kernels.system import System, Trace
from dmn.models.coupled.kernels.dense import as_vectors
from dmn.models.coupled.linear import with_mean
from dmn.models.coupled.mixed_adjoint import mixed_points, with_pressure_modes
from dmn.models.coupled.pressure import PressureBasis
from dmn.models.history import PathHistory, history_of


class _Linearized(NamedTuple):
    """The linearised network at each step. Its unknowns are the amplitudes and the mean strain."""

    history: PathHistory
    state_start: Array
    weight: Array
    strains: Array
    """∂(strain)/∂(unknowns), of shape (steps, points, m, unknowns) or with one step for all."""
    hessian: Array
    inverse: Array
    """The inverse of the Hessian, restricted to the unknowns that are not prescribed."""
    controlled: Array
    anchor: Array
    inherited: Array
    """(steps, m): each target's share of the response at the step `anchor`."""


def path_derivatives(
    system: System,
    physics: Physics,
    B: Array,
    path: Ramps,
    trace: Trace,
    sums: Array,
    basis: PressureBasis | None = None,
) -> tuple[Array, Array]:
    """The derivatives by w (points, sums), and by B divided by w (points, m, modes, sums).

    The latter are in single precision. `sums` are the weights (sums, steps, m). `trace` must hold
    every point, and may have more steps.
    """
    (sum_count, count, m), modes = sums.shape, B.shape[2]
    steps, weight = each_step(path), system.points.weight
    history, controlled = history_of(system, steps, trace, count), steps.controlled[:count]
    history.tangent[0] = np.eye(m)
    stress, a = trace.stress[:count, :-1], trace.unknowns[:count, :modes]
    mean, tangent = trace.strain[:count, -1], history.tangent[:, :-1]
    D = strains = _strain_derivatives(physics, B, mean, a)
    if basis:
        strain = (
            np.einsum("tpij,tj->tpi", D[..., -m:], mean)
            if physics.finite
            else mean[:, None] + np.tensordot(a, B, (1, 2))
        )
        stress, by_strain, geometric = mixed_points(physics, basis, weight, strain, stress)
        D = with_pressure_modes(D, basis.shapes, system.points.modulus)
        strains, tangent = by_strain @ D, by_strain.swapaxes(2, 3) @ tangent @ by_strain + geometric
    H = _hessians(weight, D, tangent)
    if physics.finite:
        # ∂F/∂G, and P · ∂²F/∂F̄∂G.
        by_G = np.tensordot(mean, _product(physics), (1, 1))
        curvature = np.tensordot(stress[..., :m], _product(physics), 1)
        mixed = np.tensordot(curvature, weight[:, None, None] * B, ((1, 3), (0, 1)))
        H[:, -m:, :modes] += mixed
        H[:, :modes, -m:] += mixed.swapaxes(1, 2)
    inverse = _inverse_within(H, np.hstack([np.ones((count, H.shape[1] - m), bool), ~controlled]))
    starts = system.points.state_start
    linear = _Linearized(history, starts, weight, strains, H, inverse, controlled, *anchors(path))
    packs = np.pad(sums, ((0, -sum_count % WIDTH), (0, 0), (0, 0))).reshape(-1, WIDTH, count, m)
    solved = [_adjoint_fields(linear, np.moveaxis(pack, 0, 2).copy()) for pack in packs]
    strain, adjoint, unknowns = (
        (np.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0])[..., :sum_count]
        for parts in zip(*solved, strict=True)
    )
    if basis:
        strain = D @ unknowns[:, None]
        adjoint = (by_strain.swapaxes(2, 3) @ adjoint + geometric @ strain)[:, :, :m]
    by_weight, stress = np.einsum("tpi,tpik->pk", stress, strain, optimize=True), stress[..., :m]
    if physics.finite:
        adjoint = by_G.swapaxes(1, 2)[:, None] @ adjoint
        adjoint += curvature.swapaxes(2, 3) @ unknowns[:, None, -m:]
        stress = stress @ by_G
    by_modes = np.tensordot(stress.astype("f4"), unknowns[:, :modes].astype("f4"), (0, 0))
    by_modes += np.moveaxis(np.tensordot(a.astype("f4"), adjoint.astype("f4"), (0, 0)), 0, 2)
    return by_weight, by_modes


def _adjoint_fields(linear: _Linearized, loads: Array) -> tuple[Array, Array, Array]:
    """ε̂ and σ̂ (steps, points, m, WIDTH), and the adjoint unknowns (steps, unknowns, WIDTH)."""
    count, (points, m, size) = len(loads), linear.strains.shape[1:]
    fields = *np.zeros((2, count, points, m, WIDTH)), np.zeros((count, size, WIDTH))
    _backwards(linear, loads, *fields, aligned_memory(WIDTH * (size + 2 * linear.state_start[-1])))
    return fields


def _product(physics: Physics) -> Array:
    """The components (a, b, c) of the product of two tensors, b and c."""
    return np.einsum("aij,bik,ckj->abc", *[physics.basis] * 3)


def _strain_derivatives(physics: Physics, B: Array, mean: Array, a: Array) -> Array:
    """∂ε/∂(a, ε̄) at each step or, at small strain, once for all."""
    if not physics.finite:
        return with_mean(B)[None]
    by_G, local = np.tensordot(mean, _product(physics), (1, 1)), np.tensordot(a, B, (1, 2))
    by_mean = np.tensordot(physics.identity + local, _product(physics), (2, 2))
    return np.concatenate([by_G[:, None] @ B, by_mean], axis=3)


def _inverse_within(H: Array, free: Array) -> Array:
    """The inverse of each matrix's `free` rows and columns, with zeros in the others."""
    both, size = free[:, :, None] & free[:, None], np.abs(H).max(axis=(1, 2), keepdims=True)
    # Perfect plasticity can leave the Hessian singular.
    diagonal = size * np.where(free, 1e-12, 1)[:, None] * np.eye(free.shape[1])
    return both * np.linalg.inv(both * H + diagonal)


def _hessians(weight: Array, D: Array, tangent: Array) -> Array:
    size, stress = D.shape[3], np.empty(D.shape[1:])
    result = np.empty((len(tangent), size, size))
    for step, C in enumerate(tangent):
        _weighted_stress(weight, np.ascontiguousarray(C), D[step % len(D)], stress)
        np.matmul(D[step % len(D)].reshape(-1, size).T, stress.reshape(-1, size), out=result[step])
    return result


@compiled
def _weighted_stress(weight: Array, tangent: Array, D: Array, result: Array) -> None:
    """result = w C D for each point. NumPy is slow at so many small products."""
    result[:] = 0
    for point in range(len(D)):
        for i in range(D.shape[1]):
            for j in range(D.shape[1]):
                factor = weight[point] * tangent[point, i, j]
                for k in range(D.shape[2]):
                    result[point, i, k] += factor * D[point, j, k]


@inlined
def _floats(array: Array) -> Block:
    return rows(array, 0.0, ())


@compiled
def _backwards(
    linear: _Linearized, loads: Array, strain: Array, stress: Array, unknowns: Array, memory: Array
) -> None:
    """`memory` holds the force on the unknowns, and every μ for this step and the one before."""
    (points, m, size), starts = linear.strains.shape[1:], linear.state_start
    force, mus = as_vectors(memory), tail(as_vectors(memory), size)
    earlier, modes, memory[:] = tail(mus, starts[-1]), size - m, 0
    for step in range(len(loads) - 1, 0, -1):
        D, H = _floats(linear.strains[step % len(linear.strains)]), linear.hessian[step]
        load, adjoint = as_vectors(loads[step]), as_vectors(unknowns[step])
        eps, sigma = as_vectors(strain[step]), as_vectors(stress[step])
        fixed, tables = linear.controlled[step], linear.history.tables[step]
        for k in range(size):
            force[k] = 0.0 if k < modes or fixed[k - modes] else load[k - modes]
            for i in range(m):
                force[k] += H[k, modes + i] * load[i] if fixed[i] else 0.0
        for point in range(points):
            table, mu = tail(_floats(tables), linear.history.start[point]), tail(mus, starts[point])
            variables = starts[point + 1] - starts[point]
            for row in range(m * point, m * (point + 1) if variables else 0):
                sigma[row] = long_dot(tail(table, (row % m) * (m + variables) + m), mu, variables)
                weighted = linear.weight[point] * sigma[row]
                for k in range(size):
                    force[k] += D[row * size + k] * weighted
        for k in range(size):
            adjoint[k] = -long_dot(_floats(linear.inverse[step, k]), force, size)
        for i in range(m):
            start = as_vectors(loads[linear.anchor[step, i]])
            reaction = force[modes + i] + long_dot(_floats(H[modes + i]), adjoint, size)
            start[i] += linear.inherited[step, i] * (reaction if fixed[i] else -adjoint[modes + i])
        for i in range(m):
            adjoint[modes + i] += load[i] if fixed[i] else 0.0
        for row in range(points * m):
            eps[row] = long_dot(tail(D, row * size), adjoint, size)
        for point in range(points):
            table, mu = tail(_floats(tables), linear.history.start[point]), tail(mus, starts[point])
            variables, given = starts[point + 1] - starts[point], tail(eps, m * point)
            for i in range(m):
                sigma[m * point + i] += long_dot(
                    _floats(linear.history.tangent[step, point, i]), given, m
                )
            for i in range(variables):
                line = tail(table, (m + i) * (m + variables))
                earlier[starts[point] + i] = long_dot(line, given, m) + long_dot(
                    tail(line, m), mu, variables
                )
        mus, earlier = earlier, mus
