"""Products and factors of matrices whose size is the number of modes, in vector lanes.

For one problem, the lanes run along a row. For `WIDTH` problems, each lane is one problem, and a
constant table's entries are repeated. Either way a row is a run of vectors, so one loop serves
both. Rows are padded to a multiple of `WIDTH` entries.
"""

from typing import Any

from numba.extending import overload

from dmn.base.physics import Array
from dmn.kernels.algebra import SMALLEST_PIVOT, Real
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import called, inlined
from dmn.kernels.lanes import LANES, WIDTH, zero
from dmn.kernels.point import Dims, is_symmetric
from dmn.models.coupled.kernels.pairs import DOUBLE, multiply_add

_ONE = (0,)


def padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


def _shapes(lanes: tuple[int, ...]) -> Any:
    """The lanes of a table's entries, a tile's rows and its vectors a row, as tuples' lengths."""
    return (LANES, LANES, _ONE) if len(lanes) == 1 else (_ONE, (0, 0), (0,) * 4)


@overload(_shapes, strict=False)
def _shapes_by_width(lanes: Any) -> Any:
    shapes = _shapes(lanes)
    return lambda lanes: shapes


@inlined
def _vectors(dims: Dims, entries: int) -> int:
    return (entries * len(dims.lanes) + WIDTH - 1) // WIDTH


@inlined
def as_vectors(block: Block) -> Block:
    return rows(block, zero(LANES), ())


@inlined
def _tile(x: Block, table: Block, sizes: tuple[int, int], layout: Any, result: Block) -> None:
    (count, pitch), (precision, tile_span) = sizes, layout
    sums = scratch(zero(LANES), (x[0], tile_span))
    for i in range(len(x[0])):
        for j in range(len(tile_span)):
            sums[i, j] = 0.0
    for k in range(count):
        for i in range(len(x[0])):
            for j in range(len(tile_span)):
                sums[i, j] = multiply_add(precision, x[k, i], table[k * pitch + j], sums[i, j])
    for i in range(len(x[0])):
        for j in range(len(tile_span)):
            result[i * pitch + j] = sums[i, j]


@called
def _product(dims: Dims, x: Block, table: Array, columns: int, layout: Any, result: Block) -> None:
    """result = xᵀ table. `layout` is the precision, and the vectors in a row of a tile."""
    precision, tile_span = layout
    entries, target = rows(table, zero(_shapes(dims.lanes)[0]), ()), as_vectors(result)
    sizes, vectors = (len(table), _vectors(dims, table.shape[1])), _vectors(dims, columns)
    whole = vectors - vectors % len(tile_span)
    for start in range(0, whole, len(tile_span)):
        _tile(x, tail(entries, start), sizes, layout, tail(target, start))
    for start in range(whole, vectors):
        _tile(x, tail(entries, start), sizes, (precision, _ONE), tail(target, start))


@inlined
def combine(dims: Dims, x: Block, table: Array, result: Block) -> None:
    """result = xᵀ table, for a vector x."""
    _product(dims, rows(x, x, (_ONE,)), table, table.shape[1], (DOUBLE, LANES), result)


@called
def contract(dims: Dims, x: Block, table: Array, transposed: Array, result: Block) -> None:
    """`combine` for a long x. A single problem reads the transpose, and so needs only one table."""
    if len(dims.lanes) > 1:
        combine(dims, x, table, result)
        return
    (count, length), sums = transposed.shape, scratch(zero(LANES), (LANES,))
    given, entries, vectors = as_vectors(x), rows(transposed, zero(LANES), ()), length // WIDTH
    for i in range(len(table), length):
        x[i] = 0.0
    for first in range(0, count, WIDTH):
        for i in range(WIDTH):
            sums[i] = 0.0
        for v in range(vectors):
            for i in range(WIDTH):
                sums[i] += given[v] * entries[min(first + i, count - 1) * vectors + v]
        for i in range(WIDTH):
            parts = rows(sums, 0.0, (LANES,))[i]
            result[first + i] = parts[0]
            for lane in range(1, WIDTH):
                result[first + i] += parts[lane]


@inlined
def combine_several(dims: Dims, x: Block, table: Array, result: Block) -> None:
    """result = xᵀ table, for a matrix x of a few columns."""
    _product(dims, x, table, table.shape[1], (DOUBLE, _shapes(dims.lanes)[2]), result)


@called
def project(
    dims: Dims, precision: Any, C: Block, table: Array, memory: Block, result: Block
) -> None:
    """The transpose of Σ Bᵀ C B, for each point's B in the table; if symmetric, its lower half.

    All arrays are in `precision`. `memory` needs `WIDTH` entries for each of the table's rows.
    """
    (width, tile_rows, tile_span), m, size = _shapes(dims.lanes), dims.strain, table.shape[1]
    entries, panel = rows(table, zero(width), ()), as_vectors(memory)
    pitch, vectors = _vectors(dims, size), _vectors(dims, len(tile_rows))
    for first in range(0, size, len(tile_rows)):
        for point in range(len(table) // len(m)):
            B = tail(entries, point * len(m) * pitch + _vectors(dims, first))
            for i in range(len(m)):
                for v in range(vectors):
                    total = zero(LANES)
                    for j in range(len(m)):
                        total = multiply_add(precision, C[point, i, j], B[j * pitch + v], total)
                    panel[(point * len(m) + i) * vectors + v] = total
        needed = first + len(tile_rows) if is_symmetric(dims) else size
        columns = -(-needed // len(tile_span)) * len(tile_span)
        strip = tail(result, first * size)
        _product(dims, rows(memory, C, (tile_rows,)), table, columns, (precision, tile_span), strip)


@inlined
def _subtract(factor: Real, row: Block, first: int, last: int, target: Block) -> None:
    given, changed = as_vectors(row), as_vectors(target)
    for v in range(first, last):
        changed[v] -= factor * given[v]


@called
def factorize(dims: Dims, matrix: Block, count: int, size: int, shift: Real) -> Real:
    """Factorise the result of `project` as U D L, keeping the pivots positive as `algebra` does.

    The matrix has room for 2 `size` + 1 rows. It then holds L, U and 1/D, without the diagonals.
    Returns the smallest pivot.
    """
    upper, inverses = tail(matrix, size * size), tail(matrix, 2 * size * size)
    trace, largest = zero(dims.lanes), zero(dims.lanes)
    for k in range(count):
        trace += abs(matrix[k * size + k])
    for k in range(count - 1, -1, -1):
        row = tail(matrix, k * size)
        inverses[k] = inverse = 1.0 / (max(abs(row[k]), SMALLEST_PIVOT * trace) + shift * trace)
        largest = max(largest, inverse)
        for i in range(k - 1, -1, -1):
            entry, end = (row[i], i + 1) if is_symmetric(dims) else (matrix[i * size + k], k)
            upper[i * size + k] = factor = entry * inverse
            _subtract(factor, row, 0, _vectors(dims, end), tail(matrix, i * size))
        for i in range(_vectors(dims, k) * (WIDTH // len(dims.lanes))):
            row[i] = row[i] * inverse if i < k else 0.0
    return 1.0 / largest


@called
def solve(dims: Dims, factors: Block, count: int, size: int, vector: Block) -> None:
    """Overwrite `vector` with (Σ Bᵀ C B)⁻¹ · vector."""
    upper, inverses = tail(factors, size * size), tail(factors, 2 * size * size)
    for k in range(count - 1, 0, -1):
        _subtract(vector[k], tail(factors, k * size), 0, _vectors(dims, k), vector)
    for k in range(count):
        vector[k] *= inverses[k]
    for k in range(count - 1):
        first = (k + 1) * len(dims.lanes) // WIDTH
        _subtract(vector[k], tail(upper, k * size), first, _vectors(dims, count), vector)
