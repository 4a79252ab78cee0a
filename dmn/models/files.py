"""Finding and opening a network's JSON file, of any kind."""

import json
from collections.abc import Callable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from dmn.base.errors import InputError, blaming
from dmn.base.files import PathLike, read_json

_Kind = TypeVar("_Kind")


def shipped_networks() -> dict[str, Path]:
    """The trained networks that come with the package, by name."""
    return {path.stem: path for path in sorted(Path(str(files("dmn"))).glob("networks/*.json"))}


def read_model(path: PathLike, readers: Mapping[str, Callable[[dict[str, Any]], _Kind]]) -> _Kind:
    """Give the file, or else the shipped network of that name, to the reader of its `format`."""
    if not Path(path).is_file():
        path = shipped_networks().get(str(path), path)
    with blaming(path):
        content = read_json(path)
        kind = content.get("format") if isinstance(content, dict) else None
        if not isinstance(kind, str) or kind not in readers:
            known = " or ".join(map(json.dumps, readers))
            raise InputError(f'is not a network file, which has "format": {known}')
        return readers[kind](content)
