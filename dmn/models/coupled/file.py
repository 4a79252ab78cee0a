"""The JSON file of a coupled network."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, check_version
from dmn.base.physics import mechanics
from dmn.base.schema import Number, Positive
from dmn.models.files import Head, Point, write_model

FORMAT, VERSION = "dmn-coupled-network", 1
_Entries = Annotated[list[dict[str, Any]], Field(min_length=1)]


class _Point(Point):
    weight: Positive
    gradients: list[list[Number]]
    pressures: list[Number] | None = None


class _File(Head):
    points: _Entries
    finite_points: _Entries | None = None
    remainder: list[Number] | None = None
    finite_remainder: list[Number] | None = None
    conduction: list[list[list[list[list[Number]]]]] | None = None


def write_coupled(network: Any, path: PathLike) -> None:
    head = {"format": FORMAT, "version": VERSION, "dim": network.dim, "phases": network.phases}
    lists = {"points": _point_lines(network)}
    for name, part in {"remainder": network, "finite_remainder": network.finite}.items():
        if part is not None and part.remainder is not None:
            head[name] = part.remainder.tolist()
    if network.finite is not None:
        lists["finite_points"] = _point_lines(network.finite)
    if network.conduction is not None:
        lists["conduction"] = map(json.dumps, network.conduction.tolist())
    write_model(path, head, lists, network.meta)


def _point_lines(network: Any) -> Iterator[str]:
    for point in range(network.points):
        entry = {"phase": network.phases[network.phase[point]], "weight": network.weights[point]}
        if network.rotations is not None:
            entry["rotation"] = network.rotations[point].tolist()
        entry["gradients"] = network.gradients[point].tolist()
        if network.pressures is not None:
            entry["pressures"] = network.pressures[point].tolist()
        yield json.dumps(entry, separators=(",", ":"))


def coupled_fields(table: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The arguments of `CoupledNetwork`, and those of its `finite` part."""
    check_version("coupled network", table.get("version"), VERSION)
    content = _File(**table)
    entries = content.finite_points
    finite = (
        _fields(content, entries, "finite_points", content.finite_remainder) if entries else None
    )
    try:
        moments = None if content.conduction is None else np.array(content.conduction, float)
    except ValueError:
        raise InputError("'conduction' has rows of different lengths") from None
    small = _fields(content, content.points, "points", content.remainder)
    return small | {"meta": content.meta or {}, "conduction": moments}, finite


def _fields(head: Head, entries: list[dict[str, Any]], name: str, remainder: Any) -> dict[str, Any]:
    points: list[_Point] = []
    for index, entry in enumerate(entries):
        with blaming(f"{name}[{index}]"):
            points.append(point := _Point(**entry))
            point.check(head)
            rows, modes = mechanics(head.dim, True).size, sum(map(len, points[0].gradients[:1]))
            if [*map(len, point.gradients)] != [modes] * rows:
                raise InputError(f"'gradients' must be {rows} rows, each with all {modes} modes")
            if np.array(point.pressures).shape != np.array(points[0].pressures).shape:
                raise InputError("every point must have as many 'pressures' as the first")
    rotations = [point.rotation or np.eye(head.dim) for point in points]
    return {
        "dim": head.dim,
        "phases": head.labels,
        "phase": [head.phase_index(point.phase) for point in points],
        "weights": [point.weight for point in points],
        "gradients": [point.gradients for point in points],
        "rotations": rotations if any(point.rotation for point in points) else None,
        "pressures": None if points[0].pressures is None else [point.pressures for point in points],
        "remainder": remainder,
    }
