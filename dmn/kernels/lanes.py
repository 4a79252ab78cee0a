"""A numba number type that holds `WIDTH` doubles in the processor's vector lanes.

A kernel that branches only through `where`, `any_lane` and `all_lanes` compiles for plain floats
and for lanes alike, so the same source solves one problem, or `WIDTH` of them at once. Arithmetic,
comparisons, `abs`, `min`, `max` and `math.sqrt`, `exp`, `log`, `erf` and `pow` work lane by lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

WIDTH = 8
LANES = (0,) * WIDTH
"""An axis of length `WIDTH`, for the shapes of blocks."""


class _Vector(types.Type):
    """`WIDTH` values of the type `scalar`, which converts to it by repetition."""

    scalar: Any
    element: Any

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, self.scalar) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, self.scalar) else None


class Lanes(_Vector):
    scalar = (types.Float, types.Integer)
    element = ir.DoubleType()


class Mask(_Vector):
    scalar = types.Boolean
    element = ir.IntType(1)


lanes = Lanes("lanes")
mask = Mask("mask")


@register_model(Lanes)
@register_model(Mask)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(vector.element, WIDTH))


@lower_cast(types.Number, Lanes)
@lower_cast(types.IntegerLiteral, Lanes)
@lower_cast(types.Boolean, Mask)
@lower_cast(types.BooleanLiteral, Mask)
def _repeat(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    scalar = types.float64 if target == lanes else types.bool_
    return repeated(builder, context.cast(builder, value, source, scalar))


def repeated(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(cgutils.int32_t, WIDTH), None)
    )


def _define(
    function: Any, result: Any, operands: tuple[Any, ...], emit: Callable[..., Any]
) -> None:
    """Let `function` take vectors, or vectors mixed with scalars."""

    def typed(*given: Any) -> Any:
        fits = all(a == b or isinstance(a, b.scalar) for a, b in zip(given, operands, strict=True))
        return result(*operands) if fits and operands[0] in given else None

    typer = (lambda a: typed(a)) if len(operands) == 1 else (lambda a, b: typed(a, b))
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *operands)(lambda context, builder, _, values: emit(builder, *values))


def call_external(builder: Any, result: Any, name: str, *arguments: Any) -> Any:
    """Declare the function of that name, which returns the LLVM type `result`, and call it."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _llvm_function(name: str) -> Callable[..., Any]:
    symbol = f"llvm.{name}.v{WIDTH}f64"
    return lambda builder, *values: call_external(builder, values[0].type, symbol, *values)


def call_by_lane(builder: Any, name: str, value: Any) -> Any:
    """Call a function of the C library, which LLVM does not know, on a float or on each lane."""
    if not isinstance(value.type, ir.VectorType):
        return call_external(builder, value.type, name, value)
    for lane in map(cgutils.int32_t, range(WIDTH)):
        result = call_by_lane(builder, name, builder.extract_element(value, lane))
        value = builder.insert_element(value, result, lane)
    return value


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _extreme(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, b, a), b, a)


def _define_operations() -> None:
    instructions = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
    for name, instruction in instructions.items():
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            _define(function, lanes, (lanes, lanes), getattr(ir.IRBuilder, instruction))
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _define(getattr(operator, name), mask, (lanes, lanes), _comparison(symbol))
    llvm_names = {abs: "fabs", math.sqrt: "sqrt", math.exp: "exp", math.log: "log"}
    for function, name in llvm_names.items():
        _define(function, lanes, (lanes,), _llvm_function(name))
    _define(math.erf, lanes, (lanes,), lambda builder, x: call_by_lane(builder, "erf", x))
    _define(math.pow, lanes, (lanes, lanes), _llvm_function("pow"))
    _define(operator.neg, lanes, (lanes,), ir.IRBuilder.fneg)
    _define(max, lanes, (lanes, lanes), _extreme(">"))
    _define(min, lanes, (lanes, lanes), _extreme("<"))
    _define(operator.and_, mask, (mask, mask), ir.IRBuilder.and_)
    _define(operator.or_, mask, (mask, mask), ir.IRBuilder.or_)
    _define(operator.invert, mask, (mask,), ir.IRBuilder.not_)


_define_operations()


@intrinsic
def where(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` where the condition holds, and `otherwise` elsewhere."""
    real = lanes if condition == mask or lanes in (chosen, otherwise) else types.float64
    return real(condition, real, real), lambda _, builder, __, values: builder.select(*values)


def reduced(builder: Any, reduction: Any, value: Any) -> Any:
    """Reduce a mask to one truth value, by `any` or `all`."""
    packed = builder.bitcast(value, ir.IntType(WIDTH))
    symbol, bits = ("!=", 0) if reduction is any else ("==", -1)
    return builder.icmp_unsigned(symbol, packed, packed.type(bits))


def _reduction(condition: Any, reduction: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return reduced(builder, reduction, values[0]) if condition == mask else values[0]

    return types.bool_(condition), emit


@intrinsic
def any_lane(typing: Any, condition: Any) -> Any:
    return _reduction(condition, any)


@intrinsic
def all_lanes(typing: Any, condition: Any) -> Any:
    return _reduction(condition, all)


@intrinsic
def zero(typing: Any, width: Any) -> Any:
    """Zero, as a float if `width` has length one, and as lanes otherwise."""
    real = types.float64 if len(width) == 1 else lanes
    return real(width), lambda context, *_: ir.Constant(context.get_value_type(real), None)
