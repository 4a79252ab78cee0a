"""Translated kernels as Fortran."""

import math
import operator
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from dmn.export.fortran.lanes import LANE, replace_lanes
from dmn.kernels.lanes import WIDTH
from dmn.kernels.translation.procedure import ConstantArrays, Procedure, Suite
from dmn.kernels.translation.values import (
    COMPARISONS,
    Scalar,
    UntranslatableError,
    View,
    binary,
    kind_of,
)

TYPES = {bool: "logical", int: "integer", np.float32: "real(sp)", float: "real(dp)"}
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _ATOM = range(7)
_SYMBOLS: dict[Any, tuple[str, int]] = {
    operator.or_: (".or.", _OR),
    operator.and_: (".and.", _AND),
    operator.add: ("+", _SUM),
    operator.sub: ("-", _SUM),
    operator.mul: ("*", _PRODUCT),
    operator.truediv: ("/", _PRODUCT),
    **{op: (symbol.replace("!", "/"), _COMPARISON) for op, symbol in COMPARISONS.items()},
}
_FUNCTIONS = {
    "merge": "merge({1}, {2}, {0})",
    operator.mod: "modulo({}, {})",
    math.pow: "(({})**({}))",
    math.log2: "(log({}) / log(2.0_dp))",
    math.ceil: "real(ceiling({}), dp)",
}
_CONVERSIONS = {int: "int({})", np.float32: "real({}, sp)", float: "real({}, dp)"}
_KEEP_LOOP = "!GCC$ unroll 1"
"""gfortran would unroll a short loop first, and then fail to vectorise it."""
_VECTORISED = _KEEP_LOOP, "!GCC$ ivdep"
_PER_STATEMENT = 32
"""This many numbers or names fit within the 19 continuation lines that any Fortran allows."""


def declarations(tables: ConstantArrays, source: Iterable[str]) -> Iterator[str]:
    """Declare the tables that the source reads."""
    read = set(re.findall(r"\btable\d+", "\n".join(source)))
    for name, kind, values in (table for table in tables.storages.values() if table.name in read):
        entries = [as_code(kind(value)) for value in values]
        array = f"{name}(0:{len(values) - 1})"
        # Compilers fold small tables of indices into the loops that they unroll.
        if kind is int and len(entries) <= 2 * _PER_STATEMENT:
            yield f"integer, parameter :: {array} = [{', '.join(entries)}]"
            continue
        yield f"{TYPES[kind]} :: {array}"
        for start in range(0, len(entries), _PER_STATEMENT):
            chunk = entries[start : start + _PER_STATEMENT]
            yield f"data {name}({start}:{start + len(chunk) - 1}) /{', '.join(chunk)}/"


def subroutine(procedure: Procedure) -> Iterator[str]:
    """The procedure as a subroutine. It is recursive, so its variables are private to each thread.

    Besides the usual statements, there may be ("fortran", line), and ("keep",) before a loop.
    """
    replace_lanes(procedure)
    declared = [
        (argument.storage.name, argument.storage.kind, "(0:*)")
        if isinstance(argument, View)
        else (as_code(argument), argument.kind, "")
        for argument in procedure.arguments
    ]
    yield f"recursive subroutine {procedure.name}({', '.join(entry[0] for entry in declared)})"
    declared += [
        (name, kind, "" if size is None else f"(0:{size - 1})")
        for name, (kind, size) in procedure.variables.items()
    ]
    for kind, word in TYPES.items():
        names = [name + bounds for name, name_kind, bounds in declared if name_kind is kind]
        for start in range(0, len(names), _PER_STATEMENT):
            yield f"{word} :: {', '.join(names[start : start + _PER_STATEMENT])}"
    yield from _lines(procedure.statements, "")
    yield "end subroutine"


def stack(procedure: Procedure) -> int:
    """An upper bound on the bytes that the procedure's variables take."""
    return sum(8 if size is None else 8 * size + 64 for _, size in procedure.variables.values())


def _lines(suite: Suite, indent: str) -> Iterator[str]:
    for statement, following in pairwise([*suite, ("end",)]):
        # The translator may have unrolled the loop.
        if statement[0] == "keep" and following[0] != "count":
            continue
        for part in _parts(statement):
            yield from _lines(part, indent + " ") if isinstance(part, list) else [indent + part]


def _parts(statement: tuple[Any, ...]) -> tuple[str | Suite, ...]:
    match statement:
        case "store", target, value:
            return (f"{as_code(target)} = {as_code(value)}",)
        case "call", law, (*arguments, temperature):
            given = *map(as_code, (law, *arguments)), f"[{as_code(temperature)}]"
            return (f"call law({', '.join(given)})",)
        case "lanes", suite:
            return *_VECTORISED, f"do {as_code(LANE)} = 0, {WIDTH - 1}", suite, "end do"
        case "if", condition, suite, otherwise:
            rest = ("else", otherwise) if otherwise else ()
            return f"if ({as_code(condition)}) then", suite, *rest, "end if"
        case "repeat", suite:
            return "do", suite, "end do"
        case "count", counter, limits, suite:
            shown = ", ".join(map(as_code, limits[: 2 + (limits[2] != 1)]))
            return f"do {as_code(counter)} = {shown}", suite, "end do"
    words = {"break": "exit", "continue": "cycle", "jump": "go to {}", "label": "{} continue"}
    return ((words | {"fortran": "{}", "keep": _KEEP_LOOP})[statement[0]].format(*statement[1:]),)


def as_code(value: Any, binding: int = _OR) -> str:
    """A value in Fortran, bracketed if it binds less than `binding`. A view is its first entry."""
    kind = kind_of(value)
    if isinstance(value, View):
        return f"{value.storage.name}({as_code(value.offset)})"
    if isinstance(value, Scalar):
        code, precedence = _expression(value)
        return code if precedence >= binding else f"({code})"
    if kind is bool:
        return f".{str(value).lower()}."
    if math.isnan(value):
        return "not_a_number"
    size = "infinity" if math.isinf(value) else str(abs(value))
    if math.isfinite(value) and kind is not int:
        size += "_dp" if kind is float else "_sp"
    return size if value >= 0 else f"-{size}" if binding == _OR else f"(-{size})"


def _expression(value: Scalar) -> tuple[str, int]:
    """An expression's Fortran code, and its operator precedence."""
    operation, operands = value.operation, value.operands
    if operation in _SYMBOLS:
        symbol, binding = _SYMBOLS[operation]
        left, right = as_code(operands[0], binding), as_code(operands[1], binding + 1)
        return f"{left} {symbol} {right}", binding
    match operation:
        case "variable":
            return operands[0], _ATOM
        case "read":
            return as_code(operands[0]), _ATOM
        case "emit":
            raise UntranslatableError("numba's intrinsics have no translation")
        case operator.not_:
            return f".not. {as_code(operands[0], _COMPARISON)}", _NOT
        case operator.neg:
            return f"(-{as_code(operands[0], _PRODUCT)})", _ATOM
        case operator.floordiv:
            whole = binary(operator.sub, operands[0], binary(operator.mod, *operands))
            return f"{as_code(whole, _PRODUCT)} / {as_code(operands[1], _ATOM)}", _PRODUCT
    codes = list(map(as_code, operands))
    form = _CONVERSIONS[value.kind] if operation == "convert" else _FUNCTIONS.get(operation)
    return form.format(*codes) if form else f"{operation.__name__}({', '.join(codes)})", _ATOM
