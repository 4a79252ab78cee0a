"""Compiling kernels by our own translator, which is several times quicker than numba's front end.

numba's back end still optimises the code, and makes and loads the machine code.
"""

import contextlib
import ctypes
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any

import numba
from numba._dispatcher import compute_fingerprint
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from dmn.base.sources import digest
from dmn.kernels.jit import compiled, folder_for
from dmn.kernels.pipelines import announce, uncollected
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
        modules = [own.__module__ for own in _classes(arguments)]
        # The cache would not notice a change in another package's methods.
        if all(own.startswith("dmn.") for own in modules):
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
    """Of a C function."""
    return _address(function, [(kind.__name__, shape) for kind, shape in given], for_c, given)


def _classes(value: Any) -> Iterator[type]:
    """The NamedTuples in it, whose methods a kernel may call."""
    if isinstance(value, tuple):
        yield from {type(value)} - {tuple}
        for own in value:
            yield from _classes(own)


def _address(function: Callable[..., Any], key: Any, write: Callable[..., None], given: Any) -> int:
    codegen = cpu_target.target_context.codegen()
    folder = folder_for(function)
    target = codegen.magic_tuple(), numba.__version__, sys.version, int(numba.config.OPT)
    name = f"{function.__name__}_{digest([folder.name, function.__qualname__, key, target])}"
    if kept := _kept(folder / name):
        return int(codegen.unserialize_library(kept).get_pointer_to_function(name))
    library = codegen.create_library(name)
    library.enable_object_caching()
    with uncollected():
        write(module := library.create_ir_module(name), function, given)
        announce()
        library.add_ir_module(module)
    _keep(folder / name, pickle.dumps(library.serialize_using_object_code()))
    return int(library.get_pointer_to_function(name))


def _kept(path: Path) -> Any:
    with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
        return pickle.loads(path.read_bytes())


def _keep(path: Path, content: bytes) -> None:
    """Whole or not at all, as ranks on several machines may write and read it at once."""
    temporary = path.with_suffix(f".{uuid.uuid4().hex}")
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(content)
        temporary.replace(path)
