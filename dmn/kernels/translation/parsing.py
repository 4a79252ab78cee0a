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
    """The function's syntax tree, and the names that it assigns more than once."""
    code = function.__code__
    definitions, codes = _read(code.co_filename)
    # An edit since the import would be cached under the digest of the earlier source.
    edited = function.__module__.startswith("dmn.") and code not in codes
    if edited or not (definition := definitions.get(code.co_firstlineno)):
        raise UntranslatableError(
            f"the source of {function.__name__} cannot be read, or has changed"
        )
    counts = Counter(argument.arg for argument in definition.args.args)
    for node in ast.walk(definition):
        match node:
            case ast.Name(name, ast.Store()):
                counts[name] += 1
            case ast.For(target):
                counts.subtract(part.id for part in ast.walk(target) if isinstance(part, ast.Name))
    return definition, {name for name, count in counts.items() if count > 1}


@cache
def has_jump(statement: ast.stmt) -> bool:
    return any(isinstance(node, ast.Break | ast.Continue) for node in ast.walk(statement))


@cache
def _read(file: str) -> tuple[dict[int, ast.FunctionDef], set[CodeType]]:
    """The file's functions by their first lines, and the code objects that Python makes of them."""
    try:
        tree = ast.parse("".join(linecache.getlines(file)))
        codes = set(_code_objects(compile(tree, file, "exec", dont_inherit=True)))
    except SyntaxError:
        return {}, set()
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    return {_first_line(node): node for node in functions}, codes


def _first_line(function: ast.FunctionDef) -> int:
    return function.decorator_list[0].lineno if function.decorator_list else function.lineno


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)
