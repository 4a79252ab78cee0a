"""Partial evaluation: running a kernel's source on partly known values, and recording the rest.

Branches on the sizes and tables that are known disappear. Every helper is inlined, since blocks may
overlap, which a Fortran procedure's arguments may not.
"""

import ast
import builtins
import inspect
import operator
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numba.core.extending import _Intrinsic

from dmn.kernels.lanes import Lanes, Mask
from dmn.kernels.translation.parsing import has_jump, parsed
from dmn.kernels.translation.primitives import of_intrinsic, primitives
from dmn.kernels.translation.procedure import ConstantArrays, Procedure, Suite
from dmn.kernels.translation.values import (
    Fields,
    Scalar,
    UntranslatableError,
    View,
    binary,
    converted,
    is_plain,
    merge,
    negation,
    negative,
    widest,
)

_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


class Translator:
    """Writes calls of kernels into `procedure`, with some helpers `replaced` by others.

    Loops of a known length up to `most_unrolled` are unrolled.
    """

    def __init__(
        self,
        procedure: Procedure,
        tables: ConstantArrays,
        replaced: Mapping[Any, Any] | None = None,
        most_unrolled: int = 1,
    ) -> None:
        self.procedure, self.tables, self._replaced = procedure, tables, replaced or {}
        self.primitives, self.most_unrolled = primitives(procedure, tables), most_unrolled

    def call(self, function: Any, *arguments: Any) -> Any:
        function = self._replaced.get(function, function)
        if function in self.primitives:
            return self.primitives[function](*arguments)
        if hasattr(function, "translation"):
            return function.translation(self.call, *arguments)
        if isinstance(function, _Intrinsic):
            return of_intrinsic(function, *arguments)
        if isinstance(function, type) and issubclass(function, tuple):
            return function(*arguments)
        if getattr(function, "is_method", False):
            function = getattr(type(arguments[0]), function.__name__, function)
        function = getattr(function, "py_func", function)
        if not inspect.isfunction(function) or function.__module__.startswith("numpy"):
            raise UntranslatableError(
                f"{getattr(function, '__name__', function)} has no translation"
            )
        suite, in_lanes = self.procedure.statements, dict[str, type]()
        written = len(suite)
        while True:
            try:
                return _Call(self, function, in_lanes).run(arguments)
            except _WidenedError:
                self.procedure.statements = suite
                del suite[written:]


class _WidenedError(Exception):
    """A variable that started as a scalar is assigned lanes, so its call is translated again."""


class _Call:
    """One inlined call. A name that is assigned once stands for its value; others are variables."""

    def __init__(
        self, translator: Translator, function: Callable[..., Any], in_lanes: dict[str, type]
    ) -> None:
        self._translator, self._out, self._in_lanes = translator, translator.procedure, in_lanes
        self._definition, self._reassigned = parsed(function)
        outer = inspect.getclosurevars(function).nonlocals if function.__closure__ else {}
        self._outer = ChainMap[str, Any](dict(outer), function.__globals__, vars(builtins))
        built_in = function.__module__.startswith(("dmn.", "rve."))
        self._file = None if built_in else function.__code__.co_filename
        self._names: dict[str, Any] = {}
        self._slots: dict[str, Any] = {}
        self._nesting, self._exit = 0, 0
        self._result: Any = None

    def run(self, arguments: Sequence[Any]) -> Any:
        for parameter, value in zip(self._definition.args.args, arguments, strict=True):
            if (name := parameter.arg) in self._reassigned:
                self._bind(name, value)
            else:
                self._names[name] = self._out.held(value, name, names=False)
        self._suite(self._definition.body)
        if self._exit:
            self._out.emit("label", self._exit)
        return self._result

    def _suite(self, statements: list[ast.stmt]) -> bool:
        """Translate the statements. Returns whether they always end in a jump or a return."""
        for statement in statements:
            try:
                if self._statement(statement):
                    return True
            except (
                UntranslatableError,
                LookupError,
                TypeError,
                ValueError,
                AttributeError,
            ) as error:
                if self._file is None or vars(error).get("place"):
                    raise
                # A user's law may be any Python, which the translator cannot all foresee.
                known = isinstance(error, UntranslatableError)
                failure = UntranslatableError(error) if known else _untranslatable(statement)
                failure.place = f"{self._file}, line {statement.lineno}"
                raise failure from None
        return False

    def _nested(self, statements: list[ast.stmt]) -> Suite:
        self._nesting += 1
        with self._out.suite() as suite:
            self._suite(statements)
        self._nesting -= 1
        return suite

    def _statement(self, node: ast.stmt) -> bool:
        match node:
            case ast.Expr(value):
                self._value(value)
            case ast.Assign(targets, value):
                result = self._value(value)
                if len(targets) > 1 or isinstance(result, tuple):
                    result = self._held_for(targets[-1], result)
                for target in targets:
                    self._assign(target, result)
            case ast.AugAssign(target, operation, value):
                self._assign(target, self._value(ast.BinOp(target, operation, value)))
            case ast.If(test, body, otherwise):
                return self._if(self._condition(test), body, otherwise)
            case ast.For(target, values, body, []):
                self._for(target, values, body)
            case ast.While(test, body, []):
                with self._out.suite() as suite:
                    self._if(negation(self._condition(test)), [ast.Break()], [])
                self._out.emit("repeat", suite + self._nested(body))
            case ast.Pass():
                pass
            case ast.Break() | ast.Continue():
                self._out.emit("break" if isinstance(node, ast.Break) else "continue")
                return True
            case ast.Return(result):
                self._return(None if result is None else self._value(result))
                return True
            case _:
                raise _untranslatable(node)
        return False

    def _if(self, condition: Any, body: list[ast.stmt], otherwise: list[ast.stmt]) -> bool:
        if not isinstance(condition, Scalar):
            return self._suite(body if condition else otherwise)
        self._out.emit("if", condition, self._nested(body), self._nested(otherwise))
        return False

    def _for(self, target: ast.expr, values: ast.expr, body: list[ast.stmt]) -> None:
        jumps = any(map(has_jump, body))
        match target, values:
            case ast.Name(name), ast.Call(ast.Name("range"), arguments):
                limits = self._values(arguments)
                known = not any(isinstance(limit, Scalar) for limit in limits)
                most_unrolled = 0 if jumps else self._translator.most_unrolled
                if not known or len(range(*limits)) > most_unrolled:
                    self._counted_loop(name, limits, body)
                    return
                items = range(*limits)
            case _ if jumps:
                raise _untranslatable(values)
            case _:
                items = self._out.held(self._value(values), "item")
        for value in items:
            self._assign(target, value)
            self._out.statements += self._nested(body)

    def _counted_loop(self, name: str, limits: list[Any], body: list[ast.stmt]) -> None:
        """A loop over `range(*limits)`."""
        start, stop, step = (*[0] * (len(limits) == 1), *limits, 1)[:3]
        last = binary(operator.sub, stop, 1 if binary(operator.gt, step, 0) else -1)
        counter = self._names[name] = self._out.variable(name, int, stable=True)
        self._out.emit("count", counter, (start, last, step), self._nested(body))

    def _return(self, value: Any) -> None:
        if not (self._nesting or self._exit):
            self._result = value
            return
        if not self._exit:
            self._exit, self._result = self._out.label(), self._out.slot(value, "result")
        self._out.store(self._result, value)
        if self._nesting:
            self._out.emit("jump", self._exit)

    def _held_for(self, target: ast.expr, value: Any) -> Any:
        if isinstance(target, ast.Tuple):
            return tuple(map(self._held_for, target.elts, value))
        return self._out.held(value, getattr(target, "id", "value"))

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._bind(name, value)
            case ast.Tuple(parts):
                for part, item in zip(parts, value, strict=True):
                    self._assign(part, item)
            case ast.Attribute(owner, name) if not self._value(owner).views[name].shape:
                self._out.write(self._value(owner).views[name], value)
            case ast.Subscript(block, index):
                place = self._place(*self._values([block, index]))
                if place.shape:
                    raise _untranslatable(target)
                self._out.write(place, value)
            case _:
                raise _untranslatable(target)

    def _bind(self, name: str, value: Any) -> None:
        if name not in self._reassigned:
            self._names[name] = self._out.held(value, name)
            return
        if name in self._in_lanes:
            value = converted(value, self._in_lanes[name])
        if name not in self._slots:
            self._slots[name] = self._out.slot(value, name)
        if _has_lanes(value) and not _has_lanes(self._slots[name]):
            self._in_lanes[name] = value.kind
            raise _WidenedError
        self._names[name] = self._slots[name]
        self._out.store(self._slots[name], value)

    def _condition(self, node: ast.expr) -> Any:
        return converted(self._value(node), bool)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return _as_python(self._names[name] if name in self._names else self._outer[name])
            case ast.Constant(constant):
                return constant
            case ast.Attribute(owner, name):
                if isinstance(found := self._value(owner), Fields):
                    return view if (view := found.views[name]).shape else view.read()
                if hasattr(found, name):
                    return _as_python(getattr(found, name))
            case ast.Tuple(parts):
                return tuple(self._values(parts))
            case ast.Subscript(owner, index):
                return self._item(*self._values([owner, index]))
            case ast.BinOp(left, operation, right) if type(operation) in _OPERATORS:
                return binary(_OPERATORS[type(operation)], *self._values([left, right]))
            case ast.Compare(left, [comparison], [right]) if type(comparison) in _OPERATORS:
                return binary(_OPERATORS[type(comparison)], *self._values([left, right]))
            case ast.UnaryOp(ast.USub(), operand):
                return negative(self._value(operand))
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return negation(self._value(operand))
            case ast.BoolOp(word, [first, *others]):
                rest = ast.BoolOp(word, others) if len(others) > 1 else others[0]
                either, condition = isinstance(word, ast.Or), self._condition(first)
                undecided = negation(condition) if either else condition
                return self._choice(undecided, lambda: self._condition(rest), lambda: either)
            case ast.IfExp(test, chosen, otherwise):
                branches = (lambda: self._value(chosen)), (lambda: self._value(otherwise))
                return self._choice(self._condition(test), *branches)
            case ast.Call(function, arguments, []):
                return self._translator.call(self._value(function), *self._values(arguments))
        raise _untranslatable(node)

    def _values(self, nodes: Sequence[ast.expr]) -> list[Any]:
        """Evaluate from left to right, so that a later write does not change an earlier value."""
        values: list[Any] = []
        for node in nodes:
            if isinstance(node, (ast.Name, ast.Constant)):
                values.append(self._value(node))
                continue
            expression = node.value if isinstance(node, ast.Starred) else node
            writes = self._out.writes
            value, statements = self._captured(self._value, expression)
            if self._out.writes > writes:
                values = [self._out.held(earlier, "value", names=False) for earlier in values]
            self._out.statements += statements
            values += value if isinstance(node, ast.Starred) else [value]
        return values

    def _captured(self, evaluate: Callable[..., Any], *arguments: Any) -> tuple[Any, Suite]:
        """Evaluate, and return the value with its statements instead of emitting them."""
        outer, self._out.statements = self._out.statements, []
        value, statements = evaluate(*arguments), self._out.statements
        self._out.statements = outer
        return value, statements

    def _choice(self, condition: Any, *branches: Callable[[], Any]) -> Any:
        """Only the branch that is chosen is evaluated, as the other may read beyond a block."""
        if not isinstance(condition, Scalar):
            return branches[not condition]()
        (chosen, first), (otherwise, second) = map(self._captured, branches)
        if isinstance(chosen, tuple):
            result = self._out.slot(chosen, "choice")
        elif first or second or not (is_plain(chosen) and is_plain(otherwise)):
            result = self._out.variable("choice", widest(chosen, otherwise), stable=True)
        else:
            return merge(condition, chosen, otherwise)
        for statements, value in ((first, chosen), (second, otherwise)):
            statements += self._captured(self._out.store, result, value)[1]
        self._out.emit("if", condition, first, second)
        return result

    def _item(self, owner: Any, index: Any) -> Any:
        indices = index if isinstance(index, tuple) else (index,)
        if not (isinstance(owner, View) or any(isinstance(i, Scalar) for i in indices)):
            return _as_python(owner[index])
        if isinstance(owner, tuple) and owner == tuple(range(len(owner))):
            return index
        place = self._place(owner, index)
        return place if place.shape else place.read()

    def _place(self, owner: Any, index: Any) -> View:
        view = owner if isinstance(owner, View) else self._translator.tables.view(np.asarray(owner))
        if isinstance(index, tuple) and any(isinstance(i, int) and i < 0 for i in index):
            raise UntranslatableError("a negative index among several has no translation")
        if isinstance(index, int) and index < 0:
            return view.at((binary(operator.add, self._translator.call(len, view), index),))
        return view.at(index if isinstance(index, tuple) else (index,))


def _has_lanes(value: Any) -> bool:
    return isinstance(value, Scalar) and value.kind in (Lanes, Mask)


def _as_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _untranslatable(node: ast.AST) -> UntranslatableError:
    return UntranslatableError(f"`{ast.unparse(node).splitlines()[0]}` has no translation")
