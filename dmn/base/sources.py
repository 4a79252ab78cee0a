"""Digests of settings and of source code, which tell when a stored result is out of date."""

import hashlib
import json
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"(?m)^ *from ((?:dmn|rve)\.[\w.]+) import")


def digest(content: object) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def source_digest(files: Iterable[Path]) -> str:
    """A short hash of the files and of every module of ours that they import, directly or not."""
    waiting, digests = list(files), {}
    while waiting:
        if (file := waiting.pop()) not in digests:
            digests[file], imported = _read(file)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()[:16]


@cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    source = file.read_bytes()
    names = _IMPORT.findall(source)
    modules = (PACKAGE.parent.joinpath(*name.decode().split(".")) for name in names)
    files = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py") for path in modules)
    return hashlib.sha256(source).digest(), [file for file in files if file.is_file()]
