"""The JSON file of a family."""

import json
import os
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictInt

from dmn.base.disk.files import PathLike, file_or_shipped
from dmn.base.errors import InputError, check_version
from dmn.base.physics import Array
from dmn.base.schema import Number, Record
from dmn.models.family.pattern import Pattern
from dmn.models.family.ranges import Ranges
from dmn.models.files import FAMILY_FORMAT, FAMILY_SUFFIX, Head, shipped_families, write_model

FORMAT, VERSION = FAMILY_FORMAT, 1
_LARGEST_EXPONENT = 300.0
"""Beyond this log weight, a weight could overflow."""


class _Leaf(Record):
    phase: str | StrictInt
    log_weight: list[Number]
    axis: list[tuple[Number, Number, Number]] | None = None


class _Laminate(Record):
    children: tuple[StrictInt, StrictInt]
    normal: list[list[Number]]


class _File(Head):
    ranges: Ranges
    filler: str | StrictInt
    terms: Annotated[list[Annotated[list[str], Field(max_length=4)]], Field(min_length=1)]
    mirrors: list[StrictInt]
    leaves: Annotated[list[_Leaf], Field(min_length=2)]
    laminates: list[_Laminate]


def family_file(path: PathLike) -> PathLike:
    """The file at `path` or, if there is none, that of the shipped family of that name."""
    name = path if os.path.lexists(path) else str(path).removesuffix(FAMILY_SUFFIX)
    return file_or_shipped(name if name in shipped_families() else path, shipped_families())


def write_family(family: Any, path: PathLike) -> None:
    pattern, phases = family.pattern, family.phases
    rows = zip(pattern.leaf_phase, pattern.log_weights.tolist(), strict=True)
    leaves = [{"phase": phases[k], "log_weight": row} for k, row in rows]
    for leaf, axis in zip(
        np.flatnonzero(pattern.filling), () if pattern.axes is None else pattern.axes, strict=False
    ):
        leaves[leaf]["axis"] = axis.tolist()
    laminates = zip(pattern.children.tolist(), pattern.normals.tolist(), strict=True)
    head = {"format": FORMAT, "version": VERSION, "dim": family.dim, "phases": phases}
    head |= {"ranges": family.ranges.stored(), "filler": phases[pattern.filler]}
    head |= {"terms": family.terms, "mirrors": pattern.mirrors}
    lists = {
        "leaves": [*map(json.dumps, leaves)],
        "laminates": [json.dumps({"children": pair, "normal": rows}) for pair, rows in laminates],
    }
    write_model(path, head, lists, family.meta)


def family_fields(table: dict[str, Any]) -> tuple[Any, ...]:
    """The arguments of `Family`, from a file's content."""
    check_version("family", table.get("version"), VERSION)
    content = _File(**table)
    dim, phases, count = content.dim, content.labels, len(content.terms)
    filler = content.phase_index(content.filler)
    leaf_phase = np.array([content.phase_index(leaf.phase) for leaf in content.leaves])
    weights = [leaf.log_weight for leaf in content.leaves]
    normals = [laminate.normal for laminate in content.laminates]
    normal_sizes = {len(normal) for by_term in normals for normal in by_term}
    if {*map(len, weights), *map(len, normals)} != {count} or normal_sizes != {dim}:
        raise InputError(
            f"each of the {count} terms needs a log weight, and a normal of {dim} entries"
        )
    if np.abs(weights).sum(axis=1).max() > _LARGEST_EXPONENT:
        raise InputError("a leaf's log weight is too large")
    if len(set(content.mirrors) & set(range(dim))) < len(content.mirrors):
        raise InputError(f"the mirrors must be different axes, from 0 to {dim - 1}")
    if content.ranges.orientation and (dim, len(content.mirrors)) != (3, 2):
        raise InputError("a family over the orientation is 3D, and has two mirrors")
    if not all(0 <= k < 2 * len(weights) - 2 for node in content.laminates for k in node.children):
        raise InputError("a laminate's child is not among the nodes")
    pattern = Pattern(
        leaf_phase,
        np.array(weights, dtype=float),
        np.array([laminate.children for laminate in content.laminates]),
        np.array(normals, dtype=float),
        tuple(content.mirrors),
        filler,
        _axes(content, leaf_phase == filler),
    )
    if len(normals) != len(weights) - 1 or pattern.filling.all() or not pattern.filling.any():
        raise InputError("L leaves, of the filler and of other phases, need L − 1 laminates")
    return phases, content.ranges, content.terms, pattern, content.meta or {}


def _axes(content: _File, filling: Array) -> Array | None:
    axes = [leaf.axis for leaf in content.leaves if leaf.axis is not None]
    if not axes:
        return None
    complete = np.array_equal([leaf.axis is not None for leaf in content.leaves], filling)
    if not (complete and content.ranges.orientation and {*map(len, axes)} == {len(content.terms)}):
        raise InputError(
            "only a family over the orientation has axes, and then for each term of each leaf of "
            "the filler"
        )
    return np.array(axes, dtype=float)
