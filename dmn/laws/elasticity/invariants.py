"""The stress and the tangent of energies in the invariants of FᵀF. In 2D, F33 = 1."""

import math
from typing import Any

from dmn.kernels.algebra import Real, columns_dot, dot, multiply
from dmn.kernels.blocks import Block, scratch
from dmn.kernels.jit import called, inlined

SPACE = (0, 0, 0)


@inlined
def isochoric_invariants(F: Block, J: Real, C: Block) -> tuple[Real, Real, Real]:
    """Fill in C̄ = J^(−2/3) FᵀF (3 × 3). Returns that factor, and Ī1 and Ī2."""
    scale, I1, I2 = math.exp((-2.0 / 3.0) * math.log(J)), 0.0 * J, 0.0 * J
    for i in range(3):
        for j in range(3):
            C[i, j] = scale * (columns_dot(F, i, F, j) if max(i, j) < len(F) else 1.0 * (i == j))
        I1, I2 = I1 + C[i, i], I2 - 0.5 * dot(C[i], C[i])
    return scale, I1, I2 + 0.5 * I1 * I1


@inlined
def volumetric_response(
    K: float, F: Block, cofactor: Block, J: Real, P: Block, tangent: Block
) -> None:
    """P and ∂P/∂F of K/2 (J − 1)²."""
    slope, curvature = K * J * (J - 1.0), K * J * (2.0 * J - 1.0)
    invariant_response(0.0, 0.0, slope, curvature, F, cofactor, J, P, tangent)


@inlined
def invariant_response(
    A: float,
    B: float,
    slope: Real,
    curvature: Real,
    F: Block,
    cofactor: Block,
    J: Real,
    P: Block,
    tangent: Block,
) -> None:
    """P and ∂P/∂F of W = A I1 + B I2 + U, given U's first two derivatives by ln J.

    P = 2 (A + B I1) F − 2 B F FᵀF + U′ F⁻ᵀ
    """
    d = len(F)
    right, left = scratch(F, (F, F)), scratch(F, (F, F))
    cubic, H = scratch(F, (F, F)), scratch(F, (F, F))
    I1, inverse = 3.0 - d, 1.0 / J
    for i in range(d):
        I1 += dot(F[i], F[i])
        for j in range(d):
            right[i, j], left[i, j] = columns_dot(F, i, F, j), dot(F[i], F[j])
            H[i, j] = cofactor[i, j] * inverse
    multiply(F, right, cubic)
    linear = 2.0 * (A + B * I1)
    for i in range(d):
        for j in range(d):
            P[i, j] = linear * F[i, j] - 2.0 * B * cubic[i, j] + slope * H[i, j]
            for k in range(d):
                for n in range(d):
                    entry = curvature * H[i, j] * H[k, n] - slope * H[i, n] * H[k, j]
                    entry += 2.0 * B * (2.0 * F[i, j] * F[k, n] - F[i, n] * F[k, j])
                    if i == k:
                        entry += (linear if j == n else 0.0) - 2.0 * B * right[j, n]
                    if j == n:
                        entry -= 2.0 * B * left[i, k]
                    tangent[i, j, k, n] = entry


@called
def add_isochoric(
    term: Any, gradient: Block, hessian: Block, cofactor: Block, J: Real, P: Block, tangent: Block
) -> None:
    """Add the derivatives of φ(V), V = Jᵉ U(F), given U's. `term` is V, Jᵉ, e, φ′ and φ″."""
    (value, scale, power, slope, curvature), d = term, len(P)
    H, first = scratch(P, (P, P)), scratch(P, (P, P))
    for i in range(d):
        for j in range(d):
            H[i, j] = cofactor[i, j] / J
            first[i, j] = scale * gradient[i, j] + power * value * H[i, j]
            P[i, j] += slope * first[i, j]
    for i in range(d):
        for j in range(d):
            for k in range(d):
                for n in range(d):
                    second = scale * (hessian[i, j, k, n] + power * gradient[i, j] * H[k, n])
                    second += power * (H[i, j] * first[k, n] - value * H[i, n] * H[k, j])
                    tangent[i, j, k, n] += slope * second + curvature * first[i, j] * first[k, n]
