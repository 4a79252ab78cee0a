"""The syntax trees of kernels."""

import ast
import linecache
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType
from typing import Any

from dmn.kernels.translation.values import UntranslatableError


@cache
def parsed(function: Callable[..., Any]) -> tuple[ast.FunctionDef, set[str]]:
    """Its definition, and the names that are assigned more than once."""
    code = function.__code__
    definitions, codes = _read(code.co_filename)
    # An edit since the import would be cached under the digest of the earlier source.
    edited = function.__module__.startswith("dmn.") and code not in codes
    if edited or not (definition := definitions.get(code.co_firstlineno)):
        raise UntranslatableError(
            f"the source of {function.__name__} cannot be read, or has changed"
        )
    counts = Counter(own.arg for own in definition.args.args)
    for node in ast.walk(definition):
        match node:
            case ast.Name(name, ast.Store()):
                counts[name] += 1
            case ast.For(target):
                counts.subtract(own.id for own in ast.walk(target) if isinstance(own, ast.Name))
    return definition, {name for name, count in counts.items() if count > 1}


@cache
def has_jump(statement: ast.stmt) -> bool:
    return any(isinstance(own, ast.Break | ast.Continue) for own in ast.walk(statement))


@cache
def _read(file: str) -> tuple[dict[int, ast.FunctionDef], set[CodeType]]:
    """Its functions by their first lines, and what Python compiles them to."""
    try:
        tree = ast.parse("".join(linecache.getlines(file)))
        codes = set(_nested(compile(tree, file, "exec", dont_inherit=True)))
    except SyntaxError:
        return {}, set()
    functions = (own for own in ast.walk(tree) if isinstance(own, ast.FunctionDef))
    return {_first_line(own): own for own in functions}, codes


def _first_line(function: ast.FunctionDef) -> int:
    return function.decorator_list[0].lineno if function.decorator_list else function.lineno


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for own in code.co_consts:
        if isinstance(own, CodeType):
            yield from _nested(own)
