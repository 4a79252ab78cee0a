"""Derivatives of a path's response by a coupled network's weights and modes, by the adjoint method.

The response is the stress of each strain-controlled component, and the strain of the others. For
many weighted sums of it at once, the steps are passed backwards. At each, the linearised network is
solved for adjoint amplitudes â and fields ε̂ and σ̂, under the eigenstresses (∂state/∂ε)ᵀ μ, and adds

    ∂/∂w = σ · ε̂        ∂/∂B = w (σ̂ ⊗ a + σ ⊗ â)

A step that the solver had to cut is linearised as one, so there the derivatives are approximate.
"""

from typing import NamedTuple

import numpy as np

from dmn.base.notation import Array, Notation
from dmn.data.load import Ramps, each_step
from dmn.kernels.jit import compiled
from dmn.kernels.system import System, Trace
from dmn.models.coupled.linear import hessian, with_mean
from dmn.models.history import history_of


class Derivatives(NamedTuple):
    """A row for each sum. That by B is w times the sum of `stresses` ⊗ `amplitudes`."""

    by_weight: Array
    """(sums, points)"""
    stresses: Array
    """(sums, terms, points, m), in single precision."""
    amplitudes: Array
    """(sums, terms, modes)"""


def path_derivatives(
    system: System, space: Notation, B: Array, path: Ramps, trace: Trace, sums: Array
) -> Derivatives:
    """For the weights `sums` (sums, steps, m). `trace` must hold every point; it may be longer."""
    (wanted, count, m), (points, _, modes) = sums.shape, B.shape
    steps, weight, starts = each_step(path), system.points.weight, system.points.state_start
    history = history_of(system, steps, trace, count)
    history.tangent[0] = np.eye(m)
    tangent, stress, a = history.tangent[:, :-1], trace.stress[:count, :-1], trace.unknowns[:count]
    D, H, frames = _linearized(space, B, weight, trace.strain[:count, -1], a, stress, tangent)
    loose = np.hstack([np.ones((count, modes), bool), ~steps.controlled[:count]])
    inverse = _inverse_within(H, loose)

    loads, inherited = sums.transpose(1, 2, 0).copy(), _inherited(path)
    memory, by_weight = np.zeros((starts[-1], wanted)), np.zeros((points, wanted))
    stresses = np.empty((wanted, 2, count, points, m), np.float32)
    amplitudes = np.empty((wanted, 2, count, modes), np.float32)
    field, tables = np.empty((points, m, wanted)), (history.start, starts)
    stresses[:, 0, 0], amplitudes[:, 1, 0] = 0, 0
    for step in range(count - 1, 0, -1):
        own, held = D[step].reshape(points * m, -1), steps.controlled[step, :, None]
        _eigenstress(history.tables[step], *tables, weight, memory, field)
        force = own.T @ field.reshape(points * m, wanted)
        force[modes:] += H[step, modes:, modes:] @ (held * loads[step]) + ~held * loads[step]
        force[:modes] += H[step, :modes, modes:] @ (held * loads[step])
        adjoint = -inverse[step] @ force
        by_target = np.where(held, force[modes:] + H[step, modes:] @ adjoint, -adjoint[modes:])
        start, share = inherited[step]
        loads[start] += share[:, None] * by_target
        adjoint[modes:] += held * loads[step]
        strain = (own @ adjoint).reshape(field.shape)
        given = tangent[step], stress[step], strain
        _pass_back(history.tables[step], *tables, weight, *given, memory, field, by_weight)
        if frames:
            field = frames[0][step].T @ field + frames[1][step].swapaxes(1, 2) @ adjoint[modes:]
        stresses[:, 0, step], amplitudes[:, 1, step] = field.transpose(2, 0, 1), adjoint[:modes].T
    stresses[:, 1], amplitudes[:, 0] = stress @ frames[0] if frames else stress, a
    shape = wanted, 2 * count
    return Derivatives(
        by_weight.T, stresses.reshape(*shape, points, m), amplitudes.reshape(*shape, modes)
    )


def _linearized(
    space: Notation, B: Array, weight: Array, mean: Array, a: Array, stress: Array, tangent: Array
) -> tuple[Array, Array, tuple[Array, ...]]:
    """At each step: ∂ε/∂(a, ε̄), the Hessian and, at finite strain, ∂F/∂G and P · ∂²F/∂F̄∂G."""
    m = space.size
    if not space.finite:
        D = with_mean(B)
        return np.broadcast_to(D, (len(a), *D.shape)), hessian(weight, D, tangent), ()
    product = np.einsum("aij,bik,ckj->abc", *[space.basis] * 3)
    by_share, curvature = np.tensordot(mean, product, (1, 1)), np.tensordot(stress, product, 1)
    by_mean = np.tensordot(space.identity + np.tensordot(a, B, (1, 2)), product, (2, 2))
    D = np.concatenate([by_share[:, None] @ B, by_mean], axis=3)
    H = hessian(weight, D, tangent)
    mixed = np.tensordot(curvature, weight[:, None, None] * B, ((1, 3), (0, 1)))
    H[:, -m:, :-m] += mixed
    H[:, :-m, -m:] += mixed.swapaxes(1, 2)
    return D, H, (by_share, curvature)


def _inverse_within(H: Array, loose: Array) -> Array:
    """Of each matrix's `loose` rows and columns, with zeros in the others."""
    both, size = loose[:, :, None] & loose[:, None], np.abs(H).max(axis=(1, 2), keepdims=True)
    # Perfect plasticity can leave it singular.
    diagonal = size * np.where(loose, 1e-12, 1)[:, None] * np.eye(loose.shape[1])
    return both * np.linalg.inv(both * H + diagonal)


def _inherited(path: Ramps) -> list[tuple[int, Array]]:
    """For each step, where its segment starts, and the share that each target has of the response
    there: after a change of control, a ramp starts from what the network itself had reached."""
    controlled = path.strain_controlled
    changed = np.vstack([controlled[:1], controlled[:-1]]) != controlled
    inherited = [(0, changed[0])]
    for steps, own in zip(path.steps, changed, strict=True):
        start = len(inherited) - 1
        inherited += [(start, own * (1 - step / steps)) for step in range(1, steps + 1)]
    return inherited


@compiled
def _eigenstress(
    tables: Array, table_start: Array, state_start: Array, weight: Array, mu: Array, result: Array
) -> None:
    """w (∂state/∂ε)ᵀ μ"""
    points, m, wanted = result.shape
    result[:] = 0
    for point in range(points):
        first, variables = state_start[point], state_start[point + 1] - state_start[point]
        for i in range(m):
            for j in range(variables):
                factor = weight[point] * tables[table_start[point] + i * (m + variables) + m + j]
                for k in range(wanted):
                    result[point, i, k] += factor * mu[first + j, k]


@compiled
def _pass_back(
    tables: Array,
    table_start: Array,
    state_start: Array,
    weight: Array,
    tangent: Array,
    stress: Array,
    strain: Array,
    mu: Array,
    field: Array,
    by_weight: Array,
) -> None:
    """From ε̂ and the `_eigenstress` in `field` to σ̂ there, and to μ for the step before."""
    points, m, wanted = strain.shape
    earlier = np.empty((np.diff(state_start).max(), wanted))
    for point in range(points):
        first, variables = state_start[point], state_start[point + 1] - state_start[point]
        for i in range(m):
            scale, own = 1 / weight[point], stress[point, i]
            for k in range(wanted):
                field[point, i, k] *= scale
                by_weight[point, k] += own * strain[point, i, k]
            for j in range(m):
                factor = tangent[point, i, j]
                for k in range(wanted):
                    field[point, i, k] += factor * strain[point, j, k]
        earlier[:] = 0
        for i in range(variables):
            for j in range(m + variables):
                factor = tables[table_start[point] + (m + i) * (m + variables) + j]
                given = strain[point, j] if j < m else mu[first + j - m]
                for k in range(wanted):
                    earlier[i, k] += factor * given[k]
        for i in range(variables):
            for k in range(wanted):
                mu[first + i, k] = earlier[i, k]
