"""The BFGS update of a step from an earlier tangent, by the two-loop recursion.

The tangent's own steps give its inverse on the differences of the forces, so nothing is solved.
"""

from dmn.kernels.algebra import Real, copy
from dmn.kernels.blocks import Block, scratch, tail
from dmn.kernels.jit import called, inlined
from dmn.kernels.lanes import where
from dmn.kernels.system import MOST_SECANTS

_PAIRS = (0,) * MOST_SECANTS


def secants_size(count: int, m: int) -> int:
    return (3 * MOST_SECANTS + 1) * (count + m)


@called
def bfgs_step(
    memory: Block, given: tuple[Block, Block, Block, Block], count: int, age: int, length: Real
) -> Real:
    """Update step number `age` with this tangent. The share `length` of the last step was taken.

    `given` are the force on the amplitudes and that on the mean, then the steps in both. Returns
    the Newton decrement.
    """
    (on_modes, on_mean, in_modes, in_mean), m = given, len(given[1])
    size = count + m
    force, tangent_step, step = _vectors(memory, size, age)
    copy(on_modes, force, count)
    copy(on_mean, tail(force, count), m)
    copy(in_modes, tangent_step, count)
    copy(in_mean, tail(tangent_step, count), m)
    copy(tangent_step, step, size)
    remainder = _vectors(memory, size, MOST_SECANTS)[0]
    copy(force, remainder, size)
    for i in range(size if age else 0):
        _vectors(memory, size, age - 1)[2][i] *= length

    factors, inverses = scratch(length, (_PAIRS,)), scratch(length, (_PAIRS,))
    for pair in range(age - 1, -1, -1):
        before, after = _vectors(memory, size, pair), _vectors(memory, size, pair + 1)
        curvature = _dot(before[2], after[0], size) - _dot(before[2], before[0], size)
        inverses[pair] = where(curvature > 0.0, 1.0 / curvature, 0.0)
        factors[pair] = factor = inverses[pair] * _dot(before[2], remainder, size)
        for i in range(size):
            remainder[i] -= factor * (after[0][i] - before[0][i])
            step[i] -= factor * (after[1][i] - before[1][i])
    for pair in range(age):
        before, after = _vectors(memory, size, pair), _vectors(memory, size, pair + 1)
        excess = _dot(step, after[0], size) - _dot(step, before[0], size)
        factor = factors[pair] + inverses[pair] * excess
        for i in range(size):
            step[i] -= factor * before[2][i]
    copy(step, in_modes, count)
    copy(tail(step, count), in_mean, m)
    return -_dot(force, step, size)


@inlined
def _vectors(memory: Block, size: int, iteration: int) -> tuple[Block, Block, Block]:
    """An iteration's force, the tangent's step for that force, and the step that was taken."""
    force = tail(memory, 3 * size * iteration)
    return force, tail(force, size), tail(force, 2 * size)


@inlined
def _dot(a: Block, b: Block, count: int) -> Real:
    total = a[0] * b[0]
    for i in range(1, count):
        total += a[i] * b[i]
    return total
