"""Write docs/api.md from the public names' docstrings. A test keeps the two alike."""

import ast
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "api.md"
MODULES = ("dmn", "rve", "rve.structure")
HEAD = """# Python API

[Commands](commands.md) says which function is behind each command.
`python scripts/api_reference.py` writes this page from the docstrings.
"""


def page() -> str:
    parts = [HEAD]
    for name in MODULES:
        parts.append(f"## {name}\n")
        for title, member in _public(import_module(name)):
            parts += [f"### {name}.{title}\n", *_described(title, member)]
    return "\n".join(parts)


def _public(module: Any) -> list[tuple[str, Any]]:
    defined = (name for name, value in vars(module).items() if inspect.getmodule(value) is module)
    names = sorted(getattr(module, "__all__", None) or defined, key=str.lower)
    return [(name, getattr(module, name)) for name in names if name[0] != "_"]


def _described(name: str, member: Any) -> Iterator[str]:
    if not inspect.isclass(member):
        yield f"`{name}({_arguments(member)})`\n"
        yield from _prose(member.__doc__)
        return
    if fields := getattr(member, "model_fields", None):
        yield f"`{name}({', '.join(f'{field}=…' for field in fields)})`\n"
    elif hasattr(member, "__dataclass_fields__") or hasattr(member, "_fields"):
        yield f"`{name}({', '.join(inspect.signature(member).parameters)})`\n"
    elif inspect.isfunction(member.__init__):
        yield f"`{name}({_arguments(member.__init__)})`\n"
    yield from _prose(vars(member)["__doc__"])
    members = dict(_members(member))
    if rows := [f"| `{name}` | {summary} |" for name, summary in members.items() if summary]:
        yield "\n".join(["| Member | Is or does |", "|---|---|", *rows]) + "\n"
    if plain := [f"`{name}`" for name, summary in members.items() if not summary]:
        yield f"It {'also ' * bool(rows)}has {', '.join(plain)}.\n"


def _members(kind: type) -> Iterator[tuple[str, str]]:
    """The members that the class defines itself. A law's members are listed under `Law`."""
    if any(base.__name__ == "Law" for base in kind.__mro__[1:]):
        return
    for name, item in dict(vars(kind)).items():
        function = item.func if isinstance(item, cached_property) else getattr(item, "fget", item)
        function = getattr(function, "__func__", function)
        if name[0] == "_" or name.startswith("model_") or not inspect.isfunction(function):
            continue
        called = "" if isinstance(item, property | cached_property) else f"({_arguments(function)})"
        summary = " ".join((inspect.getdoc(function) or "").split()).replace("|", r"\|")
        yield name + called, summary


def _arguments(function: Any) -> str:
    """The arguments as in the source, so that no release of Python or of a library changes them."""
    source = inspect.getsource(function)
    definition: Any = ast.parse(f"if 1:\n{source}" if source[0] == " " else source).body[0]
    arguments = (definition.body[0] if isinstance(definition, ast.If) else definition).args
    for node in ast.walk(arguments):
        if isinstance(node, ast.arg):
            node.annotation = None
    return re.sub(r"^(self|cls)(, /)?(, )?", "", ast.unparse(arguments))


def _prose(docstring: str | None) -> Iterator[str]:
    if docstring:
        yield inspect.cleandoc(docstring) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
