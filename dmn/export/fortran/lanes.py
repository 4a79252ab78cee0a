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

_ENTRY: dict[type, type] = {Lanes: float, Mask: bool}
_LONGEST = 48
"""Statements in a loop. Compilers give up on one with too many places in memory."""
_APART = "merge", math.exp, math.expm1, math.log, math.log2, math.pow
"""These have loops of their own. A library's function is not vectorised, and a compiler would
move other work into the branches of a choice."""


def replace_lanes(procedure: Procedure) -> None:
    loops = _Loops(procedure)
    procedure.statements = loops.gathered(procedure.statements)
    if loops.bodies:
        _Spelling(procedure, loops.shared()).rewrite(loops.bodies)


class _Loops:
    """It gathers the statements on lanes into the `bodies` of loops, which are yet to be closed."""

    def __init__(self, procedure: Procedure) -> None:
        self._procedure = procedure
        self.bodies: list[Suite] = []
        self._whole: set[str] = set()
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
        homes, shared = defaultdict[str, set[int]](set), set(self._whole)
        for number, body in enumerate(self.bodies):
            for _, target, value in body:
                shared |= {name for name in _names(value) if number not in homes[name]}
                homes[next(_names(target))].add(number)
        variables = self._procedure.variables
        return {name for name in shared if name in variables and variables[name][0] in _ENTRY}

    def _add(self, statement: tuple[Any, ...]) -> None:
        if statement[0] == "store":
            self._store(statement[1], self._simple(statement[2], stored=True))
            return
        parts = [self._part(own) for own in statement]
        self._close()
        self._done.append(
            tuple(self.gathered(own) if isinstance(own, list) else own for own in parts)
        )

    def _part(self, part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(map(self._part, part))
        if isinstance(part, Scalar) and part.kind in _ENTRY:
            return self._array(self._simple(part))
        return self._simple(part)

    def _store(self, target: Any, value: Any) -> None:
        name = next(_names(target))
        if target.kind in _ENTRY:
            if self._open and _sort(self._open[-1][2]) != _sort(value):
                self._close()
            self._open.append(("store", target, value))
            self._used |= {*_names(target), *_names(value)}
            self._written.add(name)
            if len(self._open) == _LONGEST:
                self._close()
            return
        # One number is worked out ahead of the open loop, if that changes nothing.
        if name in self._used or self._written & {*_names(target), *_names(value)}:
            self._close()
        self._done.append(("store", target, value))

    def _close(self) -> None:
        if self._open:
            self.bodies.append(self._open)
            self._done.append(("lanes", self._open))
        self._open, self._used, self._written = [], set(), set()

    def _simple(self, value: Any, stored: bool = False) -> Any:
        """With what does not belong in a loop over the lanes worked out beforehand."""
        if not isinstance(value, Scalar) or value.operation in ("variable", "read"):
            return value
        operands = list(map(self._simple, value.operands))
        if value.operation in (any, all):
            return Scalar(value.operation, bool, self._array(operands[0]))
        if value.kind in _ENTRY and value.operation == "convert" and not is_plain(operands[0]):
            operands = [self._held(operands[0])]
        if value.kind in _ENTRY and value.operation in _APART:
            apart = Scalar(value.operation, Lanes, *map(self._ready, operands))
            return apart if stored else self._held(apart)
        return Scalar(value.operation, value.kind, *operands)

    def _ready(self, value: Any) -> Any:
        """As something that takes no arithmetic."""
        ready = not isinstance(value, Scalar) or value.operation in ("read", "convert")
        return value if ready else self._held(value)

    def _held(self, value: Scalar) -> Scalar:
        if is_plain(value):
            return value
        self._store(variable := self._procedure.variable("part", value.kind), value)
        return variable

    def _array(self, value: Scalar) -> Scalar:
        """All its lanes, by name."""
        name = self._held(value).operands[0]
        self._whole.add(name)
        return Scalar("variable", _ENTRY[value.kind], name)


class _Spelling:
    """Each value in a loop's body, as that of the lane at hand."""

    def __init__(self, procedure: Procedure, shared: set[str]) -> None:
        self._shared = shared
        for name, (kind, _) in procedure.variables.items():
            if kind in _ENTRY:
                procedure.variables[name] = _ENTRY[kind], WIDTH if name in shared else None
        procedure.variables[LANE.operands[0]] = int, None

    def rewrite(self, bodies: list[Suite]) -> None:
        for body in bodies:
            body[:] = [("store", *map(self._entry, own[1:])) for own in body]

    def _entry(self, value: Any) -> Any:
        if isinstance(value, View):
            return View(value.storage, binary(operator.add, value.offset, LANE), ())
        if not isinstance(value, Scalar) or value.kind not in _ENTRY:
            return value
        kind, first = _ENTRY[value.kind], value.operands[0]
        if value.operation == "variable" and first in self._shared:
            return View(Storage(first, kind), LANE, ())
        if value.operation == "convert":
            return first
        return Scalar(value.operation, kind, *map(self._entry, value.operands))


LANE = Scalar("variable", int, "lane")


def _sort(value: Scalar) -> Any:
    return value.operation if value.operation in _APART else None


def _names(value: Any) -> Iterator[str]:
    """Of the variables and arrays in it, its own first."""
    if isinstance(value, View):
        yield value.storage.name
        yield from _names(value.offset)
    elif isinstance(value, Scalar) and value.operation == "variable":
        yield value.operands[0]
    elif isinstance(value, Scalar):
        for own in value.operands:
            yield from _names(own)
