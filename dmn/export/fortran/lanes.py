"""Statements on lanes as loops over them, which a Fortran compiler vectorises.

Neighbouring statements share a loop, so that most of their values stay in registers.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from dmn.kernels.lanes import WIDTH, Lanes, Mask
from dmn.kernels.translation.procedure import Procedure, Suite
from dmn.kernels.translation.values import Scalar, Storage, View, binary, is_plain

_LANE_KIND: dict[type, type] = {Lanes: float, Mask: bool}
_MOST_STATEMENTS = 48
"""Compilers give up vectorising a loop that accesses too many places in memory."""
_SEPARATE = "merge", math.erf, math.exp, math.expm1, math.log, math.log2, math.pow
"""These operations get separate loops. A library's function is not vectorised, and a compiler
would move other work into the branches of a merge."""


def replace_lanes(procedure: Procedure) -> None:
    loops = _Loops(procedure)
    procedure.statements = loops.gathered(procedure.statements)
    if loops.bodies:
        _LaneRewriter(procedure, loops.shared()).rewrite(loops.bodies)


class _Loops:
    """Gathers neighbouring statements on lanes into the `bodies` of loops."""

    def __init__(self, procedure: Procedure) -> None:
        self._procedure = procedure
        self.bodies: list[Suite] = []
        self._arrays: set[str] = set()
        self._done: Suite = []
        self._open: Suite = []
        self._used: set[str] = set()
        self._written: set[str] = set()

    def gathered(self, suite: Suite) -> Suite:
        outer, self._done = self._done, []
        for statement in suite:
            self._add(statement)
        self._close()
        done, self._done = self._done, outer
        return done

    def shared(self) -> set[str]:
        """The variables whose lanes must outlast a loop."""
        stored_in, shared = defaultdict[str, set[int]](set), set(self._arrays)
        for number, body in enumerate(self.bodies):
            for _, target, value in body:
                shared |= {name for name in _names(value) if number not in stored_in[name]}
                stored_in[next(_names(target))].add(number)
        variables = self._procedure.variables
        return {name for name in shared if name in variables and variables[name][0] in _LANE_KIND}

    def _add(self, statement: tuple[Any, ...]) -> None:
        if statement[0] == "store":
            self._store(statement[1], self._hoisted(statement[2], stored=True))
            return
        parts = [self._part(part) for part in statement]
        self._close()
        self._done.append(
            tuple(self.gathered(part) if isinstance(part, list) else part for part in parts)
        )

    def _part(self, part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(map(self._part, part))
        if isinstance(part, Scalar) and part.kind in _LANE_KIND:
            return self._array(self._hoisted(part))
        return self._hoisted(part)

    def _store(self, target: Any, value: Any) -> None:
        name = next(_names(target))
        if target.kind in _LANE_KIND:
            if self._open and _loop_kind(self._open[-1][2]) != _loop_kind(value):
                self._close()
            self._open.append(("store", target, value))
            self._used |= {*_names(target), *_names(value)}
            self._written.add(name)
            if len(self._open) == _MOST_STATEMENTS:
                self._close()
            return
        # A scalar statement moves ahead of the open loop, unless one depends on the other.
        if name in self._used or self._written & {*_names(target), *_names(value)}:
            self._close()
        self._done.append(("store", target, value))

    def _close(self) -> None:
        if self._open:
            self.bodies.append(self._open)
            self._done.append(("lanes", self._open))
        self._open, self._used, self._written = [], set(), set()

    def _hoisted(self, value: Any, stored: bool = False) -> Any:
        """The expression, with the parts that do not belong in its loop computed beforehand."""
        if not isinstance(value, Scalar) or value.operation in ("variable", "read"):
            return value
        operands = list(map(self._hoisted, value.operands))
        if value.operation in (any, all):
            return Scalar(value.operation, bool, self._array(operands[0]))
        if value.kind in _LANE_KIND and value.operation == "convert" and not is_plain(operands[0]):
            operands = [self._held(operands[0])]
        if value.kind in _LANE_KIND and value.operation in _SEPARATE:
            apart = Scalar(value.operation, Lanes, *map(self._operand, operands))
            return apart if stored else self._held(apart)
        return Scalar(value.operation, value.kind, *operands)

    def _operand(self, value: Any) -> Any:
        """The value in a form that takes no arithmetic, stored in a variable if need be."""
        ready = not isinstance(value, Scalar) or value.operation in ("read", "convert")
        return value if ready else self._held(value)

    def _held(self, value: Scalar) -> Scalar:
        if is_plain(value):
            return value
        self._store(variable := self._procedure.variable("part", value.kind), value)
        return variable

    def _array(self, value: Scalar) -> Scalar:
        """A variable that holds all the value's lanes as an array."""
        name = self._held(value).operands[0]
        self._arrays.add(name)
        return Scalar("variable", _LANE_KIND[value.kind], name)


class _LaneRewriter:
    """Rewrites each value in a loop's body as its entry in the current lane."""

    def __init__(self, procedure: Procedure, shared: set[str]) -> None:
        self._shared = shared
        for name, (kind, _) in procedure.variables.items():
            if kind in _LANE_KIND:
                procedure.variables[name] = _LANE_KIND[kind], WIDTH if name in shared else None
        procedure.variables[LANE.operands[0]] = int, None

    def rewrite(self, bodies: list[Suite]) -> None:
        for body in bodies:
            body[:] = [("store", *map(self._entry, statement[1:])) for statement in body]

    def _entry(self, value: Any) -> Any:
        if isinstance(value, View):
            return View(value.storage, binary(operator.add, value.offset, LANE), ())
        if not isinstance(value, Scalar) or value.kind not in _LANE_KIND:
            return value
        kind, first = _LANE_KIND[value.kind], value.operands[0]
        if value.operation == "variable" and first in self._shared:
            return View(Storage(first, kind), LANE, ())
        if value.operation == "convert":
            return first
        return Scalar(value.operation, kind, *map(self._entry, value.operands))


LANE = Scalar("variable", int, "lane")


def _loop_kind(value: Scalar) -> Any:
    return value.operation if value.operation in _SEPARATE else None


def _names(value: Any) -> Iterator[str]:
    """The names of the variables and arrays in a value. A view's storage comes first."""
    if isinstance(value, View):
        yield value.storage.name
        yield from _names(value.offset)
    elif isinstance(value, Scalar) and value.operation == "variable":
        yield value.operands[0]
    elif isinstance(value, Scalar):
        for operand in value.operands:
            yield from _names(operand)
