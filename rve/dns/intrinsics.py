"""What the DNS's kernels need beyond blocks: lanes from arrays, and formulas without loops."""

import math
import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dmn.base.physics import Array
from dmn.kernels.blocks import Block, aligned_memory, rows, scratch
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import LANES, WIDTH, lanes, zero
from dmn.kernels.point import Dims, physics_of

_DOUBLE = ir.DoubleType()
_LANES, _SINGLES = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(ir.FloatType(), WIDTH)


def aligned(shape: tuple[int, ...], dtype: Any = float) -> Array:
    """An uninitialised array that starts on a cache line."""
    count = math.prod(shape)
    doubles = -(-count * np.dtype(dtype).itemsize // 8)
    return aligned_memory(doubles).view(dtype)[:count].reshape(shape)


def scratch_memory(shape: tuple[int, ...]) -> Array:
    """An `aligned` array, reused for each thread and shape, as a small image asks very often."""
    return _cached_memory(threading.get_ident(), shape)


@lru_cache(64)
def _cached_memory(thread: int, shape: tuple[int, ...]) -> Array:
    return aligned(shape)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    start = context.make_array(array)(context, builder, values[0]).data
    vector = ir.VectorType(context.get_data_type(array.dtype), WIDTH)
    return builder.bitcast(builder.gep(start, [values[1]], inbounds=True), vector.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Load lanes from the flat `index` on, from a contiguous array of floats or integers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = builder.load(_address(context, builder, signature, values), align=4)
        if isinstance(array.dtype, types.Integer):
            return builder.sitofp(found, _LANES)
        return _converted(builder, found, _LANES)

    return (lanes(array, types.intp), emit) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _address(context, builder, signature, values)
        builder.store(_converted(builder, values[2], place.type.pointee), place, align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, lanes), emit) if array.layout == "C" else None


@inlined
def load_some(array: Array, index: int, count: int) -> Any:
    """`load`, with zeros in the lanes from `count` on."""
    if count >= WIDTH:
        return load(array, index)
    found = scratch(zero(LANES), ((0,),))
    for lane in range(WIDTH):
        rows(found, 0.0, ())[lane] = array.flat[index + lane] if lane < count else 0.0
    return found[0]


@inlined
def store_some(array: Array, index: int, value: Any, count: int) -> None:
    if count >= WIDTH:
        store(array, index, value)
        return
    given = scratch(value, ((0,),))
    given[0] = value
    for lane in range(count):
        array.flat[index + lane] = rows(given, 0.0, ())[lane]


@intrinsic
def transpose(typing: Any, block: Any) -> Any:
    """Swap the rows of a block of `WIDTH` lanes with the lanes, by shuffles."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.bitcast(values[0], _LANES.as_pointer())
        places = [builder.gep(start, [cgutils.int32_t(row)]) for row in range(WIDTH)]
        found, half = [builder.load(place, align=8) for place in places], WIDTH // 2
        order = [lane + side for lane in range(WIDTH) for side in (0, WIDTH)]
        masks = [ir.VectorType(cgutils.int32_t, WIDTH)(order[at : at + WIDTH]) for at in (0, WIDTH)]
        for _ in range(half.bit_length()):
            pairs = zip(found[:half], found[half:], strict=True)
            found = [builder.shuffle_vector(*pair, mask) for pair in pairs for mask in masks]
        for value, place in zip(found, places, strict=True):
            builder.store(value, place, align=8)
        return context.get_dummy_value()

    return (types.none(block), emit) if block == Block(lanes, (WIDTH,)) else None


@intrinsic
def singles(typing: Any, array: Any, index: Any, axes: Any) -> Any:
    """Lanes of single precision from the flat `index` on, as a block that only formulas read."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(_address(context, builder, signature, values), _DOUBLE.as_pointer())

    block = Block(types.float32, tuple(len(axis) for axis in axes))
    return (block(array, types.intp, axes), emit) if array.dtype == types.float32 else None


class _Traced:
    """Symbolic lanes that emit LLVM code. Adding 0 and multiplying by 0 or ±1 emit nothing."""

    def __init__(self, builder: Any, emit: Callable[[], Any]) -> None:
        self._builder, self.emit = builder, emit

    def _apply(self, instruction: str, *others: Any) -> "_Traced":
        left = self.emit()
        value = getattr(self._builder, instruction)(left, *(_emitted(x, left.type) for x in others))
        return _Traced(self._builder, lambda: value)

    def __add__(self, other: Any) -> Any:
        return self if other == 0 else self._apply("fadd", other)

    def __mul__(self, other: Any) -> Any:
        if other in (0, 1, -1):
            return -self if other == -1 else self if other else 0.0
        return self._apply("fmul", other)

    def __neg__(self) -> Any:
        return self._apply("fneg")

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


def _emitted(value: Any, vector: Any) -> Any:
    return value.emit() if isinstance(value, _Traced) else vector([float(value)] * WIDTH)


def unrolled(formula: Callable[..., tuple[Array, ...]]) -> Any:
    """Unroll `formula(physics, *arrays)`, written in NumPy, into code on blocks of lanes.

    Kernels call it with their `Dims`, a tuple of input blocks, and a tuple of result blocks. If an
    input comes from `singles`, the formula runs in single precision.
    """

    @intrinsic
    def kernel(typing: Any, dims: Any, given: Any, results: Any) -> Any:
        physics = physics_of(Dims(*dims))
        vector = _SINGLES if any(block.real == types.float32 for block in given) else _LANES

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            sources, targets = (cgutils.unpack_tuple(builder, blocks) for blocks in values[1:])
            arrays = [_traced(builder, vector, *pair) for pair in zip(given, sources, strict=True)]
            found = formula(physics, *arrays)
            for target, result in zip(targets, found, strict=True):
                for index, value in enumerate(result.flat):
                    converted = _converted(builder, _emitted(value, vector), _LANES)
                    builder.store(converted, _entry(builder, _LANES, target, index), align=8)
            return context.get_dummy_value()

        return types.none(dims, given, results), emit

    return kernel


def _traced(builder: Any, vector: Any, block: Block, start: Any) -> Array:
    """A block as an array of `_Traced`. An entry is loaded where it is used, to save registers."""
    stored, size = {lanes: _LANES, types.float32: _SINGLES}[block.real], math.prod(block.shape)

    def read(index: int) -> Any:
        found = builder.load(_entry(builder, stored, start, index), align=4)
        return _converted(builder, found, vector)

    entries = [_Traced(builder, partial(read, index)) for index in range(size)]
    return np.array(entries, object).reshape(block.shape)


def _entry(builder: Any, vector: Any, start: Any, index: int) -> Any:
    first = builder.bitcast(start, vector.as_pointer())
    return builder.gep(first, [cgutils.intp_t(index)])


def _converted(builder: Any, value: Any, vector: Any) -> Any:
    if value.type == vector:
        return value
    return (builder.fpext if vector == _LANES else builder.fptrunc)(value, vector)
