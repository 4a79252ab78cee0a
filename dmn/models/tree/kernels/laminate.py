"""A rank-one laminate: two layers with fractions f1 and f2, bonded along a plane.

With m strain components and d unknowns at a node, N (m × d) maps a jump vector to the strain jump
across that plane.
"""

from dmn.kernels.algebra import Real, column_dot, columns_dot, dot, factorize, solve
from dmn.kernels.blocks import Block, scratch
from dmn.kernels.jit import inlined
from dmn.kernels.point import Dims, is_symmetric


@inlined
def laminate(
    dims: Dims,
    C1: Block,
    C2: Block,
    f1: Real,
    N: Block,
    shift: Real,
    results: tuple[Block, Block, Block],
) -> None:
    """Fill in the stiffness C (m × m), the jump per unit of mean strain as aᵀ (m × d), and the
    factors of M (d × d).

        M = Nᵀ (f2 C1 + f1 C2) N      a = M⁻¹ Nᵀ (C2 − C1)
        C = f1 C1 + f2 C2 − f1 f2 (C2 − C1) N a
    """
    (C, a, M), f2, symmetric = results, 1.0 - f1, is_symmetric(dims)
    m, d = len(N), len(M)
    mixed, contrast, jump = scratch(C, (N, M)), scratch(C, (N, M)), scratch(C, (M,))
    for i in range(m):
        for j in range(d):
            first, second = column_dot(N, j, C1[i]), column_dot(N, j, C2[i])
            mixed[i, j] = f2 * first + f1 * second
            contrast[i, j] = second - first
    for i in range(d):
        for j in range(i + 1 if symmetric else d):
            M[i, j] = columns_dot(N, i, mixed, j)
    factorize(M, shift, symmetric)
    for i in range(m):
        for j in range(d):
            jump[j] = (
                contrast[i, j] if symmetric else columns_dot(N, j, C2, i) - columns_dot(N, j, C1, i)
            )
        solve(M, jump)
        for j in range(d):
            a[i, j] = jump[j]
        for j in range(i + 1 if symmetric else m):
            entry = f1 * C1[j, i] + f2 * C2[j, i] - f1 * f2 * dot(contrast[j], jump)
            C[j, i] = entry
            if symmetric:
                C[i, j] = entry


@inlined
def relaxed_stress(
    dims: Dims,
    stress: tuple[Block, Block, Block],
    tangents: tuple[Block, Block],
    f1: Real,
    operators: tuple[Block, Block, Block],
    traction: Block,
    jump: Block,
) -> None:
    """Balance the layers' stresses σ1 and σ2 by a jump, to first order, at a fixed mean strain.

    `stress` is (σ1, σ2, σ), and `operators` is (N, aᵀ, M). This fills in σ and the last two:

        traction = Nᵀ (σ2 − σ1)      jump = M⁻¹ traction
        σ = f1 σ1 + f2 σ2 − f1 f2 (C2 − C1) N jump
    """
    (first, second, mean), (C1, C2), (N, a, M) = stress, tangents, operators
    difference, strain_jump = scratch(jump, (N,)), scratch(jump, (N,))
    for i in range(len(N)):
        difference[i] = second[i] - first[i]
    for j in range(len(M)):
        traction[j] = jump[j] = column_dot(N, j, difference)
    solve(M, jump)
    for i in range(0 if is_symmetric(dims) else len(N)):
        strain_jump[i] = dot(N[i], jump)
    for i in range(len(N)):
        if is_symmetric(dims):
            correction = dot(a[i], traction)
        else:
            correction = dot(C2[i], strain_jump) - dot(C1[i], strain_jump)
        mean[i] = first[i] + (1.0 - f1) * (difference[i] - f1 * correction)
