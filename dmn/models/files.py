"""Finding and opening a network's JSON file, of any kind."""

import json
from collections.abc import Callable, Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import Field, StrictInt, model_validator

from dmn.base.disk.files import PathLike, file_or_shipped, read_json, write_text
from dmn.base.errors import InputError, blaming, unknown_name
from dmn.base.physics import check_rotations, mechanics
from dmn.base.schema import NonNegative, Number, Record

_Kind = TypeVar("_Kind")
FAMILY_FORMAT = "dmn-family"
FAMILY_SUFFIX = "-family"
"""This suffix tells a shipped family from the tree of the same name."""


class Head(Record):
    """The entries that every kind of network file has."""

    format: str
    version: int
    dim: StrictInt
    phases: Annotated[list[str | StrictInt], Field(min_length=1)]
    meta: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        mechanics(self.dim)
        if len(set(self.labels)) < len(self.phases):
            raise InputError("'phases' names a phase twice")
        if not isinstance((self.meta or {}).get("aliases", {}), dict):
            raise InputError("meta.aliases must map names to phases")
        return self

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, self.phases))

    def phase_index(self, label: str | int) -> int:
        if str(label) not in self.labels:
            raise unknown_name("phase", label, self.labels)
        return self.labels.index(str(label))


class Point(Record):
    """A material point's entry."""

    phase: str | StrictInt
    weight: NonNegative
    rotation: list[list[Number]] | None = None

    def check(self, head: Head) -> None:
        head.phase_index(self.phase)
        if self.rotation is not None:
            square = all(len(row) == len(self.rotation) for row in self.rotation)
            check_rotations(np.array(self.rotation if square else []), head.dim)


def shipped_networks(coupled: bool = False) -> dict[str, Path]:
    """The trees that come with the package, by name; and the `coupled` networks too, if asked."""
    found = sorted(Path(str(files("dmn"))).glob("networks/*.json"))
    return {path.stem: path for path in found if coupled or not path.stem.endswith("-coupled")}


def shipped_families() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(str(files("dmn"))).glob("families/*.json"))}


def read_model(
    path: PathLike, readers: Mapping[str, Callable[[dict[str, Any]], _Kind]], refusal: str = ""
) -> _Kind:
    """Give the file, or else the shipped network of that name, to the reader of its `format`.

    `refusal`, if given, is the error message for a file of any other format.
    """
    networks, families = shipped_networks(coupled=True), shipped_families().items()
    family_files = {name + FAMILY_SUFFIX * (name in networks): file for name, file in families}
    path = file_or_shipped(path, networks | family_files)
    with blaming(path):
        content = read_json(path)
        kind = content.get("format") if isinstance(content, dict) else None
        if not isinstance(kind, str) or kind not in readers:
            known = " or ".join(map(json.dumps, readers))
            if refusal or kind == FAMILY_FORMAT:
                raise InputError(refusal or "is a family; take one network of it with `dmn select`")
            if isinstance(kind, str) and kind.startswith("dmn-"):
                raise InputError(
                    f"is a {json.dumps(kind)}, not a {known}; dmn.load_network reads every kind "
                    "that this release knows"
                )
            raise InputError(f'is not a network file, which has "format": {known}')
        return readers[kind](content)


def write_model(
    path: PathLike, head: dict[str, Any], lists: Mapping[str, Iterable[str]], meta: dict[str, Any]
) -> None:
    """Write the `head` on one line, and each entry of the `lists`, which is JSON, on its own."""
    parts = [json.dumps(head)[1:-1]]
    for name, entries in lists.items():
        parts.append(f'"{name}": [\n  ' + ",\n  ".join(entries) + "]")
    parts.append(f'"meta": {json.dumps(meta, allow_nan=False)}')
    write_text(path, "{" + ",\n ".join(parts) + "}\n")
