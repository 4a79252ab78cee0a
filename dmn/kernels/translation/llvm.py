"""A procedure's statements as the body of an LLVM function."""

import math
import operator
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from dmn.kernels.jit import FLAGS
from dmn.kernels.lanes import WIDTH, Lanes, Mask, call_by_lane, call_external, reduced, repeated
from dmn.kernels.translation.procedure import ConstantArrays, Procedure, Suite
from dmn.kernels.translation.values import COMPARISONS, Scalar, View, kind_of

TYPES = {
    bool: ir.IntType(1),
    int: ir.IntType(64),
    np.float32: ir.FloatType(),
    float: ir.DoubleType(),
    Mask: ir.VectorType(Mask.element, WIDTH),
    Lanes: ir.VectorType(Lanes.element, WIDTH),
}
STORED = TYPES | {bool: ir.IntType(8)}
_ON_INTEGERS = {operator.add: "add", operator.sub: "sub", operator.mul: "mul"}
_ON_REALS: dict[Any, str] = {op: f"f{name}" for op, name in _ON_INTEGERS.items()}
_ON_REALS |= {operator.truediv: "fdiv", operator.neg: "fneg"}
_SUFFIXES: dict[type, str] = {np.float32: "f32", float: "f64", Lanes: f"v{WIDTH}f64"}


class Writer:
    """`given` has LLVM's values for the procedure's arguments, by name."""

    def __init__(
        self, builder: Any, procedure: Procedure, tables: ConstantArrays, given: dict[str, Any]
    ) -> None:
        self._builder, self._given, self._addresses = builder, given, {}
        self._tables = {table.name: table for table in tables.storages.values()}
        self._loops: list[dict[str, Any]] = []
        self._labels: dict[int, Any] = {}
        for name, (kind, size) in procedure.variables.items():
            if size is None:
                self._addresses[name] = builder.alloca(TYPES[kind])
            else:
                memory = builder.alloca(ir.ArrayType(STORED[kind], size))
                memory.align = 8 if size % WIDTH else 8 * WIDTH
                given[name] = builder.bitcast(memory, STORED[kind].as_pointer())

    def write(self, suite: Suite) -> None:
        for statement in suite:
            self._statement(statement)

    def _statement(self, statement: tuple[Any, ...]) -> None:
        builder = self._builder
        match statement:
            case "store", View() as place, value:
                entry = self.value(value)
                entry = builder.zext(entry, STORED[bool]) if place.kind is bool else entry
                builder.store(entry, self._entry(place), align=_alignment(place))
            case "store", variable, value:
                builder.store(self.value(value), self._addresses[variable.operands[0]])
            case "call", law, arguments:
                given = list(map(self.value, arguments))
                signature = ir.FunctionType(ir.VoidType(), [operand.type for operand in given])
                builder.call(builder.inttoptr(self.value(law), signature.as_pointer()), given)
            case "if", condition, suite, otherwise:
                first, second, end = (builder.append_basic_block() for _ in range(3))
                builder.cbranch(self.value(condition), first, second)
                self._fill(first, suite, end)
                self._fill(second, otherwise, end)
                builder.position_at_end(end)
            case "repeat", suite:
                start, end = builder.append_basic_block(), builder.append_basic_block()
                builder.branch(start)
                self._loop(start, suite, start, end)
                builder.position_at_end(end)
            case "count", counter, limits, suite:
                self._counted_loop(self._addresses[counter.operands[0]], limits, suite)
            case "label", label:
                self._fall_through(self._label(label))
                builder.position_at_end(self._label(label))
            case "jump", label:
                builder.branch(self._label(label))
            case (word,):
                builder.branch(self._loops[-1][word])

    def _fall_through(self, block: Any) -> None:
        if not self._builder.block.is_terminated:
            self._builder.branch(block)

    def _label(self, label: int) -> Any:
        if label not in self._labels:
            self._labels[label] = self._builder.append_basic_block()
        return self._labels[label]

    def _fill(self, block: Any, suite: Suite, following: Any) -> None:
        self._builder.position_at_end(block)
        self.write(suite)
        self._fall_through(following)

    def _loop(self, block: Any, suite: Suite, following: Any, end: Any) -> None:
        self._loops.append({"continue": following, "break": end})
        self._fill(block, suite, following)
        self._loops.pop()

    def _counted_loop(self, counter: Any, limits: tuple[Any, Any, int], suite: Suite) -> None:
        builder, (first, last, step) = self._builder, map(self.value, limits)
        body, following, end = (builder.append_basic_block() for _ in range(3))

        def enter(value: Any) -> Any:
            builder.store(value, counter)
            within = builder.icmp_signed("<=" if limits[2] > 0 else ">=", value, last)
            return builder.cbranch(within, body, end)

        enter(first)
        self._loop(body, suite, following, end)
        builder.position_at_end(following)
        back_edge = enter(builder.add(builder.load(counter), step, flags=["nsw"]))
        if any(isinstance(limit, Scalar) for limit in limits):
            back_edge.set_metadata("llvm.loop", _no_unroll_hints(builder.module))
        builder.position_at_end(end)

    def value(self, value: Any) -> Any:
        """The LLVM value of an expression. That of a view is its address."""
        if isinstance(value, View):
            start = self._start(value.storage.name)
            if isinstance(value.offset, int) and not value.offset:
                return start
            return self._builder.gep(start, [self.value(value.offset)], inbounds=True)
        if not isinstance(value, Scalar):
            return TYPES[kind_of(value)](float(value) if isinstance(value, np.float32) else value)
        match value.operation, *value.operands:
            case "variable", name if name in self._given:
                return self._given[name]
            case "variable", name:
                return self._builder.load(self._addresses[name])
            case "read", place:
                return self._read(place)
            case "emit", emit, *operands:
                return emit(None, self._builder, None, list(map(self.value, operands)))
        kind, operands = kind_of(value.operands[0]), list(map(self.value, value.operands))
        if value.operation == "convert":
            return _convert(self._builder, operands[0], kind, value.kind)
        if value.operation == "merge":
            return self._builder.select(*operands)
        return _operate(self._builder, value.operation, kind, operands)

    def _start(self, name: str) -> Any:
        if name not in self._given:
            _, kind, values = self._tables[name]
            entries = ir.ArrayType(STORED[kind], len(values))(values.tolist())
            table = cgutils.global_constant(self._builder, name, entries)
            self._given[name] = table.bitcast(STORED[kind].as_pointer())
        return self._given[name]

    def _entry(self, place: View) -> Any:
        if not place.in_lanes:
            return self.value(place)
        vector = ir.VectorType(STORED[place.storage.kind], WIDTH)
        return self._builder.bitcast(self.value(place), vector.as_pointer())

    def _read(self, place: View) -> Any:
        entry = self._builder.load(self._entry(place), align=_alignment(place))
        if place.kind is bool:
            return self._builder.trunc(entry, TYPES[bool])
        return self._builder.fpext(entry, TYPES[Lanes]) if place.in_lanes else entry


def _no_unroll_hints(module: Any) -> Any:
    """Unrolling loops of unknown length would double the time to compile, and gain nothing."""
    hints = ["llvm.loop.unroll.runtime.disable"], ["llvm.loop.interleave.count", cgutils.int32_t(1)]
    # A loop's metadata must refer to itself, so it is first created with a unique placeholder.
    loop = module.add_metadata([str(len(module.metadata))])
    loop.operands = loop, *map(module.add_metadata, hints)
    return loop


def _alignment(place: View) -> int:
    return int(np.dtype(place.storage.kind).itemsize)


def _convert(builder: Any, value: Any, source: type, kind: type) -> Any:
    if kind in (Lanes, Mask):
        return repeated(builder, value)
    on_reals = builder.fpext if kind is float else builder.fptrunc
    convert = builder.sitofp if source is int else builder.fptosi if kind is int else on_reals
    return convert(value, TYPES[kind])


def _operate(builder: Any, operation: Any, kind: type, operands: list[Any]) -> Any:
    """Emit an operation on operands that are all of the given `kind`."""
    if operation in COMPARISONS:
        on_reals = builder.fcmp_unordered if operation is operator.ne else builder.fcmp_ordered
        return (builder.icmp_signed if kind is int else on_reals)(COMPARISONS[operation], *operands)
    if operation in (min, max):
        beats = operator.lt if operation is min else operator.gt
        return reduce(
            lambda a, b: builder.select(_operate(builder, beats, kind, [b, a]), b, a), operands
        )
    if operation in (any, all):
        return reduced(builder, operation, operands[0])
    if kind in (bool, Mask):
        return getattr(builder, operation.__name__)(*operands)
    if kind is int:
        return _on_integers(builder, operation, operands)
    if operation in _ON_REALS:
        return getattr(builder, _ON_REALS[operation])(*operands, flags=FLAGS)
    name = "fabs" if operation is abs else operation.__name__
    if operation in (math.expm1, math.erf):
        return call_by_lane(builder, name, *operands)
    return call_external(builder, TYPES[kind], f"llvm.{name}.{_SUFFIXES[kind]}", *operands)


def _on_integers(builder: Any, operation: Any, operands: list[Any]) -> Any:
    if operation in _ON_INTEGERS:
        return getattr(builder, _ON_INTEGERS[operation])(*operands, flags=["nsw"])
    if operation is operator.neg:
        return builder.neg(*operands)
    if operation is abs:
        return _operate(builder, max, int, [operands[0], builder.neg(operands[0])])
    # Python rounds a quotient down, and LLVM towards zero.
    (a, b), remainder = operands, builder.srem(*operands)
    signs_differ = builder.icmp_signed("<", builder.xor(remainder, b), b.type(0))
    rounded_up = builder.and_(signs_differ, builder.icmp_signed("!=", remainder, b.type(0)))
    if operation is operator.mod:
        return builder.select(rounded_up, builder.add(remainder, b), remainder)
    return builder.sub(builder.sdiv(a, b), builder.zext(rounded_up, b.type))
