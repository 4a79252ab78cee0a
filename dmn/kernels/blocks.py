"""A numba array type that is a bare pointer, with its shape in its type.

Loops over a block's `len` unroll and its temporaries live in registers, which makes 3 × 3 algebra
several times faster than with numpy arrays. Its entries are floats or lanes. Nothing is checked
at run time, so the Python side validates every size first.

A shape is given as `axes`: tuples or blocks, of which only the lengths matter.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dmn.kernels.lanes import WIDTH, lanes

_POINTER = ir.DoubleType().as_pointer()
OPEN = 0
"""The length of a first axis that is known only at run time."""


class Block(types.Type):
    """A `narrow` block is stored in single precision, and can only be read."""

    def __init__(self, real: Any, shape: tuple[int, ...], narrow: bool = False) -> None:
        self.real, self.shape, self.narrow = real, shape, narrow
        super().__init__(f"block({real}, {shape}, {narrow})")

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def doubles_after(self, axis: int) -> int:
        return math.prod(self.shape[axis + 1 :]) * (WIDTH if self.real == lanes else 1)

    def indexed(self, index: Any) -> Any:
        """The type of `block[index]`, or None for an index that blocks do not take."""
        indices = index if isinstance(index, types.BaseTuple) else [index]
        if len(indices) > len(self.shape) or not all(isinstance(i, types.Integer) for i in indices):
            return None
        rest = self.shape[len(indices) :]
        return Block(self.real, rest, self.narrow) if rest else self.real


@register_model(Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block: Block) -> None:
        super().__init__(manager, block, _POINTER)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The pointer to `block[index]`, from the first two arguments of a call."""
    (block, index, *_), (pointer, value, *_) = signature.args, values
    indices = [(value, index)]
    if isinstance(index, types.BaseTuple):
        indices = list(zip(cgutils.unpack_tuple(builder, value), index, strict=True))
    if block.narrow:
        pointer = builder.bitcast(pointer, ir.FloatType().as_pointer())
    for axis, (position, kind) in enumerate(indices):
        position = context.cast(builder, position, kind, types.intp)
        offset = builder.mul(position, position.type(block.doubles_after(axis)))
        pointer = builder.gep(pointer, [offset], inbounds=True)
    return builder.bitcast(pointer, _POINTER)


@type_callable(operator.getitem)
def _type_get(context: Any) -> Any:
    return lambda block, index: block.indexed(index) if isinstance(block, Block) else None


@lower_builtin(operator.getitem, Block, types.Integer)
@lower_builtin(operator.getitem, Block, types.BaseTuple)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer = _address(context, builder, signature, values)
    if isinstance(signature.return_type, Block):
        return pointer
    entry = context.get_value_type(signature.return_type)
    if signature.args[0].narrow:
        single = ir.FloatType()
        stored = ir.VectorType(single, WIDTH) if signature.return_type == lanes else single
        loaded = builder.load(builder.bitcast(pointer, stored.as_pointer()), align=4)
        return builder.fpext(loaded, entry)
    return builder.load(builder.bitcast(pointer, entry.as_pointer()), align=8)


@type_callable(operator.setitem)
def _type_set(context: Any) -> Any:
    def typer(block: Any, index: Any, value: Any) -> Any:
        if isinstance(block, Block) and not block.narrow and block.indexed(index) == block.real:
            return types.none(block, index, block.real)
        return None

    return typer


@lower_builtin(operator.setitem, Block, types.Integer, types.Any)
@lower_builtin(operator.setitem, Block, types.BaseTuple, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer = _address(context, builder, signature, values)
    builder.store(values[2], builder.bitcast(pointer, values[2].type.as_pointer()), align=8)
    return context.get_dummy_value()


@type_callable(len)
def _type_len(context: Any) -> Any:
    return lambda block: types.intp if isinstance(block, Block) and len(block) != OPEN else None


@lower_builtin(len, Block)
def _len(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.get_constant(types.intp, len(signature.args[0]))


def aligned_memory(size: int) -> Any:
    """At least `size` uninitialised doubles, starting on a cache line."""
    memory = np.empty(size + WIDTH)
    return memory[-(memory.ctypes.data // 8) % WIDTH :]


def _real_of(example: Any) -> Any:
    return example.real if isinstance(example, Block) else example


@intrinsic
def scratch(typing: Any, like: Any, axes: Any) -> Any:
    """An uninitialised block on the stack. It holds lanes if `like` does, and floats otherwise."""
    block = Block(_real_of(like), tuple(len(axis) for axis in axes))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            memory = builder.alloca(ir.ArrayType(ir.DoubleType(), block.doubles_after(-1)))
        memory.align = 8 * block.doubles_after(len(block.shape))
        return builder.bitcast(memory, _POINTER)

    return block(like, axes), emit


@intrinsic
def rows(typing: Any, memory: Any, like: Any, axes: Any) -> Any:
    """A block or a contiguous array of floats, seen as any number of rows of shape `axes`.

    The caller must keep the array alive.
    """
    is_block = isinstance(memory, Block)
    if not is_block and (memory.layout != "C" or not isinstance(memory.dtype, types.Float)):
        return None
    narrow = memory.narrow if is_block else memory.dtype == types.float32
    block = Block(_real_of(like), (OPEN, *(len(axis) for axis in axes)), narrow)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if is_block:
            return values[0]
        data = context.make_array(memory)(context, builder, values[0]).data
        return builder.bitcast(data, _POINTER)

    return block(memory, like, axes), emit


@intrinsic
def tail(typing: Any, block: Any, start: Any) -> Any:
    """`block[start:]`."""
    return Block(block.real, (OPEN, *block.shape[1:]), block.narrow)(block, types.intp), _address


@intrinsic(prefer_literal=True)
def split(typing: Any, block: Any, count: Any) -> Any:
    """`*block[:count], block[count:]`, for a literal count."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    parts = [*[block.real] * count.literal_value, Block(block.real, (OPEN,))]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = [
            _get(context, builder, part(block, types.intp), (values[0], cgutils.intp_t(i)))
            for i, part in enumerate(parts)
        ]
        return context.make_tuple(builder, signature.return_type, items)

    return types.Tuple(parts)(block, count), emit


@intrinsic
def at_address(typing: Any, address: Any) -> Any:
    """A block of the doubles that start at this address."""
    signature = Block(types.float64, (OPEN,))(types.intp)
    return signature, lambda _, builder, __, values: builder.inttoptr(values[0], _POINTER)


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with blocks and floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = cgutils.unpack_tuple(builder, values[1])
        function = ir.FunctionType(ir.VoidType(), [value.type for value in operands])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), operands)
        return context.get_dummy_value()

    return types.none(types.intp, arguments), emit
