"""What the kernels call that has no source of its own: blocks, lanes and mathematics.

The Fortran solves one problem at a time, so every number has one lane.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dmn.export.fortran.units import Procedure, Tables
from dmn.export.fortran.values import (
    Scalar,
    UntranslatableError,
    View,
    converted,
    intrinsic,
    kind_of,
    merge,
    spelt,
    widest,
)
from dmn.kernels.blocks import OPEN, call, rows, scratch, tail
from dmn.kernels.lanes import all_lanes, any_lane, where, zero


def keep_next_loop() -> None:
    """gfortran would unroll a short one first, and then fail to vectorise it."""


def unrolled(count: int) -> tuple[int, ...]:
    """A loop over a tuple is written out, which leaves the loop around it simple to vectorise."""
    return tuple(range(count))


def primitives(procedure: Procedure, tables: Tables) -> dict[Any, Callable[..., Any]]:
    def in_rows(memory: Any, like: Any, axes: Any) -> View:
        view = memory if isinstance(memory, View) else tables.view(memory)
        return View(view.storage, view.offset, (OPEN, *map(len, axes)))

    return {
        scratch: lambda like, axes: procedure.array(kind_of(like), tuple(map(len, axes))),
        rows: in_rows,
        tail: _tail,
        call: partial(call_law, procedure),
        where: lambda condition, *both: merge(condition, *(converted(own, float) for own in both)),
        any_lane: lambda condition: condition,
        all_lanes: lambda condition: condition,
        zero: _zero,
        len: len,
        unrolled: unrolled,
        keep_next_loop: lambda: procedure.emit("!GCC$ unroll 1"),
        math.pow: _power,
        **{kind: partial(converted, kind=kind) for kind in (bool, int, np.float32, float)},
        **{own: partial(_as_given, own) for own in (abs, min, max)},
        **{own: partial(_of_real, own) for own in (math.sqrt, math.exp, math.log, math.expm1)},
    }


def call_law(procedure: Procedure, number: Any, arguments: tuple[Any, ...]) -> None:
    given = (own.first if isinstance(own, View) else spelt(own) for own in arguments)
    procedure.emit(f"call law({spelt(number)}, {', '.join(given)})")


def _tail(view: View, start: Any) -> View:
    return View(view.storage, view.at((start,)).offset, (OPEN, *view.shape[1:]))


def _zero(lanes: tuple[int, ...]) -> float:
    if len(lanes) > 1:
        raise UntranslatableError("lanes have no translation")
    return 0.0


def _as_given(function: Callable[..., Any], *values: Any) -> Any:
    if not any(isinstance(own, Scalar) for own in values):
        return function(*values)
    return intrinsic(function.__name__, widest(*values), *values)


def _of_real(function: Callable[[float], float], value: Any) -> Any:
    if isinstance(value, Scalar):
        return intrinsic(function.__name__, float, value)
    return function(value)


def _power(base: Any, exponent: Any) -> Scalar:
    base, exponent = (spelt(converted(own, float)) for own in (base, exponent))
    return Scalar(f"(({base})**({exponent}))", float)
