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

from dmn.base.disk.cache import cache_folder, read_entry, writable_folder, write_entry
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
    """A disk cache whose folder is named after all the source that the function can call.

    numba's cache notices a change only in a kernel's own file, numbers its files without a lock,
    and does not check them. It also imports the whole compiler, a quarter of a short run's time.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        found = read_entry(self._entry(signature))
        # Two types may have the same name, so the signatures themselves are compared.
        if found and found[0] == signature:
            return CompileResult._rebuild(context, *found[1])
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            write_entry(self._entry(signature), dumps((signature, result._reduce())))

    def _entry(self, signature: Any) -> Path:
        function = self._function
        enclosed = dumps([cell.cell_contents for cell in function.__closure__ or ()]).hex()
        key = function.__module__, function.__code__.co_firstlineno, enclosed, repr(signature)
        return folder_for(function) / f"{function.__name__}-{digest(key)}.nbc"


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel on its first call."""
    kernel = numba.njit(nogil=True, pipeline_class=KernelCompiler, **OPTIONS)(function)
    kernel._cache = _Cache(function)
    return kernel


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function at once, so that it can be called by its `address`."""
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
    """Let kernels call a function, which stays plain Python for all other callers."""
    options = {"no_cfunc_wrapper": True, "pipeline_class": HELPER_COMPILER}
    numba.extending.register_jitable(**options)(function)
    return function


def method(interface: Callable[..., Any]) -> Any:
    """Let kernels call the method of this name that their first argument, a NamedTuple, has.

    If it has none, `interface` is the default. The method is chosen at compile time, and inlined.
    """

    def choose(owner: Any, *_: Any) -> Any:
        return getattr(owner.instance_class, interface.__name__, interface)

    numba.extending.overload(interface, jit_options=_INLINED, strict=False)(choose)
    vars(interface)["is_method"] = True
    return interface


def folder_for(function: Callable[..., Any]) -> Path:
    """The folder that caches the function's compiled code."""
    return _cache_root(numba.config.CACHE_DIR) / _cpu_folder() / _cache_key(function.__module__)


@cache
def _cpu_folder() -> str:
    """Different machines may share a home directory, so each processor has a folder."""
    triple, processor, features = cpu_target.target_context.codegen().magic_tuple()
    compiler = numba.__version__, sys.version, int(numba.config.OPT), numba.config.BOUNDSCHECK
    return f"{processor}-{digest([triple, features, compiler])}"


def _cache_root(configured: str) -> Path:
    """The user's cache folder or, if that cannot be written, the package's `__pycache__`."""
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
    return f"{_kernels_digest()}-{source_digest([Path(str(sys.modules[module_name].__file__))])}"


@cache
def _kernels_digest() -> str:
    """A digest of every model's kernels, since the solver calls them without importing them."""
    return source_digest(PACKAGE.glob("**/kernels/*.py"))
