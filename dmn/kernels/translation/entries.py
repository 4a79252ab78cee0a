"""LLVM modules with one kernel each, which C or Python can call."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from dmn.kernels.lanes import call_external
from dmn.kernels.translation.llvm import STORED, TYPES, Writer
from dmn.kernels.translation.procedure import ConstantArrays, Parameter, Procedure, rebuilt
from dmn.kernels.translation.translator import Translator
from dmn.kernels.translation.values import UntranslatableError, View, kind_of

_OBJECT, _INTEGER = cgutils.voidptr_t, TYPES[int]
_ARRAY_HEADER = ir.LiteralStructType(
    [
        ir.ArrayType(STORED[bool], object.__basicsize__),
        _OBJECT,
        cgutils.int32_t,
        _INTEGER.as_pointer(),
    ]
)
"""The start of numpy's C struct for an array: Python's header, the data, ndim and the shape."""
_ARRAY_KINDS = {np.dtype(kind): kind for kind in (bool, np.float32, float)} | {np.dtype("i8"): int}


def for_c(module: Any, function: Callable[..., None], given: tuple[Parameter, ...]) -> None:
    procedure, tables = Procedure(module.name), ConstantArrays()
    names = [f"argument{k}" for k in range(len(given))]
    arguments = [procedure.argument(name, *spec) for name, spec in zip(names, given, strict=True)]
    Translator(procedure, tables).call(function, *arguments)
    kinds = [TYPES[float].as_pointer() if shape else TYPES[kind] for kind, shape in given]
    builder = _begin_function(module, ir.VoidType(), kinds)
    values = dict(zip(names, builder.function.args, strict=True))
    Writer(builder, procedure, tables, values).write(procedure.statements)
    builder.ret_void()


def for_python(module: Any, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    """Write a function that takes one tuple with the types of `arguments`, and releases the GIL.

    The kernel may return nothing, a number, or a tuple of those.
    """
    procedure, tables = Procedure(module.name), ConstantArrays()
    builder = _begin_function(module, _OBJECT, [_OBJECT])
    reader = _Reader(builder, procedure)
    unpacked = reader.unpacked(arguments, builder.function.args[0])
    result = Translator(procedure, tables).call(function, *unpacked)
    writer = Writer(builder, procedure, tables, reader.given)
    thread = call_external(builder, _OBJECT, "PyEval_SaveThread")
    writer.write(procedure.statements)
    results = () if result is None else result if isinstance(result, tuple) else (result,)
    values = list(map(writer.value, results))
    call_external(builder, ir.VoidType(), "PyEval_RestoreThread", thread)
    letters = "".join({int: "L", float: "d"}[kind_of(item)] for item in results)
    text = cgutils.global_constant(
        module, "letters", cgutils.make_bytearray(f"{letters}\0".encode())
    )
    build = ir.Function(module, ir.FunctionType(_OBJECT, [_OBJECT], var_arg=True), "Py_BuildValue")
    builder.ret(builder.call(build, [text.bitcast(_OBJECT), *values]))


class _Reader:
    """Writes the code that unpacks Python's objects into the procedure's arguments."""

    def __init__(self, builder: Any, procedure: Procedure) -> None:
        self._builder, self._procedure = builder, procedure
        self.given: dict[str, Any] = {}

    def unpacked(self, example: Any, source: Any) -> Any:
        builder = self._builder
        if isinstance(example, tuple):
            items = []
            for k, item in enumerate(example):
                entry = call_external(builder, _OBJECT, "PyTuple_GetItem", source, _INTEGER(k))
                items.append(self.unpacked(item, entry))
            parts = rebuilt(example, items)
            is_axis = type(example) is tuple and {type(item) for item in example} == {int}
            return self._indexable(parts) if is_axis else parts
        if isinstance(example, np.ndarray):
            return self._array(example, builder.bitcast(source, _ARRAY_HEADER.as_pointer()))
        kind = kind_of(example.item() if isinstance(example, np.generic) else example)
        if kind is bool:
            truth = call_external(builder, cgutils.int32_t, "PyObject_IsTrue", source)
            return self._argument(builder.trunc(truth, TYPES[bool]), bool)
        name = "PyLong_AsLongLong" if kind is int else "PyFloat_AsDouble"
        return self._argument(call_external(builder, TYPES[kind], name, source), kind)

    def _indexable(self, parts: tuple[Any, ...]) -> View:
        axis = self._procedure.array(int, (len(parts),))
        for k, part in enumerate(parts):
            self._procedure.write(axis.at((k,)), part)
        return axis

    def _array(self, example: Any, source: Any) -> Any:
        if not (example.flags.c_contiguous and example.dtype in _ARRAY_KINDS):
            raise UntranslatableError("an array has gaps, or entries of another kind")
        builder, kind = self._builder, _ARRAY_KINDS[example.dtype]
        data, sizes = (builder.load(cgutils.gep_inbounds(builder, source, 0, k)) for k in (1, 3))
        shape = tuple(
            self._argument(builder.load(cgutils.gep_inbounds(builder, sizes, axis)), int)
            for axis in range(example.ndim)
        )
        return self._argument(builder.bitcast(data, STORED[kind].as_pointer()), kind, shape)

    def _argument(self, value: Any, kind: type, shape: tuple[Any, ...] | None = None) -> Any:
        name = f"argument{len(self.given)}"
        self.given[name] = value
        return self._procedure.argument(name, kind, shape)


def _begin_function(module: Any, result: Any, arguments: list[Any]) -> Any:
    function = ir.Function(module, ir.FunctionType(result, arguments), module.name)
    return ir.IRBuilder(function.append_basic_block())
