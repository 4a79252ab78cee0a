"""numba's compiler, made quicker for kernels and for their helpers."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from dmn.base.console import launcher_rank, note

_OVERRIDDEN = ("_optimize_final_module", "_finalize_final_module")


class KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        announce_compiling()
        with without_gc():
            return super().compile_extra(function)


@contextmanager
def without_gc() -> Iterator[None]:
    """Compiling makes millions of lasting objects, which the collector would keep scanning."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@cache
def announce_compiling() -> None:
    if launcher_rank() == 0:
        note("Compiling for this kind of problem, which only its first run needs")


class _LinkOnlyLibrary(JITCodeLibrary):
    """LLVM code that can be linked into a kernel, but not called from Python.

    numba would optimise each helper and make machine code of it, and then again in every caller.
    """

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _HelperCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _LinkOnlyLibrary(target.codegen(), "helper"), *others)


_CAN_OVERRIDE = all(hasattr(JITCodeLibrary, name) for name in _OVERRIDDEN)
HELPER_COMPILER = _HelperCompiler if _CAN_OVERRIDE else Compiler
"""numba's usual compiler is the fallback, for a release that lacks the overridden methods."""
