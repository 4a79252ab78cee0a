"""A digest of all that numba compiles into a user's function, as the key for caching that code."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from dmn.base.sources import source_digest

_LIBRARIES = ("builtins", "cmath", "math", "numba", "numpy", "operator")
"""The contents of these packages are fixed by their versions."""
_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.generic, np.dtype, slice)


class _Unknown(Exception):
    """A value whose changes might go unnoticed."""


def compiled_identity(function: Callable[..., Any]) -> str | None:
    """A digest of the function's code and of all that it refers to, or None if that is unsure."""
    try:
        parts = [np.__version__, *_parts(function, (), set())]
    except _Unknown:
        return None
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _parts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[object]:
    """`names` are those that the referring code uses, and so may look up in a module."""
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    package = str(home).partition(".")[0]
    if isinstance(value, _PLAIN):
        yield repr(value), type(value).__name__
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield value.dtype.descr, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        for item in value:
            yield from _parts(item, names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _parts(value.co_consts, names, seen)
    elif package == "dmn" and not isinstance(value, ModuleType):
        yield value.__name__, source_digest([Path(str(sys.modules[home].__file__))])
    elif hasattr(value, "py_func"):
        yield repr(sorted(value.targetoptions.items())), repr(value.locals), value._can_compile
        yield [] if value._can_compile else repr(value.nopython_signatures)
        yield from _parts(value.py_func, names, seen)
    elif package in _LIBRARIES and hasattr(value, "__name__"):
        yield home, value.__name__
    elif isinstance(value, ModuleType | FunctionType):
        yield home, value.__name__
        if (value, names) not in seen:
            seen.add((value, names))
            yield from _referred(value, names, seen)
    else:
        raise _Unknown


def _referred(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[object]:
    if isinstance(value, ModuleType):
        scope = vars(value)
    else:
        scope, names, file = value.__globals__, _names(value.__code__), value.__code__.co_filename
        enclosed = tuple(cell.cell_contents for cell in value.__closure__ or ())
        yield from _parts((value.__code__, value.__defaults__, enclosed), names, seen)
        # The file may tell numba to compile something else in the function's place.
        yield Path(file).read_bytes() if Path(file).is_file() else None
    for name in names:
        if name in scope:
            yield name
            yield from _parts(scope[name], names, seen)


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return sum(inner, code.co_names)
