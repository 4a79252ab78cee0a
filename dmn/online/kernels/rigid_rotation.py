"""The rigid rotation in a load step, for networks and the DNS alike.

Substeps interpolate F linearly, which would compress a body that only rotates. So such a step
first rotates the last solution rigidly, and interpolates from there. These functions run in Python
and in compiled code, on 3 × 3 arrays.
"""

import math

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.jit import shared

LEAST_VOLUME_LOSS = 1e-7
"""A step that loses less volume is not treated as a rotation. One of 0.04° loses this much."""
_MOST_ITERATIONS = 60


@shared
def volume_loss(before: Array, after: Array) -> float:
    """The share of its volume that a body loses halfway along the straight line between two F.

    It is positive only if a rotation dominates the step: not in stretches, nor in simple shear.
    """
    middle = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            middle[i, j] = 0.5 * (before[i, j] + after[i, j])
    first, last = _determinant(before), _determinant(after)
    return 1.0 - _determinant(middle) / math.sqrt(first * last) if min(first, last) > 0 else 0.0


@shared
def rotation_between(before: Array, after: Array, result: Array) -> None:
    """Fill in the rotation from the first F's polar rotation to the second's."""
    first, last = np.empty((3, 3)), np.empty((3, 3))
    _polar_rotation(before, first)
    _polar_rotation(after, last)
    for i in range(3):
        for j in range(3):
            result[i, j] = 0.0
            for k in range(3):
                result[i, j] += last[i, k] * first[j, k]


@shared
def _polar_rotation(F: Array, R: Array) -> None:
    """Polar decomposition by Newton's method, which replaces R with (R + R⁻ᵀ) / 2."""
    step = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            R[i, j] = F[i, j]
    for _ in range(_MOST_ITERATIONS):
        volume, largest = _determinant(R), 0.0
        for i in range(3):
            for j in range(3):
                step[i, j] = 0.5 * (_cofactor(R, i, j) / volume - R[i, j])
        for i in range(3):
            for j in range(3):
                R[i, j] += step[i, j]
                largest = max(largest, abs(step[i, j]))
        if largest < 1e-9:
            break


@shared
def _cofactor(A: Array, i: int, j: int) -> float:
    i1, i2, j1, j2 = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
    return float(A[i1, j1] * A[i2, j2] - A[i1, j2] * A[i2, j1])


@shared
def _determinant(A: Array) -> float:
    total = 0.0
    for j in range(3):
        total += A[0, j] * _cofactor(A, 0, j)
    return total
