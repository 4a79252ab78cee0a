"""A small-strain law at finite strain, by the elastic Hencky strain and the exponential map.

    F = Fe Fp        Ee = ½ ln FeᵀFe        Fp ← exp(Δεp) Fp

The law is given the trial Ee plus its εp, which it subtracts again. Its stress is then the
Kirchhoff stress, rotated back by Fe's rotation. The state is the law's, followed by Fp⁻¹ − I.
"""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from dmn.kernels.algebra import column_dot, columns_dot, determinant, dot, multiply, transform
from dmn.kernels.blocks import Block, call, rows, scratch, split, tail
from dmn.kernels.jit import called, inlined
from dmn.kernels.lanes import where
from dmn.laws.base import law_components
from dmn.laws.elasticity.spectral import diagonalize, log_curvature, log_slope

_MANDEL = np.array([[[0, 3, 0], [3, 1, 0], [0, 0, 0]], [[0, 5, 4], [5, 1, 3], [4, 3, 2]]])
_MANDEL_AXES = {dim: (0,) * law_components(dim) for dim in (2, 3)}
_SQRT2 = math.sqrt(2.0)
_SIZE_7 = (0,) * 7


def hencky(
    parameters: Any,
    strain: Any,
    state: Any,
    dt: float,
    stress: Any,
    tangent: Any,
    new_state: Any,
    temperature: Any,
) -> None:
    """`offset` is the index of εp in the law's state, or −1."""
    offset, state_size, symmetric, address, constants = split(parameters, 4)
    F, d, plastic, count = strain, len(strain), int(offset), int(state_size)
    pairs, e = scratch(F, ((0, 0), F)), scratch(F, (_mandel_axis(F),))
    T, D, matrices = scratch(F, (e,)), scratch(F, (e, e)), scratch(F, (_SIZE_7, F, F))
    Fp_inv, Fe, C, N = matrices[0], matrices[1], matrices[2], matrices[3]
    Q, G, slopes, values, logs = matrices[4], matrices[5], matrices[6], pairs[0], pairs[1]
    for i in range(d):
        for j in range(d):
            Fp_inv[i, j] = 1.0 * (i == j) + (state[count + d * i + j] if plastic >= 0 else 0.0)
    J = determinant(F, C)
    multiply(F, Fp_inv, Fe)
    for i in range(d):
        for j in range(d):
            C[i, j] = columns_dot(Fe, i, Fe, j)
    diagonalize(C, N)
    for a in range(d):
        values[a], logs[a] = C[a, a], 0.5 * math.log(C[a, a])
    for a in range(d):
        for b in range(d):
            slopes[a, b] = log_slope(values[a], values[b], logs[a] - logs[b])
            C[a, b] = logs[a] if a == b else 0.0
    _to_vector(N, C, e)
    for i in range(len(e) if plastic >= 0 else 0):
        # In 2D, Ee33 = −εp33.
        e[i] += 0.0 if d == 2 and i == 2 else state[plastic + i]
    call(int(address), (constants, e, state, dt, T, D, new_state, temperature))
    multiply(Fp_inv, N, Q)
    multiply(Fe, N, G)
    _derivatives((N, Q, G), values, slopes, (T, D, symmetric), stress, tangent)
    stress[0, 0] = where(J > 0.0, stress[0, 0], math.nan)
    if plastic >= 0:
        for i in range(len(e)):
            e[i] = new_state[plastic + i] - state[plastic + i]
        _exponential_map(e, Fp_inv, rows(tail(new_state, count), F, (F, F))[0])


def _mandel_axis(F: Block) -> Any:
    """A tuple as long as a law's strain vector in the dimension of F, to shape a `scratch`."""
    return _MANDEL_AXES[len(F)]


@overload(_mandel_axis, strict=False)
def _mandel_axis_by_size(F: Any) -> Any:
    axis = _mandel_axis(F)
    return lambda F: axis


@inlined
def _to_vector(axes: Block, principal: Block, vector: Block) -> None:
    """Fill the Mandel vector of the tensor `principal`, which is in `axes` and is overwritten."""
    transform(axes, principal, principal)
    vector[2] = 0.0
    for i in range(len(axes)):
        for j in range(i + 1):
            vector[_MANDEL[len(axes) - 2, i, j]] = principal[i, j] * (1.0 if i == j else _SQRT2)


@inlined
def _to_tensor(vector: Block, tensor: Block) -> None:
    for i in range(len(tensor)):
        for j in range(len(tensor)):
            entry = vector[_MANDEL[len(tensor) - 2, i, j]]
            tensor[i, j] = entry * (1.0 if i == j else 1.0 / _SQRT2)


@called
def _derivatives(
    frames: Any, values: Block, slopes: Block, law: Any, P: Block, tangent: Block
) -> None:
    """Fill P and ∂P/∂F. `frames` are C's axes N, Fp⁻¹ N and Fe N.

    `law` holds the law's stress T, its tangent D = ∂T/∂Ee, and whether that is symmetric.
    """
    (N, Q, G), (T, D, symmetric), d = frames, law, len(P)
    S, part = scratch(P, (P, P)), scratch(P, (P, P))
    _to_tensor(T, S)
    multiply(S, N, part)
    curvatures = scratch(P, (P, P, P))
    for a in range(d):
        for c in range(d):
            S[a, c] = columns_dot(N, a, part, c)
            for b in range(d):
                curvatures[b, c, a] = 2.0 * S[a, c] * log_curvature(values, slopes, a, b, c)
            S[a, c] *= 2.0 * slopes[a, c]
    transform(Q, S, S)
    dC, curvature_dC = scratch(P, (P, P, P, P)), scratch(P, (P, P))
    dE, dT = scratch(P, (P, P, T)), scratch(P, (T,))
    for i in range(d):
        for j in range(d):
            for a in range(d):
                for b in range(d):
                    dC[i, j, a, b] = G[i, a] * Q[j, b] + G[i, b] * Q[j, a]
                    part[a, b] = slopes[a, b] * dC[i, j, a, b]
            _to_vector(N, part, dE[i, j])
            P[i, j] = dot(T, dE[i, j])
            for a in range(len(T)):
                dT[a] = column_dot(D, a, dE[i, j])
            for b in range(d):
                for c in range(d):
                    curvature_dC[b, c] = dot(curvatures[b, c], dC[i, j, b])
            for earlier in range(d * i + j + 1):
                k, n = earlier // d, earlier % d
                entry = dot(dT, dE[k, n]) + (S[j, n] if i == k else 0.0)
                for b in range(d):
                    entry += dot(curvature_dC[b], dC[k, n, b])
                tangent[i, j, k, n] = tangent[k, n, i, j] = entry
    for later in range(0 if symmetric > 0 else d * d):
        i, j = later // d, later % d
        for a in range(len(T)):
            dT[a] = dot(D[a], dE[i, j]) - column_dot(D, a, dE[i, j])
        for earlier in range(later):
            tangent[earlier // d, earlier % d, i, j] += dot(dT, dE[earlier // d, earlier % d])


@inlined
def _exponential_map(change: Block, Fp_inv: Block, result: Block) -> None:
    """result = Fp⁻¹ exp(−Δεp) − I"""
    flow, axes = scratch(Fp_inv, (Fp_inv, Fp_inv)), scratch(Fp_inv, (Fp_inv, Fp_inv))
    _to_tensor(change, flow)
    diagonalize(flow, axes)
    for a in range(len(Fp_inv)):
        flow[a, a] = math.exp(-flow[a, a])
    transform(axes, flow, flow)
    multiply(Fp_inv, flow, result)
    for a in range(len(Fp_inv)):
        result[a, a] -= 1.0
