"""From blocks of tagged elements, as any mesh format gives them, to a cell."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.laws.elasticity.void import VOID
from rve.cells.cell import Cell
from rve.cells.meshes.elements import ELEMENTS, Element
from rve.cells.meshes.topology import facet_numbers
from rve.cells.readers.splitting import SPLIT_ONLY, collapsed, simplices
from rve.cells.saving import VOID_TAG

_SERENDIPITY = {"quad8": "quad9", "hexahedron20": "hexahedron27"}
_SOLIDS = ("tetra", "hexahedron", "wedge", "pyramid", "polyhedron")


def dimension(kind: str) -> int:
    """The dimension of one of meshio's element types. Points count as lines."""
    return 3 if kind.startswith(_SOLIDS) else 1 if kind.startswith(("vertex", "line")) else 2


class Block(NamedTuple):
    """Elements of one of meshio's types, with a label each, or None if they are untagged."""

    type: str
    elements: Array
    labels: Array | None
    axes: Array | None = None
    """(elements, 3, 3)"""


def tagged_cell(
    points: Array, blocks: list[Block], aliases: Mapping[str, str], **options: bool
) -> Cell:
    """Elements of a lower dimension are ignored. Mixed shapes are split into simplices."""
    blocks = [block for block in blocks if len(block.elements)]
    dim = max([2, *(dimension(block.type) for block in blocks)])
    blocks = [block for block in blocks if dimension(block.type) == dim]
    if unknown := {block.type for block in blocks} - {*ELEMENTS, *_SERENDIPITY, *SPLIT_ONLY}:
        raise InputError(
            f"has {min(unknown)} elements; use triangles, quadrilaterals, tetrahedra or hexahedra "
            "of the first or second order, or wedges or pyramids of the first"
        )
    if not blocks:
        raise InputError("has no surface or volume elements; put each phase in a physical group")
    if untagged := sum(len(block.elements) for block in blocks if block.labels is None):
        raise InputError(f"{untagged} elements are untagged; put each in its phase's group")
    if any(b.elements.min() < 0 or b.elements.max() >= len(points) for b in blocks):
        raise InputError("an element names a node that does not exist")
    by_kind = {block.type: [b for b in blocks if b.type == block.type] for block in blocks}
    tables = {kind: np.vstack([b.elements for b in same]) for kind, same in by_kind.items()}
    blocks = [block for same in by_kind.values() for block in same]
    labels = np.concatenate([np.asarray(block.labels) for block in blocks])
    shapes = {kind.rstrip("0123456789") for kind in tables}
    split = len(shapes) > 1 or shapes & set(SPLIT_ONLY) or any(map(collapsed, tables.values()))
    converted, start = [], 0
    for kind, elements in tables.items():
        origin, start = start + np.arange(len(elements)), start + len(elements)
        _check_single_membership(elements, labels[origin])
        if kind in _SERENDIPITY:
            kind = _SERENDIPITY[kind]
            points, elements = _with_middle_nodes(points, elements, ELEMENTS[kind])
        if split:
            kind, elements, parents = simplices(kind, elements, points)
            origin = origin[parents]
        converted.append((kind, elements, origin))
    kinds, all_elements, origins = zip(*converted, strict=True)
    if len(set(kinds)) > 1:
        raise InputError("mixes first- and second-order elements; use one order")
    origin, axes = np.concatenate(origins), None
    if any(block.axes is not None for block in blocks):
        given = [(np.eye(3) if b.axes is None else b.axes, len(b.elements)) for b in blocks]
        axes = np.vstack([np.broadcast_to(a, (count, 3, 3)) for a, count in given])[origin]
    values, phase = np.unique(labels[origin], return_inverse=True)
    phases = tuple(VOID if tag == VOID_TAG else str(tag) for tag in values.tolist())
    known = {name: label for name, label in aliases.items() if name and label in phases}
    elements = np.vstack(all_elements)
    return Cell(points, elements, kinds[0], phase, phases, known, axes=axes, **options)


def positions(numbers: Array, wanted: Array, what: str = "an element names node") -> Array:
    """The indices of `wanted` among a file's `numbers`. Of two equal numbers, the later holds."""
    order = np.argsort(numbers, kind="stable")
    if not np.all(present := np.isin(wanted, numbers)):
        raise InputError(f"{what} {wanted[~present].min()}, which does not exist")
    return order[np.searchsorted(numbers, wanted, "right", order) - 1]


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
