"""The preconditioner: the Green operator of a uniform medium, exact by Fourier transforms.

In Fourier space the medium's matrix is a real d × d one for each frequency θ. Along each axis it is
a sum of terms in 1, 1 − cos θ and sin θ.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.algebra import copy, dot, factorize, solve
from dmn.kernels.blocks import rows, scratch
from dmn.kernels.jit import compiled, inlined
from dmn.kernels.lanes import WIDTH, where, zero
from dmn.kernels.point import Dims
from rve.dns.fft.fourier import PARTS, TransformPlan, plan, transform
from rve.dns.fft.integrands import VoxelLayout
from rve.dns.fft.spectrum import PAIR, across_rows, copy_pencils, line_of, to_layers, to_spectrum
from rve.dns.intrinsics import aligned, load_some, scratch_memory
from rve.machine import share

_ENTRIES_PER_JOB = 2**18
_LINES_PER_FETCH = 8
"""Lines are fetched together, since memory is slow to give one cache line of each layer."""
_WAVES = np.array([[1, 0, 0], [1, -1, 1j], [1, -1, -1j]])
"""exp(i k θ) in those three terms, for k = 0, 1 and −1."""


class _Tables(NamedTuple):
    """A pencil is a frequency across the layers and the rows; it runs along the columns."""

    dims: Dims
    across_rows: TransformPlan
    along_rows: TransformPlan
    pencil_terms: Array
    """(3ᵈ⁻¹, pencils)"""
    column_terms: Array
    weights: Array
    """(pencils,): the other half of the spectrum is not stored, so most count twice."""


class Green:
    def __init__(self, layout: VoxelLayout, strain_matrix: Array) -> None:
        (layers, count, _), columns, d = (
            layout.kinds.shape,
            layout.columns,
            len(layout.dims.unknowns),
        )
        self._unit_symbols = _unit_symbols(strain_matrix) * (layers * count * columns)
        self._layers, half = layers, np.arange(layers // 2 + 1)
        self._shape, layer = (len(half), 2, d, count, columns), d * count * columns
        terms = _terms(layers)[half]
        self._across_layers = plan(layers)
        self._tables = _Tables(
            layout.dims,
            plan(count),
            plan(columns),
            (np.kron(terms, _terms(count)) if len(layout.dims.space) == 3 else terms).T.copy(),
            _terms(columns),
            np.where((half == 0) | (2 * half == layers), 1.0, 2.0).repeat(count),
        )
        plans = self._across_layers, self._tables.across_rows, self._tables.along_rows
        self._lines = (_LINES_PER_FETCH + 1, max(len(p.roots) for p in plans) + 1, 2, WIDTH)
        self._bundles = _jobs(layer, _LINES_PER_FETCH * PAIR, layers)
        self._slabs = _jobs(len(half), -(-WIDTH // count), 2 * layer)

    def of(self, stiffness: Array) -> Callable[[Array, Array], float]:
        """This medium's solver: it fills in the displacement under forces, and gives their work."""
        symbol = np.tensordot(self._unit_symbols, stiffness, 2)
        return partial(self._apply, symbol, aligned(self._shape, np.float32))

    def _apply(self, symbol: Array, spectrum: Array, forces: Array, result: Array) -> float:
        def across_layers(kernel: Callable[..., None], field: Array, job: tuple[int, int]) -> None:
            given = self._tables.dims, self._across_layers, field.reshape(self._layers, -1)
            kernel(*given, spectrum, *job, scratch_memory(self._lines))

        def within_layers(job: tuple[int, int]) -> float:
            return _solve_layers(self._tables, symbol, spectrum, *job, scratch_memory(self._lines))

        share(partial(across_layers, to_spectrum, forces), self._bundles)
        work = sum(share(within_layers, self._slabs))
        share(partial(across_layers, to_layers, result), self._bundles)
        return float(work)


def _jobs(count: int, least: int, size: int) -> list[tuple[int, int]]:
    """Split `count` items of this size into threads' jobs, in multiples of `least` items."""
    step = least * max(_ENTRIES_PER_JOB // (least * size), 1)
    return [(start, min(start + step, count)) for start in range(0, count, step)]


def _unit_symbols(B: Array) -> Array:
    """The matrix of each product of terms, for each entry of the stiffness: (3ᵈ, d, d, m, m)."""
    places = np.array([*product((0, 1), repeat=len(B).bit_length() - 1)])
    waves = [[reduce(np.kron, _WAVES[a - b]) for b in places] for a in places]
    matrices = np.einsum("aiqk,bjql->abijkl", B, B, optimize=True) / len(places)
    symbols = np.tensordot(np.real(waves), matrices, ((0, 1), (0, 1)))
    # A rigid translation costs no energy; the kernel recognises it by this exact zero.
    symbols[0] = 0
    return symbols


def _terms(count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.ones(count), 2 * np.sin(angles / 2) ** 2, np.sin(angles)])


@compiled
def _solve_layers(
    tables: _Tables, symbol: Array, spectrum: Array, first: int, last: int, lines: Array
) -> float:
    """Turn layers of the forces' spectrum into the displacement's. Returns the forces' work."""
    dims, count, work = tables.dims, spectrum.shape[3], 0.0
    buffer = line_of(dims, lines, len(dims.unknowns))
    across_rows(dims, tables.across_rows, spectrum, first, last, lines, 0)
    for pencil in range(first * count, last * count, WIDTH):
        used = min(last * count - pencil, WIDTH)
        for i in range(len(dims.unknowns)):
            copy_pencils(spectrum, pencil, used, i, line_of(dims, lines, i), 0)
            transform(tables.along_rows, line_of(dims, lines, i), buffer)
        work += _invert(tables, symbol, pencil, used, lines)
        for i in range(len(dims.unknowns)):
            transform(tables.along_rows, line_of(dims, lines, i), buffer)
            copy_pencils(spectrum, pencil, used, i, line_of(dims, lines, i), 1)
    across_rows(dims, tables.across_rows, spectrum, first, last, lines, 1)
    return work


@inlined
def _invert(tables: _Tables, symbol: Array, first: int, used: int, lines: Array) -> float:
    """Solve at each frequency. Real and imaginary parts are swapped for the inverse transform."""
    dims, terms, along = tables.dims, tables.pencil_terms, tables.column_terms
    real, d = zero(dims.lanes), dims.unknowns
    parts, work = scratch(real, ((0, 0, 0), d, d)), scratch(real, ((0,),))
    coefficients = rows(symbol, 0.0, ((0, 0, 0), d, d))
    for part in range(3):
        for i in range(len(d)):
            for j in range(len(d)):
                parts[part, i, j] = real
    for term in range(len(terms)):
        factor = load_some(terms, term * terms.shape[1] + first, used)
        for part in range(3):
            for i in range(len(d)):
                for j in range(len(d)):
                    parts[part, i, j] += coefficients[term, part, i, j] * factor
    work[0] = real
    for x in range(len(along)):
        matrix, force = scratch(real, (d, d)), scratch(real, (PARTS, d))
        for i in range(len(d)):
            force[0, i], force[1, i] = line_of(dims, lines, i)[x, 0], line_of(dims, lines, i)[x, 1]
            for j in range(len(d)):
                varying = along[x, 1] * parts[1, i, j] + along[x, 2] * parts[2, i, j]
                matrix[i, j] = parts[0, i, j] + varying
        nonzero, u = matrix[0, 0] > 0.0, scratch(real, (d,))
        factorize(matrix, 0.0, True)
        for part in range(2):
            copy(force[part], u, len(d))
            solve(matrix, u)
            for i in range(len(d)):
                line_of(dims, lines, i)[x, 1 - part] = u[i] = where(nonzero, u[i], 0.0)
            work[0] += dot(force[part], u)
    total = 0.0
    for lane in range(used):
        total += tables.weights[first + lane] * rows(work, 0.0, ())[lane]
    return total
