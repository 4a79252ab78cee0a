"""Compiling kernels with numba, cached on disk."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba

from dmn.base.errors import InputError
from dmn.base.files import cache_folder, writable_folder
from dmn.base.sources import PACKAGE, source_digest

# No "nnan" or "ninf": the solvers find failure by testing for NaN.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}
_INLINED = OPTIONS | {
    "forceinline": True,
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel on its first call."""
    with fresh_cache(function):
        return numba.njit(cache=True, nogil=True, **OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper of kernels into its callers. It cannot allocate arrays.

    Without reference counting, passing arrays and taking their rows costs nothing.
    """
    return numba.njit(**_INLINED)(function)


def method(interface: Callable[..., Any]) -> Any:
    """Let kernels call the method of this name that their first argument, a NamedTuple, has.

    The choice is made in compiling, and the method is inlined.
    """

    def choose(owner: Any, *_: Any) -> Any:
        return getattr(owner.instance_class, interface.__name__)

    numba.extending.overload(interface, jit_options=_INLINED, strict=False)(choose)
    return interface


@contextmanager
def fresh_cache(function: Callable[..., Any]) -> Iterator[None]:
    """Cache what is decorated inside in a folder named after all the source that it can call.

    numba itself notices a change only in a kernel's own file, not in its helpers' files.
    """
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_root(configured) / _cache_key(function.__module__))
    try:
        yield
    finally:
        numba.config.CACHE_DIR = configured


def _cache_root(configured: str) -> Path:
    """Where the user's folder cannot be written, the package's own serves, if that can."""
    try:
        return (
            writable_folder(Path(configured), "NUMBA_CACHE_DIR") if configured else cache_folder()
        )
    except InputError:
        if not os.access(PACKAGE, os.W_OK):
            raise
        return PACKAGE / "__pycache__"


@cache
def _cache_key(module_name: str) -> str:
    return f"{_all_kernels()}-{source_digest([Path(str(sys.modules[module_name].__file__))])}"


@cache
def _all_kernels() -> str:
    """The solver calls a model's kernels without importing them, so every model's count."""
    return source_digest(PACKAGE.glob("**/kernels/*.py"))
