"""Two single-precision numbers in the bits of one double, or of each of its lanes.

Code that only moves doubles also moves such pairs, so one loop serves both precisions.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from dmn.base.physics import Array
from dmn.kernels.jit import FLAGS
from dmn.kernels.lanes import WIDTH, lanes

# A precision is a tuple whose length, which the compiler knows, counts the numbers in a double.
DOUBLE = (0,)
PAIRS = (0, 0)


def paired_rows(table: Array) -> Array:
    """Pair the first row with the second, and so on. An odd last row is paired with zeros."""
    singles = np.zeros((-(-len(table) // 2), *table.shape[1:], 2), dtype=np.float32)
    singles[..., 0], singles[: len(table) // 2, ..., 1] = table[::2], table[1::2]
    return singles.view(float)[..., 0]


def _width(real: Any) -> int:
    return WIDTH if real == lanes else 1


def _shuffle(builder: Any, a: Any, b: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))


@intrinsic
def pair(typing: Any, first: Any, second: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = _width(first)
        doubles, singles = (ir.VectorType(t(), width) for t in (ir.DoubleType, ir.FloatType))
        a, b = (builder.fptrunc(builder.bitcast(value, doubles), singles) for value in values)
        order = (i // 2 + i % 2 * width for i in range(2 * width))
        return builder.bitcast(_shuffle(builder, a, b, order), values[0].type)

    return first(first, first), emit


@intrinsic
def pair_sum(typing: Any, pairs: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = _width(pairs)
        singles = builder.bitcast(values[0], ir.VectorType(ir.FloatType(), 2 * width))
        a, b = (_shuffle(builder, singles, singles, range(i, 2 * width, 2)) for i in (0, 1))
        total = builder.fpext(builder.fadd(a, b), ir.VectorType(ir.DoubleType(), width))
        return builder.bitcast(total, values[0].type)

    return pairs(pairs), emit


@intrinsic
def multiply_add(typing: Any, precision: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c in lanes, which hold `DOUBLE` or `PAIRS`."""
    element = ir.FloatType() if len(precision) == len(PAIRS) else ir.DoubleType()

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(element, len(precision) * WIDTH)
        x, y, z = (builder.bitcast(value, vector) for value in values[1:])
        total = builder.fadd(builder.fmul(x, y, flags=FLAGS), z, flags=FLAGS)
        return builder.bitcast(total, values[1].type)

    return lanes(precision, lanes, lanes, lanes), emit
