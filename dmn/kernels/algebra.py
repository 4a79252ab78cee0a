"""Small dense algebra on blocks."""

import math
from typing import Any

from dmn.kernels.blocks import Block, scratch
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import LANES, where, zero

Real = Any
"""A float, or lanes of them."""

SMALLEST_PIVOT = 1e-13


@inlined
def copy(source: Block, target: Block, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inlined
def dot(a: Block, b: Block) -> Real:
    total = a[0] * b[0]
    for i in range(1, len(a)):
        total += a[i] * b[i]
    return total


@inlined
def long_dot(factors: Block, values: Block, count: int) -> Real:
    """The dot product of floats with lanes, for a length that is known only at run time."""
    total = zero(LANES)
    for i in range(count):
        total += factors[i] * values[i]
    return total


@inlined
def column_dot(matrix: Block, column: int, vector: Block) -> Real:
    """One entry of matrixᵀ · vector."""
    total = matrix[0, column] * vector[0]
    for i in range(1, len(vector)):
        total += matrix[i, column] * vector[i]
    return total


@inlined
def columns_dot(a: Block, i: int, b: Block, j: int) -> Real:
    """The entry (i, j) of aᵀ b."""
    total = a[0, i] * b[0, j]
    for k in range(1, len(a)):
        total += a[k, i] * b[k, j]
    return total


@inlined
def multiply(a: Block, b: Block, product: Block) -> None:
    for i in range(len(a)):
        for j in range(len(b[0])):
            product[i, j] = column_dot(b, j, a[i])


@inlined
def transform(rotation: Block, matrix: Block, result: Block) -> None:
    """result = rotation · matrix · rotationᵀ; `result` may be `matrix`."""
    half = scratch(matrix, (matrix, matrix))
    multiply(rotation, matrix, half)
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            result[i, j] = dot(half[i], rotation[j])


@inlined
def determinant(F: Block, cofactor: Block) -> Real:
    """det F, or NaN where it is not positive; fills in the cofactor J F⁻ᵀ."""
    d = len(F)
    for i in range(d):
        for j in range(d):
            i1, i2, j1, j2 = (i + 1) % d, (i + 2) % d, (j + 1) % d, (j + 2) % d
            if d == 2:
                cofactor[i, j] = F[i1, j1] if i == j else -F[i1, j1]
            else:
                cofactor[i, j] = F[i1, j1] * F[i2, j2] - F[i1, j2] * F[i2, j1]
    J = dot(F[0], cofactor[0])
    return where(J > 0.0, J, math.nan)


@inlined
def factorize(matrix: Block, shift: Real, symmetric: bool) -> None:
    """Overwrite a matrix with its factors L and U, and with the pivots' inverses on the diagonal.

    If it is `symmetric`, only its lower triangle is read. Negative pivots change sign, tiny ones
    are raised, and all grow by `shift` times the trace. So a symmetric matrix becomes positive
    definite, and a Newton step always lowers the energy.
    """
    size = abs(matrix[0, 0])
    for i in range(1, len(matrix)):
        size += abs(matrix[i, i])
    for k in range(len(matrix)):
        inverse = 1.0 / (max(abs(matrix[k, k]), SMALLEST_PIVOT * size) + shift * size)
        matrix[k, k] = inverse
        for i in range(k + 1, len(matrix)):
            if symmetric:
                matrix[k, i] = matrix[i, k]
            matrix[i, k] *= inverse
            for j in range(k + 1, i + 1 if symmetric else len(matrix)):
                matrix[i, j] -= matrix[i, k] * matrix[k, j]


@inlined
def solve(factors: Block, vector: Block) -> None:
    """Overwrite `vector` with matrix⁻¹ · vector, given `factorize`'s result."""
    size = len(vector)
    for i in range(size):
        for j in range(i):
            vector[i] -= factors[i, j] * vector[j]
    for from_end in range(size):
        i = size - 1 - from_end
        for j in range(i + 1, size):
            vector[i] -= factors[i, j] * vector[j]
        vector[i] *= factors[i, i]


@inlined
def newton_decrement(force: Block, step: Block, count: int, symmetric: bool) -> Real:
    """force · step, where the step is K⁻¹ force.

    With an unsymmetric K that can vanish, or be negative, far from equilibrium. It is then replaced
    by its bound |force| |step|.
    """
    work, forces, steps = 0.0 * force[0], 0.0 * force[0], 0.0 * force[0]
    for i in range(count):
        work += force[i] * step[i]
        forces += force[i] * force[i]
        steps += step[i] * step[i]
    return work if symmetric else math.sqrt(forces) * math.sqrt(steps)
