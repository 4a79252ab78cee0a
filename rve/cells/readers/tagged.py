"""From blocks of tagged elements, as any mesh format gives them, to a cell."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.notation import Array
from rve.cells.cell import Cell
from rve.cells.elements import ELEMENTS, Element
from rve.cells.topology import facet_numbers

_QUAD_HALVES = {"quad": [[0, 1, 2], [0, 2, 3]], "quad9": [[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]]}
_SERENDIPITY = {"quad8": "quad9", "hexahedron20": "hexahedron27"}
_SOLIDS = ("tetra", "hexahedron", "wedge", "pyramid", "polyhedron")


def dimension(kind: str) -> int:
    """Of one of meshio's element types; points count as lines."""
    return 3 if kind.startswith(_SOLIDS) else 1 if kind.startswith(("vertex", "line")) else 2


class Block(NamedTuple):
    """Elements of one of meshio's types, with a label each, or None if they are untagged."""

    type: str
    elements: Array
    labels: Array | None


def tagged_cell(points: Array, blocks: list[Block], aliases: Mapping[str, str]) -> Cell:
    """Elements of a lower dimension are ignored. Among triangles, quadrilaterals are split."""
    dim = max([2, *(dimension(block.type) for block in blocks)])
    blocks = [block for block in blocks if dimension(block.type) == dim]
    if unknown := {block.type for block in blocks} - {*ELEMENTS, *_SERENDIPITY}:
        raise InputError(
            f"has {min(unknown)} elements; use triangles, quadrilaterals, tetrahedra or hexahedra "
            "of the first or second order"
        )
    if not blocks:
        raise InputError("has no surface or volume elements; put each phase in a physical group")
    if untagged := sum(len(block.elements) for block in blocks if block.labels is None):
        raise InputError(f"{untagged} elements are untagged; put each in its phase's group")
    with_triangles = any(block.type.startswith("triangle") for block in blocks)
    converted = []
    for kind in dict.fromkeys(block.type for block in blocks):
        elements = np.vstack([block.elements for block in blocks if block.type == kind])
        labels = np.concatenate([np.asarray(own.labels) for own in blocks if own.type == kind])
        if kind in _SERENDIPITY:
            kind = _SERENDIPITY[kind]
            points, elements = _with_middle_nodes(points, elements, ELEMENTS[kind])
        if with_triangles and kind in _QUAD_HALVES:
            elements, labels = np.concatenate(elements[:, _QUAD_HALVES[kind]]), labels.repeat(2)
            kind = "triangle" if kind == "quad" else "triangle6"
        converted.append((kind, elements, labels))
    kinds, all_elements, all_labels = zip(*converted, strict=True)
    if len(set(kinds)) > 1:
        if len({ELEMENTS[kind].shape for kind in kinds}) > 1:
            raise InputError("mixes tetrahedra and hexahedra; use one of the two")
        raise InputError("mixes first- and second-order elements; use one order")
    elements, labels = np.vstack(all_elements), np.concatenate(all_labels)
    _check_single_membership(elements, labels)
    values, phase = np.unique(labels, return_inverse=True)
    phases = tuple(map(str, values.tolist()))
    known = {name: label for name, label in aliases.items() if label in phases}
    return Cell(points, elements, kinds[0], phase, phases, known)


def _with_middle_nodes(points: Array, elements: Array, full: Element) -> tuple[Array, Array]:
    """Add the nodes in the middle of faces and volumes, which serendipity elements lack."""
    given, added = np.split(2 * full.reference_nodes - 1, [elements.shape[1]])
    along = added[:, None] * given
    corner = (given != 0).all(axis=1)
    shapes = np.prod(np.where(given == 0, 1 - added[:, None] ** 2, (1 + along) / 2), axis=2)
    shapes *= np.where(corner, along.sum(axis=2) + 1 - full.dim, 1)
    numbers = np.arange(len(elements))[:, None]
    if full.dim == 3:
        # Neighbours share their faces' nodes, which come in the order of the facets.
        numbers = np.hstack([len(elements) + facet_numbers(elements[:, full.facets]), numbers])
    middles = np.empty((numbers.max() + 1, points.shape[1]))
    middles[numbers] = shapes @ points[elements]
    return np.vstack([points, middles]), np.hstack([elements, len(points) + numbers])


def _check_single_membership(elements: Array, labels: Array) -> None:
    _, same, counts = np.unique(np.sort(elements), axis=0, return_inverse=True, return_counts=True)
    if counts.max() > 1:
        groups = " and ".join(map(str, labels[same.ravel() == counts.argmax()]))
        raise InputError(
            f"{np.count_nonzero(counts > 1)} elements are in two groups, such as {groups}; "
            "each must be in one phase only"
        )
