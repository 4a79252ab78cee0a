"""From blocks of tagged elements, as any mesh format gives them, to a cell."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dmn.errors import InputError
from dmn.notation import Array
from rve.cell import Cell
from rve.elements import ELEMENTS

_QUAD_HALVES = {"quad": [[0, 1, 2], [0, 2, 3]], "quad9": [[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]]}


class Block(NamedTuple):
    """Elements of one of meshio's types, with a label each, or None if they are untagged."""

    type: str
    elements: Array
    labels: Array | None


def tagged_cell(points: Array, blocks: list[Block], aliases: Mapping[str, str]) -> Cell:
    """Points and lines are ignored. Among triangles, quadrilaterals are split."""
    blocks = [block for block in blocks if not block.type.startswith(("vertex", "line"))]
    if unknown := {block.type for block in blocks} - {*ELEMENTS, "quad8"}:
        raise InputError(
            f"has {min(unknown)} elements; cells are 2D, of triangles or quadrilaterals of the "
            "first or second order"
        )
    if not blocks:
        raise InputError("has no triangles or quadrilaterals; put each surface in a physical group")
    if untagged := sum(len(block.elements) for block in blocks if block.labels is None):
        raise InputError(f"{untagged} elements are untagged; put each in its phase's group")
    with_triangles = any(block.type.startswith("triangle") for block in blocks)
    converted = []
    for kind, elements, labels in blocks:
        labels = np.asarray(labels)
        if kind == "quad8":
            centres = points[elements].swapaxes(1, 2) @ np.repeat([-0.25, 0.5], 4)
            elements = np.column_stack([elements, len(points) + np.arange(len(elements))])
            kind, points = "quad9", np.vstack([points, centres])
        if with_triangles and kind in _QUAD_HALVES:
            elements, labels = np.concatenate(elements[:, _QUAD_HALVES[kind]]), labels.repeat(2)
            kind = "triangle" if kind == "quad" else "triangle6"
        converted.append((kind, elements, labels))
    kinds, all_elements, all_labels = zip(*converted, strict=True)
    if len(set(kinds)) > 1:
        raise InputError("mixes first- and second-order elements; use one order")
    elements, labels = np.vstack(all_elements), np.concatenate(all_labels)
    _check_single_membership(elements, labels)
    values, phase = np.unique(labels, return_inverse=True)
    phases = tuple(map(str, values.tolist()))
    known = {name: label for name, label in aliases.items() if label in phases}
    return Cell(points, elements, kinds[0], phase, phases, known)


def _check_single_membership(elements: Array, labels: Array) -> None:
    _, same, counts = np.unique(np.sort(elements), axis=0, return_inverse=True, return_counts=True)
    if counts.max() > 1:
        groups = " and ".join(map(str, labels[same.ravel() == counts.argmax()]))
        raise InputError(
            f"{np.count_nonzero(counts > 1)} elements are in two groups, such as {groups}; "
            "each must be in one phase only"
        )
