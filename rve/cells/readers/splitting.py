"""Splitting elements of mixed shapes into triangles or tetrahedra that still fit each other."""

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.meshes.elements import ELEMENTS
from rve.cells.meshes.mesh import TOLERANCE

SPLIT_ONLY = {"wedge": [0, 1, 2, 2, 3, 4, 5, 5], "pyramid": [0, 1, 2, 3, 4, 4, 4, 4]}
"""Each shape is written as a hexahedron with repeated nodes."""
_HALVES = {"quad": [[0, 1, 2], [0, 2, 3]], "quad9": [[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]]}


def collapsed(elements: Array) -> bool:
    """Whether some elements name a node twice, as many programs write the smaller shapes."""
    return bool((_distinct(elements) < elements.shape[1]).any())


def simplices(kind: str, elements: Array, points: Array) -> tuple[str, Array, Array]:
    """Split into simplices. Return their type, their nodes, and the parent element of each."""
    parents = np.arange(len(elements))
    if kind in SPLIT_ONLY:
        kind, elements = "hexahedron", elements[:, SPLIT_ONLY[kind]]
    if ELEMENTS[kind].simplex:
        return kind, elements, parents
    if kind == "hexahedron":
        return "tetra", *_tetrahedra(elements, points)
    if kind not in _HALVES or (kind == "quad9" and collapsed(elements)):
        raise InputError(
            "has second-order elements that are collapsed, or mixes hexahedra with other shapes; "
            "use one shape, or the first order"
        )
    halves = np.concatenate(elements[:, _HALVES[kind]])
    valid = _distinct(halves) == halves.shape[1]
    return "triangle" if kind == "quad" else "triangle6", halves[valid], parents.repeat(2)[valid]


def _tetrahedra(elements: Array, points: Array) -> tuple[Array, Array]:
    """Cut each face from its first node, and join the halves to the element's first node.

    Nodes are ranked by position, so opposite faces of the cell are cut alike too.
    """
    used = points[np.unique(elements)]
    rounded = ((points - used.min(axis=0)) / (5 * TOLERANCE * np.ptp(used) or 1)).round()
    rank = np.argsort(np.lexsort(rounded.T))
    is_tetra = _distinct(elements) == 4
    ordered = np.sort(elements[is_tetra])
    tetrahedra = ordered[np.diff(ordered, prepend=-1) > 0].reshape(-1, 4)
    others = elements[~is_tetra]
    faces = others[:, ELEMENTS["hexahedron"].facets]
    corners = (rank[faces].argmin(axis=2)[..., None] + np.arange(4)) % 4
    halves = np.take_along_axis(faces, corners, 2)[..., _HALVES["quad"]].reshape(-1, 12, 3)
    apexes = np.take_along_axis(others, rank[others].argmin(axis=1)[:, None], 1)
    cones = np.dstack([halves, apexes.repeat(12, axis=1)]).reshape(-1, 4)
    valid = _distinct(cones) == 4
    parents = np.append(np.flatnonzero(is_tetra), np.flatnonzero(~is_tetra).repeat(12)[valid])
    if len(np.unique(parents)) < len(elements):
        raise InputError("some elements name too few different nodes to have a volume")
    return np.vstack([tetrahedra, cones[valid]]), parents


def _distinct(elements: Array) -> Array:
    return 1 + np.count_nonzero(np.diff(np.sort(elements)), axis=1)
