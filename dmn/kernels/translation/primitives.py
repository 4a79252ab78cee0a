"""Translations of the functions that have no Python source: blocks, lanes and mathematics."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import types

from dmn.kernels.blocks import OPEN, call, rows, scratch, split, tail
from dmn.kernels.lanes import Lanes, Mask, all_lanes, any_lane, lanes, mask, where, zero
from dmn.kernels.translation.procedure import ConstantArrays, Procedure
from dmn.kernels.translation.values import Scalar, View, applied, converted, kind_of, merge, widest

_NUMBA_TYPES = {bool: types.bool_, int: types.intp, float: types.float64, Lanes: lanes, Mask: mask}
_KINDS = {numba_type: kind for kind, numba_type in _NUMBA_TYPES.items()}
_REAL_FUNCTIONS = math.sqrt, math.exp, math.log, math.log2, math.expm1


def primitives(procedure: Procedure, tables: ConstantArrays) -> dict[Any, Callable[..., Any]]:
    def in_rows(memory: Any, like: Any, axes: Any) -> View:
        view = memory if isinstance(memory, View) else tables.view(memory)
        return View(view.storage, view.offset, (OPEN, *map(len, axes)), kind_of(like) is Lanes)

    def empty(shape: tuple[int, ...] | int) -> View:
        return procedure.array(float, shape if isinstance(shape, tuple) else (shape,))

    def zeros(shape: tuple[int, ...] | int) -> View:
        for i in range(math.prod((array := empty(shape)).shape)):
            procedure.write(array.moved(i, ()), 0.0)
        return array

    return {
        scratch: lambda like, axes: procedure.array(kind_of(like), tuple(map(len, axes))),
        np.empty: empty,
        np.zeros: zeros,
        rows: in_rows,
        tail: _tail,
        split: lambda view, n: (*(view.at((i,)).read() for i in range(n)), _tail(view, n)),
        call: procedure.call,
        where: lambda condition, *both: merge(condition, *map(_real, both)),
        zero: lambda width: 0.0 if len(width) == 1 else converted(0.0, Lanes),
        len: _length,
        math.pow: lambda *both: applied(math.pow, widest(*both, 0.0), *both),
        math.ceil: lambda value: converted(_of_real(math.ceil, value), int),
        any_lane: partial(_of_mask, any),
        all_lanes: partial(_of_mask, all),
        **{kind: partial(converted, kind=kind) for kind in (bool, int, np.float32, float)},
        **{function: partial(_of_numbers, function) for function in (abs, min, max)},
        **{function: partial(_of_real, function) for function in (*_REAL_FUNCTIONS, math.erf)},
        **{getattr(np, f.__name__): partial(_of_real, f) for f in _REAL_FUNCTIONS},
    }


def of_intrinsic(intrinsic: Any, *arguments: Any) -> Scalar:
    """Call a numba intrinsic that takes numbers and axes, and needs only LLVM's builder."""
    given = (arg if isinstance(arg, tuple) else _NUMBA_TYPES[kind_of(arg)] for arg in arguments)
    signature, emit = intrinsic.__wrapped__(None, *given)
    operands = (
        0 if isinstance(arg, tuple) else converted(arg, _KINDS[wanted])
        for arg, wanted in zip(arguments, signature.args, strict=True)
    )
    return Scalar("emit", _KINDS[signature.return_type], emit, *operands)


def _tail(view: View, start: Any) -> View:
    return view.moved(view.at((start,)).offset, (OPEN, *view.shape[1:]))


def _length(value: Any) -> Any:
    varying = isinstance(value, View) and isinstance(value.shape[0], Scalar)
    return value.shape[0] if varying else len(value)


def _real(value: Any) -> Any:
    return converted(value, widest(value, 0.0))


def _of_mask(reduction: Any, condition: Any) -> Any:
    return Scalar(reduction, bool, condition) if kind_of(condition) is Mask else condition


def _of_numbers(function: Callable[..., Any], *values: Any) -> Any:
    if not any(isinstance(value, Scalar) for value in values):
        return function(*values)
    return applied(function, widest(*values), *values)


def _of_real(function: Callable[[float], float], value: Any) -> Any:
    if isinstance(value, Scalar):
        return applied(function, widest(value, 0.0), value)
    return function(value)
