"""Compiling kernels with numba, cached on disk."""

import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from dmn.base.disk.cache import cache_folder, keep, kept, writable_folder
from dmn.base.errors import InputError
from dmn.base.sources import PACKAGE, digest, source_digest
from dmn.kernels.pipelines import HELPER_COMPILER, KernelCompiler

# No "nnan" or "ninf": the solvers find failure by testing for NaN.
FLAGS = ["contract", "nsz"]
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": set(FLAGS)}
_INLINED = OPTIONS | {
    "forceinline": True,
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": HELPER_COMPILER,
}
_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Cache(NullCache):
    """In a folder named after all the source that the function can call.

    numba's own notices a change only in a kernel's own file, numbers its files without a lock, and
    does not check them. It also imports all that it needs to compile, a quarter of a short run.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        found = kept(self._entry(signature))
        # The names of two types may be the same.
        if found and found[0] == signature:
            return CompileResult._rebuild(context, *found[1])
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            keep(self._entry(signature), dumps((signature, result._reduce())))

    def _entry(self, signature: Any) -> Path:
        own = self._function
        enclosed = dumps([cell.cell_contents for cell in own.__closure__ or ()]).hex()
        key = own.__module__, own.__code__.co_firstlineno, enclosed, repr(signature)
        return folder_for(own) / f"{own.__name__}-{digest(key)}.nbc"


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel on its first call."""
    kernel = numba.njit(nogil=True, pipeline_class=KernelCompiler, **OPTIONS)(function)
    kernel._cache = _Cache(function)
    return kernel


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile it now, to be called by its `address`."""
    result = CFunc(
        function, (signature.args, signature.return_type), {}, dict(OPTIONS), KernelCompiler
    )
    result._cache = _Cache(function)
    result.compile()
    return result


def called(function: Callable[..., Any]) -> Any:
    """Compile a helper that is too large to be `inlined` wherever it is used."""
    return numba.njit(**_INLINED | {"forceinline": False})(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper of kernels into its callers. It cannot allocate arrays.

    Without reference counting, passing arrays and taking their rows costs nothing.
    """
    return numba.njit(**_INLINED)(function)


def shared(function: _Function) -> _Function:
    """Let kernels call a function that Python calls too, as it is."""
    options = {"no_cfunc_wrapper": True, "pipeline_class": HELPER_COMPILER}
    numba.extending.register_jitable(**options)(function)
    return function


def method(interface: Callable[..., Any]) -> Any:
    """Let kernels call the method of this name that their first argument, a NamedTuple, has.

    If it has none, the function itself serves. The choice is made in compiling, and inlined.
    """

    def choose(owner: Any, *_: Any) -> Any:
        return getattr(owner.instance_class, interface.__name__, interface)

    numba.extending.overload(interface, jit_options=_INLINED, strict=False)(choose)
    vars(interface)["is_method"] = True
    return interface


def folder_for(function: Callable[..., Any]) -> Path:
    """Where its compiled code is kept."""
    return _cache_root(numba.config.CACHE_DIR) / _target() / _cache_key(function.__module__)


@cache
def _target() -> str:
    """Unlike machines may share a home directory, so each processor has a folder."""
    triple, processor, features = cpu_target.target_context.codegen().magic_tuple()
    compiler = numba.__version__, sys.version, int(numba.config.OPT), numba.config.BOUNDSCHECK
    return f"{processor}-{digest([triple, features, compiler])}"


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
