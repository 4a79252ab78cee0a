"""Stockham's FFT for any length, with Bluestein's for large primes; one in each vector lane.

A library's transforms pass over the whole image once for each axis; these work inside a kernel, on
lines that are in the processor's cache. A line is a block (length, 2) of real and imaginary parts.
Swapping the two parts before and after gives the inverse transform, times the length.
"""

from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.algebra import Real
from dmn.kernels.blocks import Block, rows, tail
from dmn.kernels.jit import called, inlined

PARTS = (0, 0)
_LARGEST_RADIX = 50
"""A prime factor p costs p products a point; beyond this, a padded convolution is cheaper."""


class TransformPlan(NamedTuple):
    radices: Array
    roots: Array
    """exp(−2πi k / n), where n is the padded length that a line needs."""
    chirp: Array
    """The chirp of Bluestein's convolution; no rows if that is not used."""
    chirp_spectrum: Array


def plan(length: int) -> TransformPlan:
    padded, chirp, spectrum = length, np.zeros(0, complex), np.zeros(0, complex)
    if max(_radices(length), default=1) > _LARGEST_RADIX:
        padded = 1 << (2 * length - 2).bit_length()
        chirp = np.exp(-1j * np.pi * (np.arange(length) ** 2 % (2 * length)) / length)
        wrapped = np.concatenate([chirp, np.zeros(padded - 2 * length + 1), chirp[:0:-1]])
        spectrum = np.fft.fft(wrapped.conj()) / padded
    tables = np.exp(-2j * np.pi * np.arange(padded) / padded), chirp, spectrum
    as_pairs = (table.view(float).reshape(-1, 2) for table in tables)
    return TransformPlan(np.array(_radices(padded), int), *as_pairs)


def _radices(length: int) -> list[int]:
    radices = []
    for radix in (4, 2, *range(3, length + 1, 2)):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    # Passes alternate between two blocks. A last radix 4 can work in place; others need a copy.
    return radices[::-1] + [1] * (len(radices) % 2 and 4 not in radices)


@called
def transform(plan: TransformPlan, line: Block, buffer: Block) -> None:
    """Overwrite the line with its transform."""
    length, padded = len(plan.chirp), len(plan.roots)
    if not length:
        _stockham(plan, line, buffer)
        return
    for i in range(length):
        line[i, 0], line[i, 1] = _times(line[i, 0], line[i, 1], plan.chirp, i)
    for i in range(length, padded):
        line[i, 0] = line[i, 1] = 0.0
    _stockham(plan, line, buffer)
    for i in range(padded):
        line[i, 1], line[i, 0] = _times(line[i, 0], line[i, 1], plan.chirp_spectrum, i)
    _stockham(plan, line, buffer)
    for i in range(length):
        line[i, 0], line[i, 1] = _times(line[i, 1], line[i, 0], plan.chirp, i)


@called
def _stockham(plan: TransformPlan, line: Block, buffer: Block) -> None:
    source, target, stride = line, buffer, 1
    for radix in plan.radices:
        if radix == 4 and 4 * stride == len(plan.roots):
            _last_pass(stride, source, line)
        elif radix == 4:
            _pass_of_four(plan.roots, stride, source, target)
        else:
            _pass(plan.roots, radix, stride, source, target)
        source, target, stride = target, source, stride * radix


@inlined
def _pass(roots: Array, radix: int, stride: int, source: Block, target: Block) -> None:
    part = len(roots) // radix
    for start in range(0, part, stride):
        for k in range(radix):
            for i in range(stride):
                root = k * start
                real, imaginary = _times(source[start + i, 0], source[start + i, 1], roots, root)
                for j in range(1, radix):
                    root += k * part
                    root -= len(roots) if root >= len(roots) else 0
                    given = source[start + i + j * part]
                    a, b = _times(given[0], given[1], roots, root)
                    real, imaginary = real + a, imaginary + b
                result = target[radix * start + k * stride + i]
                result[0], result[1] = real, imaginary


@inlined
def _pass_of_four(roots: Array, stride: int, source: Block, target: Block) -> None:
    part = len(roots) // 4
    for start in range(0, part, stride):
        for i in range(start, start + stride):
            values, results = _butterfly(source, i, part), tail(target, 3 * start + i)
            results[0, 0], results[0, 1] = values[0]
            for k in range(1, 4):
                twiddled = _times(values[k][0], values[k][1], roots, k * start)
                results[k * stride, 0], results[k * stride, 1] = twiddled


@inlined
def _last_pass(part: int, source: Block, target: Block) -> None:
    """The last radix-4 pass, whose twiddle factors are all one."""
    for i in range(part):
        values = _butterfly(source, i, part)
        for k in range(4):
            target[i + k * part, 0], target[i + k * part, 1] = values[k]


@inlined
def _butterfly(source: Block, first: int, part: int) -> tuple[tuple[Real, Real], ...]:
    a, b = source[first], source[first + part]
    c, d = source[first + 2 * part], source[first + 3 * part]
    even, odd = (a[0] + c[0], a[1] + c[1]), (b[0] + d[0], b[1] + d[1])
    diff, rotated = (a[0] - c[0], a[1] - c[1]), (b[1] - d[1], d[0] - b[0])
    return (
        (even[0] + odd[0], even[1] + odd[1]),
        (diff[0] + rotated[0], diff[1] + rotated[1]),
        (even[0] - odd[0], even[1] - odd[1]),
        (diff[0] - rotated[0], diff[1] - rotated[1]),
    )


@inlined
def _times(real: Real, imaginary: Real, table: Array, index: int) -> tuple[Real, Real]:
    factor = rows(table, 0.0, (PARTS,))[index]
    return real * factor[0] - imaginary * factor[1], real * factor[1] + imaginary * factor[0]
