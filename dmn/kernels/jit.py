"""Compiling kernels with numba, cached on disk."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba

from dmn.files import cache_folder

# No "nnan" or "ninf": the solvers find failure by testing for NaN.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel on its first call."""
    with fresh_cache(function):
        return numba.njit(cache=True, nogil=True, **OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper of kernels into its callers. It cannot allocate arrays.

    Without reference counting, passing arrays and taking their rows costs nothing.
    """
    return numba.njit(
        forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS
    )(function)


@contextmanager
def fresh_cache(function: Callable[..., Any]) -> Iterator[None]:
    """Cache what is decorated inside in a folder named after all the source that it can call.

    numba itself notices a change only in a kernel's own file, not in its helpers' files.
    """
    configured = numba.config.CACHE_DIR
    root = Path(configured or cache_folder())
    numba.config.CACHE_DIR = str(root / _source_digest(function.__module__))
    try:
        yield
    finally:
        numba.config.CACHE_DIR = configured


@cache
def _source_digest(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(__file__).read_bytes() + Path(str(module.__file__)).read_bytes())
    helpers = (value for value in vars(module).values() if numba.extending.is_jitted(value))
    for name in sorted({helper.py_func.__module__ for helper in helpers} - {module_name}):
        digest.update(_source_digest(name).encode())
    return digest.hexdigest()[:16]
