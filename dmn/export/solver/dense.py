"""A coupled network's dense products as plain loops, which a Fortran compiler vectorises.

They stand in for `models.coupled.kernels.dense`, which picks single lanes and reads two numbers
as one. Sums are kept in small blocks, as the compiler then knows that nothing else overlaps them.
"""

from typing import Any

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, copy
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.lanes import LANES, WIDTH
from dmn.kernels.point import Dims, is_symmetric
from dmn.models.coupled.kernels import coupling, dense, packs


def keep_next_loop() -> None:
    """Tell the Fortran compiler not to unroll the next loop."""


def unrolled(count: int) -> tuple[int, ...]:
    """A loop over a tuple is unrolled, which leaves the loop around it simple to vectorise."""
    return tuple(range(count))


def _combine(dims: Dims, x: Block, table: Array, result: Block) -> None:
    (count, length), flat = table.shape, rows(result, x, ())
    if not count * length:
        _clear(flat, length)
        return
    sums = scratch(x, (table[0],))
    _clear(sums, length)
    for k in range(count):
        factor = x[k]
        for j in range(length):
            sums[j] += factor * table[k, j]
    copy(sums, flat, length)


def _contract(dims: Dims, x: Block, table: Array, transposed: Array, result: Block) -> None:
    _combine(dims, x, table, result)


def _tile(x: Block, table: Array, first: int, result: Block) -> None:
    """`WIDTH` columns of xᵀ table, from `first` on, in x's precision."""
    count, sums = len(table), scratch(x, (x[0],))
    keep_next_loop()
    for j in range(WIDTH):
        for i in unrolled(len(sums)):
            sums[i] = 0.0
        for k in range(count):
            for i in unrolled(len(sums)):
                sums[i] += x[k, i] * table[k, first + j]
        for i in unrolled(len(sums)):
            result[i * WIDTH + j] = sums[i]


def _strip(x: Block, table: Array, columns: int, factor: float, result: Block) -> None:
    """The first `columns` columns of factor · xᵀ table."""
    tile = scratch(x, (x[0], LANES))
    for first in range(0, columns, WIDTH):
        _tile(x, table, first, rows(tile, x, ()))
        for i in range(len(tile)):
            for j in range(WIDTH):
                result[i * table.shape[1] + first + j] = factor * tile[i, j]


def _combine_several(dims: Dims, x: Block, table: Array, result: Block) -> None:
    _strip(x, table, table.shape[1], 1.0, result)


def _projected(
    dims: Dims, C: Block, table: Array, panel: Block, unit: float, result: Block
) -> None:
    """The result of `dense.project`, in the panel's precision."""
    m, size, scaled = len(C[0]), table.shape[1], scratch(panel, (table, C[0]))
    for i in range(len(table) * m):
        rows(scaled, panel, ())[i] = (1.0 / unit) * rows(C, C, ())[i]
    for first in range(0, size, WIDTH):
        for point in range(len(table) // m):
            C_point = tail(scaled, point * m)
            keep_next_loop()
            for lane in range(WIDTH):
                for i in unrolled(m):
                    total = C_point[i, 0] * table[point * m, first + lane]
                    for j in unrolled(m - 1):
                        total += C_point[i, j + 1] * table[point * m + j + 1, first + lane]
                    panel[point * m + i, lane] = total
        _strip(
            panel,
            table,
            first + 1 if is_symmetric(dims) else size,
            unit,
            tail(result, first * size),
        )


def _project(
    dims: Dims, precision: Any, C: Block, table: Array, storage: Block, result: Block
) -> None:
    """The terms of K at the start of `storage` are preserved."""
    panel = rows(tail(rows(storage, C, (dims.strain,)), len(table)), C, (LANES,))
    _projected(dims, C, table, panel, 1.0, result)


def _project_in_single_precision(network: coupling.Coupling, dims: Dims, storage: Any) -> None:
    panel = scratch(np.float32(0.0), (network.by_pair, LANES))
    _projected(dims, storage.stiffness, network.by_pair, panel, network.unit, storage.factors)


def _subtract(factor: Real, row: Block, first: int, last: int, target: Block) -> None:
    part = scratch(row, (LANES,))
    for pack in range(first, last):
        for i in range(WIDTH):
            part[i] = target[pack * WIDTH + i] - factor * row[pack * WIDTH + i]
        copy(part, tail(target, pack * WIDTH), WIDTH)


def _from_lanes(source: Block, lanes: int, count: int, target: Block, start: int) -> None:
    given, flat = rows(source, 0.0, (LANES,)), tail(rows(target, 0.0, ()), start)
    if lanes == WIDTH:
        keep_next_loop()
        for i in range(count):
            for lane in unrolled(WIDTH):
                flat[lane * count + i] = given[i, lane]
    else:
        for lane in range(lanes):
            for i in range(count):
                flat[lane * count + i] = given[i, lane]


def _clear(block: Block, count: int) -> None:
    for i in range(count):
        block[i] = 0.0


REPLACED = {
    dense.combine: _combine,
    dense.contract: _contract,
    dense.combine_several: _combine_several,
    dense.project: _project,
    dense._subtract: _subtract,
    packs.from_lanes: _from_lanes,
    coupling._project_in_single_precision: _project_in_single_precision,
}
