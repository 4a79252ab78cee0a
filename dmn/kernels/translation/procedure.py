"""The translator's output: constant tables, and a procedure's variables and statements.

A statement is a tuple, and a suite a list of them:

    ("store", variable or view, value)      ("call", law, arguments)
    ("if", condition, suite, otherwise)     ("repeat", suite)
    ("count", counter, (first, last, step), suite)
    ("break",)    ("continue",)    ("jump", label)    ("label", label)
"""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.lanes import WIDTH, Lanes, Mask
from dmn.kernels.translation.values import (
    Scalar,
    Storage,
    UntranslatableError,
    View,
    converted,
    is_plain,
    kind_of,
    widest,
)

Suite = list[tuple[Any, ...]]
Parameter = tuple[type, tuple[int, ...] | None]
"""The kind of an argument's entries, and its shape unless it is a number."""


class ConstantArrays:
    """The tables that kernels read. Equal ones are stored once."""

    def __init__(self) -> None:
        self.storages: dict[tuple[str, bytes], Storage] = {}

    def view(self, array: Array) -> View:
        values = np.ravel(array)
        key = values.dtype.str, values.tobytes()
        if key not in self.storages:
            kinds: dict[str, type] = {"?": bool, "f": np.float32, "d": float}
            name = f"table{len(self.storages) + 1}"
            self.storages[key] = Storage(name, kinds.get(values.dtype.char, int), values)
        return View(self.storages[key], 0, array.shape)


class Procedure:
    def __init__(self, name: str) -> None:
        self.name = name
        self.statements: Suite = []
        self.arguments: list[Any] = []
        self.variables: dict[str, tuple[type, int | None]] = {}
        """The kind of each, and the size of those that are arrays."""
        self.writes = 0
        """How many statements so far may change a block."""
        self._uses = Counter[str]()

    def emit(self, *statement: Any) -> None:
        self.statements.append(statement)

    @contextmanager
    def suite(self) -> Iterator[Suite]:
        """Collect the statements that are emitted inside the `with` block in a separate list."""
        outer, self.statements = self.statements, []
        yield self.statements
        self.statements = outer

    def label(self) -> int:
        self._uses[""] += 1
        return self._uses[""]

    def argument(self, name: str, kind: type, shape: tuple[Any, ...] | None = None) -> Any:
        scalar = Scalar("variable", kind, name, stable=True)
        storage = Storage(name, float if kind is Lanes else kind)
        self.arguments.append(scalar if shape is None else View(storage, 0, shape, kind is Lanes))
        return self.arguments[-1]

    def variable(self, hint: str, kind: type, stable: bool = False) -> Scalar:
        return Scalar("variable", kind, self._declare(hint, kind, None), stable=stable)

    def array(self, kind: type, shape: tuple[int, ...]) -> View:
        stored, width = (float, WIDTH) if kind is Lanes else (kind, 1)
        name = self._declare("block", stored, width * max(math.prod(shape), 1))
        return View(Storage(name, stored), 0, shape, kind is Lanes)

    def _declare(self, hint: str, kind: type, size: int | None) -> str:
        # Fortran ignores case, and the number keeps a name from clashing with a keyword.
        stem = hint.lower().strip("_") if hint.isascii() and hint.strip("_")[:1].isalpha() else "x"
        self._uses[stem] += 1
        name = f"{stem[:24]}_{self._uses[stem]}"
        self.variables[name] = kind, size
        return name

    def held(self, value: Any, hint: str, names: bool = True) -> Any:
        """A copy that later assignments cannot change. Unless `names`, a variable is not copied."""
        if isinstance(value, View):
            return value.moved(self.held(value.offset, hint, names), value.shape)
        if isinstance(value, tuple):
            return rebuilt(value, [self.held(part, hint, names) for part in value])
        if not isinstance(value, Scalar) or value.stable or (not names and is_plain(value)):
            return value
        copy = self.variable(hint, value.kind, stable=True)
        self.store(copy, value)
        return copy

    def slot(self, like: Any, hint: str) -> Any:
        """New variables that can hold a value of the same form as `like`."""
        if isinstance(like, View):
            return like.moved(self.variable(hint, int), like.shape)
        if isinstance(like, tuple):
            return rebuilt(like, [self.slot(part, hint) for part in like])
        return None if like is None else self.variable(hint, kind_of(like))

    def store(self, slot: Any, value: Any) -> None:
        if isinstance(slot, View):
            same = slot.storage is value.storage and slot.kind is value.kind
            if not same or slot.shape != value.shape:
                raise UntranslatableError("a name is given blocks of two kinds")
            self.store(slot.offset, value.offset)
        elif isinstance(slot, tuple):
            for target, part in zip(slot, value, strict=True):
                self.store(target, part)
        elif slot is not None:
            if slot.kind in (bool, Mask, int) and widest(slot, value) is not slot.kind:
                kind = slot.kind.__name__
                raise UntranslatableError(f"{slot.operands[0]} starts as {kind}, and changes")
            self.emit("store", slot, converted(value, slot.kind))

    def write(self, place: View, value: Any) -> None:
        """Store the value in the first entry of `place`."""
        self.writes += 1
        self.emit("store", place, converted(value, place.kind))

    def call(self, law: Any, arguments: tuple[Any, ...]) -> None:
        self.writes += 1
        self.emit("call", law, arguments)


def rebuilt(original: tuple[Any, ...], parts: list[Any]) -> tuple[Any, ...]:
    return getattr(type(original), "_make", tuple)(parts)
