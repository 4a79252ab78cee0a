"""Running a kernel's source on values that are partly known, and writing down what remains.

Sizes and tables are known, so branches on them disappear. Every helper is inlined, since blocks may
overlap, which a Fortran procedure's arguments may not.
"""

import ast
import builtins
import inspect
import operator
import textwrap
from collections import ChainMap, Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from dmn.export.fortran.primitives import primitives
from dmn.export.fortran.units import Procedure, Tables
from dmn.export.fortran.values import (
    Scalar,
    UntranslatableError,
    View,
    binary,
    converted,
    merge,
    negation,
    negative,
    spelt,
    widest,
)

_MOST_UNROLLED = 5
"""Loops over space nest four deep, which compilers will not unroll by themselves."""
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
    """It writes calls of kernels into `procedure`, with some helpers `replaced` by others."""

    def __init__(self, procedure: Procedure, tables: Tables, replaced: Mapping[Any, Any]) -> None:
        self.procedure, self.tables, self._replaced = procedure, tables, replaced
        self.primitives = primitives(procedure, tables)

    def call(self, function: Any, *arguments: Any) -> Any:
        function = self._replaced.get(function, function)
        if function in self.primitives:
            return self.primitives[function](*arguments)
        if isinstance(function, type) and issubclass(function, tuple):
            return function(*arguments)
        if getattr(function, "is_method", False):
            function = getattr(type(arguments[0]), function.__name__, function)
        function = getattr(function, "py_func", function)
        if not inspect.isfunction(function) or function.__module__.startswith("numpy"):
            raise UntranslatableError(f"{getattr(function, '__name__', function)} is not a kernel")
        return _Call(self, function).run(arguments)


@cache
def _parsed(function: Callable[..., Any]) -> tuple[ast.FunctionDef, set[str]]:
    """Its definition, and the names that are assigned more than once."""
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    except OSError:
        definition = ast.Pass()
    if not isinstance(definition, ast.FunctionDef):
        raise UntranslatableError(f"the source of {function.__name__} cannot be read")
    counts = Counter(own.arg for own in definition.args.args)
    for node in ast.walk(definition):
        match node:
            case ast.Name(name, ast.Store()):
                counts[name] += 1
            case ast.For(target):
                counts.subtract(own.id for own in ast.walk(target) if isinstance(own, ast.Name))
    return definition, {name for name, count in counts.items() if count > 1}


class _Call:
    """One inlined call. A name that is assigned once is its value; others are variables."""

    def __init__(self, translator: Translator, function: Callable[..., Any]) -> None:
        self._translator, self._out = translator, translator.procedure
        self._definition, self._changing = _parsed(function)
        outer = inspect.getclosurevars(function).nonlocals if function.__closure__ else {}
        self._names = ChainMap[str, Any]({}, dict(outer), function.__globals__, vars(builtins))
        self._slots: dict[str, Any] = {}
        self._nesting, self._exit = 0, 0
        self._result: Any = None

    def run(self, arguments: Sequence[Any]) -> Any:
        for parameter, value in zip(self._definition.args.args, arguments, strict=True):
            if (name := parameter.arg) in self._changing:
                self._bind(name, value)
            else:
                self._names[name] = self._out.held(value, name, names=False)
        self._suite(self._definition.body)
        if self._exit:
            self._out.emit(f"{self._exit} continue")
        return self._result

    def _suite(self, statements: list[ast.stmt]) -> bool:
        """Returns whether nothing after it is reached."""
        return any(self._statement(own) for own in statements)

    def _nested(self, statements: list[ast.stmt]) -> None:
        self._nesting += 1
        self._suite(statements)
        self._nesting -= 1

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
                with self._out.construct("do", "end do"):
                    if (done := negation(self._condition(test))) is not False:
                        self._out.emit(f"if ({spelt(done)}) exit")
                    self._nested(body)
            case ast.Break() | ast.Continue():
                self._out.emit("exit" if isinstance(node, ast.Break) else "cycle")
                return True
            case ast.Return(result):
                self._return(None if result is None else self._value(result))
                return True
            case _:
                raise _refusal(node)
        return False

    def _if(self, condition: Any, body: list[ast.stmt], otherwise: list[ast.stmt]) -> bool:
        if not isinstance(condition, Scalar):
            return self._suite(body if condition else otherwise)
        with self._out.construct(f"if ({condition.code}) then"):
            self._nested(body)
        if otherwise:
            with self._out.construct("else"):
                self._nested(otherwise)
        self._out.emit("end if")
        return False

    def _for(self, target: ast.expr, values: ast.expr, body: list[ast.stmt]) -> None:
        inside = (own for statement in body for own in ast.walk(statement))
        jumps = any(isinstance(own, ast.Break | ast.Continue) for own in inside)
        match target, values:
            case ast.Name(name), ast.Call(ast.Name("range"), arguments):
                given = self._values(arguments)
                known = not any(isinstance(own, Scalar) for own in given)
                if not known or len(range(*given)) > (0 if jumps else _MOST_UNROLLED):
                    self._count(name, given, body)
                    return
                items = range(*given)
            case _ if jumps:
                raise _refusal(values)
            case _:
                items = self._out.held(self._value(values), "item")
        for value in items:
            self._assign(target, value)
            self._nested(body)

    def _count(self, name: str, given: list[Any], body: list[ast.stmt]) -> None:
        """A loop over `range(*given)`."""
        start, stop, step = (*[0] * (len(given) == 1), *given, 1)[:3]
        last = binary(operator.sub, stop, 1 if step > 0 else -1)
        counter = self._names[name] = self._out.variable(name, int, stable=True)
        limits = ", ".join(map(spelt, (start, last, step)[: 2 + (step != 1)]))
        with self._out.construct(f"do {counter.code} = {limits}", "end do"):
            self._nested(body)

    def _return(self, value: Any) -> None:
        if not (self._nesting or self._exit):
            self._result = value
            return
        if not self._exit:
            self._exit, self._result = self._out.label(), self._out.slot(value, "result")
        self._out.store(self._result, value)
        if self._nesting:
            self._out.emit(f"go to {self._exit}")

    def _held_for(self, target: ast.expr, value: Any) -> Any:
        if isinstance(target, ast.Tuple):
            return tuple(map(self._held_for, target.elts, value))
        return self._out.held(value, getattr(target, "id", "value"))

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._bind(name, value)
            case ast.Tuple(parts):
                for part, own in zip(parts, value, strict=True):
                    self._assign(part, own)
            case ast.Subscript(block, index):
                place = self._place(*self._values([block, index]))
                if place.shape:
                    raise _refusal(target)
                self._out.store(Scalar(place.first, place.storage.kind), value)
            case _:
                raise _refusal(target)

    def _bind(self, name: str, value: Any) -> None:
        if name not in self._changing:
            self._names[name] = self._out.held(value, name)
            return
        if name not in self._slots:
            self._slots[name] = self._out.slot(value, name)
        self._names[name] = self._slots[name]
        self._out.store(self._slots[name], value)

    def _condition(self, node: ast.expr) -> Any:
        return converted(self._value(node), bool)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name):
                return _plain(self._names[name])
            case ast.Attribute(owner, name):
                return _plain(getattr(self._value(owner), name))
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
        raise _refusal(node)

    def _values(self, nodes: Sequence[ast.expr]) -> list[Any]:
        """From left to right: what a later one writes does not change an earlier one."""
        values: list[Any] = []
        for node in nodes:
            own = node.value if isinstance(node, ast.Starred) else node
            value, statements = self._aside(self._value, own)
            if any("(" in line.partition("=")[0] or "call " in line for line in statements):
                values = [self._out.held(earlier, "value", names=False) for earlier in values]
            self._out.statements += statements
            values += value if isinstance(node, ast.Starred) else [value]
        return values

    def _aside(self, evaluate: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str]]:
        """A value, and the statements that it needs, which are not yet written."""
        start = len(self._out.statements)
        value = evaluate(*arguments)
        statements = self._out.statements[start:]
        del self._out.statements[start:]
        return value, statements

    def _choice(self, condition: Any, *branches: Callable[[], Any]) -> Any:
        """Only the branch that is chosen is evaluated, as the other may read beyond a block."""
        if not isinstance(condition, Scalar):
            return branches[not condition]()
        (chosen, first), (otherwise, second) = map(self._aside, branches)
        if isinstance(chosen, tuple):
            result = self._out.slot(chosen, "choice")
        elif first or second or "(" in spelt(chosen) + spelt(otherwise):
            result = self._out.variable("choice", widest(chosen, otherwise), stable=True)
        else:
            return merge(condition, chosen, otherwise)
        for opening, statements, value in (
            (f"if ({condition.code}) then", first, chosen),
            ("else", second, otherwise),
        ):
            with self._out.construct(opening):
                self._out.statements += [f" {line}" for line in statements]
                self._out.store(result, value)
        self._out.emit("end if")
        return result

    def _item(self, owner: Any, index: Any) -> Any:
        indices = index if isinstance(index, tuple) else (index,)
        if not (isinstance(owner, View) or any(isinstance(own, Scalar) for own in indices)):
            return _plain(owner[index])
        if isinstance(owner, tuple) and owner == tuple(range(len(owner))):
            return index
        place = self._place(owner, index)
        return place if place.shape else place.read()

    def _place(self, owner: Any, index: Any) -> View:
        view = owner if isinstance(owner, View) else self._translator.tables.view(np.asarray(owner))
        return view.at(index if isinstance(index, tuple) else (index,))


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _refusal(node: ast.AST) -> UntranslatableError:
    return UntranslatableError(f"`{ast.unparse(node).splitlines()[0]}` has no translation")
