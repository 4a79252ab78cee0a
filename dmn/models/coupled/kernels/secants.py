"""Mending a step from an earlier tangent by the forces seen since, as in the BFGS method.

That tangent's inverse is known on their differences, from its own steps, so nothing is solved.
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
    """Of the `age`-th iteration with this tangent; the last step went `length` of its way.

    `given` are the force on the amplitudes and that on the mean, then the steps in both.
    Returns twice the energy that the step releases.
    """
    (on_modes, on_mean, in_modes, in_mean), m = given, len(given[1])
    size = count + m
    force, plain, step = _vectors(memory, size, age)
    copy(on_modes, force, count)
    copy(on_mean, tail(force, count), m)
    copy(in_modes, plain, count)
    copy(in_mean, tail(plain, count), m)
    copy(plain, step, size)
    left = _vectors(memory, size, MOST_SECANTS)[0]
    copy(force, left, size)
    for i in range(size if age else 0):
        _vectors(memory, size, age - 1)[2][i] *= length

    shares, inverses = scratch(length, (_PAIRS,)), scratch(length, (_PAIRS,))
    for pair in range(age - 1, -1, -1):
        before, after = _vectors(memory, size, pair), _vectors(memory, size, pair + 1)
        curvature = _dot(before[2], after[0], size) - _dot(before[2], before[0], size)
        inverses[pair] = where(curvature > 0.0, 1.0 / curvature, 0.0)
        shares[pair] = share = inverses[pair] * _dot(before[2], left, size)
        for i in range(size):
            left[i] -= share * (after[0][i] - before[0][i])
            step[i] -= share * (after[1][i] - before[1][i])
    for pair in range(age):
        before, after = _vectors(memory, size, pair), _vectors(memory, size, pair + 1)
        excess = _dot(step, after[0], size) - _dot(step, before[0], size)
        share = shares[pair] + inverses[pair] * excess
        for i in range(size):
            step[i] -= share * before[2][i]
    copy(step, in_modes, count)
    copy(tail(step, count), in_mean, m)
    return -_dot(force, step, size)


@inlined
def _vectors(memory: Block, size: int, iteration: int) -> tuple[Block, Block, Block]:
    """Its force, the tangent's step from that, and the step that was taken."""
    force = tail(memory, 3 * size * iteration)
    return force, tail(force, size), tail(force, 2 * size)


@inlined
def _dot(a: Block, b: Block, count: int) -> Real:
    total = a[0] * b[0]
    for i in range(1, count):
        total += a[i] * b[i]
    return total
