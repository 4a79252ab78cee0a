"""The JSON file of a coupled network."""

import json
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dmn.base.disk.files import PathLike, write_text
from dmn.base.errors import InputError, blaming, check_version
from dmn.base.physics import mechanics
from dmn.base.schema import Number, Positive
from dmn.models.files import Head, Point

FORMAT, VERSION = "dmn-coupled-network", 1
_Fields = tuple[int, tuple[str, ...], Any, Any, Any, Any]
_Entries = Annotated[list[dict[str, Any]], Field(min_length=1)]


class _Point(Point):
    weight: Positive
    gradients: list[list[Number]]


class _File(Head):
    points: _Entries
    finite_points: _Entries | None = None
    conduction: list[list[list[list[list[Number]]]]] | None = None


def write_coupled(network: Any, path: PathLike) -> None:
    head = {"format": FORMAT, "version": VERSION, "dim": network.dim, "phases": network.phases}
    parts = [json.dumps(head)[:-1]]
    for name, part in {"points": network, "finite_points": network.finite}.items():
        if part is not None:
            lines = ",\n  ".join(_line(part, point) for point in range(part.points))
            parts.append(f'"{name}": [\n  {lines}]')
    if network.conduction is not None:
        parts.append(f'"conduction": {json.dumps(network.conduction.tolist())}')
    parts.append(f'"meta": {json.dumps(network.meta, allow_nan=False)}}}\n')
    write_text(path, ",\n ".join(parts))


def _line(network: Any, point: int) -> str:
    entry = {"phase": network.phases[network.phase[point]], "weight": network.weights[point]}
    if network.rotations is not None:
        entry["rotation"] = network.rotations[point].tolist()
    entry["gradients"] = network.gradients[point].tolist()
    return json.dumps(entry, separators=(",", ":"))


def coupled_fields(table: dict[str, Any]) -> tuple[_Fields, _Fields | None, dict[str, Any], Any]:
    """The first arguments of `CoupledNetwork`, those of its `finite` part, and the last two."""
    check_version("coupled network", table.get("version"), VERSION)
    content = _File(**table)
    entries = content.finite_points
    finite = _fields(content, entries, "finite_points") if entries else None
    try:
        moments = None if content.conduction is None else np.array(content.conduction, float)
    except ValueError:
        raise InputError("'conduction' has rows of different lengths") from None
    return _fields(content, content.points, "points"), finite, content.meta or {}, moments


def _fields(head: Head, entries: list[dict[str, Any]], name: str) -> _Fields:
    points: list[_Point] = []
    for index, entry in enumerate(entries):
        with blaming(f"{name}[{index}]"):
            points.append(point := _Point(**entry))
            point.check(head)
            rows, modes = mechanics(head.dim, True).size, sum(map(len, points[0].gradients[:1]))
            if [*map(len, point.gradients)] != [modes] * rows:
                raise InputError(f"'gradients' must be {rows} rows, each with all {modes} modes")
    rotations = [point.rotation or np.eye(head.dim) for point in points]
    return (
        head.dim,
        head.labels,
        [head.labels.index(str(point.phase)) for point in points],
        [point.weight for point in points],
        [point.gradients for point in points],
        rotations if any(point.rotation for point in points) else None,
    )
