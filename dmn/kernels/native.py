"""Compiling kernels by our own translator, which is several times quicker than numba's front end.

numba's back end still optimises the code, and makes and loads the machine code.
"""

import contextlib
import ctypes
import pickle
from collections.abc import Callable, Iterator
from functools import cache, update_wrapper
from typing import Any

import llvmlite.binding
import numba
from numba._dispatcher import compute_fingerprint
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from dmn.base.disk.cache import read_entry, write_entry
from dmn.base.sources import digest
from dmn.kernels.jit import OPTIONS, compiled, folder_for
from dmn.kernels.pipelines import announce_compiling, without_gc
from dmn.kernels.translation.entries import for_c, for_python
from dmn.kernels.translation.procedure import Parameter
from dmn.kernels.translation.values import UntranslatableError

_ENTRY = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.py_func, self.dispatcher = function, compiled(function)
        self._entries: dict[bytes, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        types = compute_fingerprint(arguments)
        return (self._entries.get(types) or self._entry(types, arguments))(arguments)

    @global_compiler_lock
    def _entry(self, types: bytes, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        if types not in self._entries:
            self._entries[types] = self._translation(types, arguments) or self._by_numba
        return self._entries[types]

    def _translation(self, types: bytes, arguments: tuple[Any, ...]) -> Any:
        modules = [cls.__module__ for cls in _classes(arguments)]
        # The cache would not notice a change in another package's methods.
        if all(module.startswith("dmn.") for module in modules):
            with contextlib.suppress(UntranslatableError):
                return _ENTRY(_address(self.py_func, (types.hex(), modules), for_python, arguments))
        return None

    def _by_numba(self, arguments: tuple[Any, ...]) -> Any:
        return self.dispatcher(*arguments)


def translated(function: Callable[..., Any]) -> Any:
    """As `compiled`, for a kernel that only Python calls. What has no translation goes to numba.

    As in blocks, an index is not checked, and only a constant one may count from the end.
    """
    return _Kernel(function)


@global_compiler_lock
@cache
def translated_address(function: Callable[..., None], given: tuple[Parameter, ...]) -> int:
    """The address of the function, translated into a C function with these parameters."""
    return _address(function, [(kind.__name__, shape) for kind, shape in given], for_c, given)


@global_compiler_lock
@cache
def uncached_library(
    function: Callable[..., None], given: tuple[Parameter, ...]
) -> tuple[int, Any]:
    """As `translated_address`, but never from the disk; also the library that holds the code."""
    name = f"{function.__name__}_{id(function)}"
    library = cpu_target.target_context.codegen().create_library(name)
    for_c(module := library.create_ir_module(name), function, given)
    library.add_ir_module(module)
    return int(library.get_pointer_to_function(name)), library


@global_compiler_lock
def closure_address(function: Callable[..., None], signature: Any, key: object) -> int:
    """The address of a closure that numba compiles for C. `key` must identify all it encloses."""

    def fill(library: Any, name: str) -> None:
        announce_compiling()
        cfunc = numba.cfunc(signature, **OPTIONS)(function)
        # numba's symbols are unique only in this process, so they must not be seen from outside.
        module = llvmlite.binding.parse_assembly(cfunc.inspect_llvm())
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and not value.name.startswith("llvm."):
                value.linkage = "internal"
        entry = module.get_function(cfunc.native_name)
        entry.name, entry.linkage = name, "external"
        library.add_llvm_module(module)

    rtsys.initialize(cpu_target.target_context)
    return _cached_address(function, key, fill)


def _classes(value: Any) -> Iterator[type]:
    """The classes of the NamedTuples in `value`, whose methods a kernel may call."""
    if isinstance(value, tuple):
        yield from {type(value)} - {tuple}
        for item in value:
            yield from _classes(item)


def _address(function: Callable[..., Any], key: Any, write: Callable[..., None], given: Any) -> int:
    def fill(library: Any, name: str) -> None:
        write(module := library.create_ir_module(name), function, given)
        announce_compiling()
        library.add_ir_module(module)

    return _cached_address(function, key, fill)


def _cached_address(kernel: Callable[..., Any], key: Any, fill: Callable[[Any, str], None]) -> int:
    codegen, folder = cpu_target.target_context.codegen(), folder_for(kernel)
    name = f"{kernel.__name__}_{digest([folder.name, kernel.__qualname__, key])}"
    if found := read_entry(folder / name):
        return int(codegen.unserialize_library(found).get_pointer_to_function(name))
    library = codegen.create_library(name)
    library.enable_object_caching()
    with without_gc():
        fill(library, name)
    # Dynamic globals are addresses in this process, so code that has them cannot be cached.
    if not library.has_dynamic_globals:
        write_entry(folder / name, pickle.dumps(library.serialize_using_object_code()))
    return int(library.get_pointer_to_function(name))
