"""A rank-one laminate: two layers with fractions f1 and f2, bonded along a plane.

With m strain components in d dimensions, N (m × d) maps a jump vector to the strain jump across
that plane.
"""

from dmn.kernels.algebra import Real, columns_dot, dot, factorize, solve
from dmn.kernels.blocks import Block, scratch
from dmn.kernels.jit import inlined


@inlined
def laminate(
    C1: Block, C2: Block, f1: Real, N: Block, shift: Real, C: Block, a: Block, M: Block
) -> None:
    """The stiffness C (m × m), and the jump per unit of mean strain, stored as aᵀ (m × d).

        M = Nᵀ (f2 C1 + f1 C2) N      a = M⁻¹ Nᵀ (C2 − C1)
        C = f1 C1 + f2 C2 − f1 f2 (C2 − C1) N a

    M (d × d) is left factorised.
    """
    m, d, f2 = len(N), len(M), 1.0 - f1
    mixed = scratch(C, (N, M))
    contrast = scratch(C, (N, M))
    for i in range(m):
        for j in range(d):
            first, second = columns_dot(C1, i, N, j), columns_dot(C2, i, N, j)
            mixed[i, j] = f2 * first + f1 * second
            contrast[i, j] = second - first
    for i in range(d):
        for j in range(i + 1):
            M[i, j] = columns_dot(N, i, mixed, j)
    factorize(M, shift)
    jump = scratch(C, (M,))
    for i in range(m):
        for j in range(d):
            jump[j] = contrast[i, j]
        solve(M, jump)
        for j in range(d):
            a[i, j] = jump[j]
        for j in range(i + 1):
            entry = f1 * C1[i, j] + f2 * C2[i, j] - f1 * f2 * dot(contrast[j], jump)
            C[i, j] = entry
            C[j, i] = entry
