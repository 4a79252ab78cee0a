"""Tidying a mesh's nodes, and checking that its elements make one valid body."""

import warnings

import numpy as np
import scipy

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.meshes.elements import jacobians, node_order, quadrature, signed_volumes
from rve.cells.meshes.mesh import TOLERANCE, Mesh, check_size, defect, format_point
from rve.cells.meshes.topology import components, facet_numbers, facet_senses, regions

_LARGEST_COORDINATE = 1e60
"""Volumes and their squares must not overflow."""


def tidied(mesh: Mesh) -> tuple[Array, Array]:
    """Drop unused nodes, merge coincident ones, and reorient inverted elements."""
    check_size(len(mesh.elements))
    if not len(mesh.elements):
        raise InputError("there are no elements")
    if mesh.elements.min() < 0 or mesh.elements.max() >= len(mesh.points):
        raise InputError("an element names a node that does not exist")
    points, elements = _without_unused_nodes(mesh.points.astype(float), mesh.elements)
    if not (np.abs(points) < _LARGEST_COORDINATE).all():
        raise InputError("a node's coordinates are NaN or infinite")
    element = mesh.element
    if points.shape[1] < element.dim:
        raise InputError(
            f"the nodes of {mesh.element_type} elements need {element.dim} coordinates"
        )
    if points.shape[1] > element.dim and np.ptp(points[:, 2]) > 1e-6 * np.ptp(points[:, :2]):
        raise InputError("the mesh must lie in a plane of constant z")
    points, elements = _merged(points[:, : element.dim], elements)
    inverted = signed_volumes(element, points[elements]) < 0
    mirror_order = node_order(element, element.reference_nodes[:, ::-1])
    elements[inverted] = elements[inverted][:, mirror_order]
    return points, elements


def _without_unused_nodes(points: Array, elements: Array) -> tuple[Array, Array]:
    used, renumbered = np.unique(elements, return_inverse=True)
    return points[used], renumbered.reshape(elements.shape)


def _merged(points: Array, elements: Array) -> tuple[Array, Array]:
    edges = np.linalg.norm(points[elements[:, 0]] - points[elements[:, 1]], axis=1)
    if not edges.any():
        return points, elements
    reach = min(TOLERANCE * np.ptp(points, axis=0).max(), 0.01 * np.median(edges[edges > 0]))
    # Exact duplicates go first, because many equal points would give too many pairs.
    distinct, place = np.unique(points, axis=0, return_inverse=True)
    pairs = scipy.spatial.KDTree(distinct).query_pairs(reach, output_type="ndarray")
    group = components(pairs, len(distinct))[place.ravel()]
    first = np.unique(group, return_index=True)[1][group]
    if not (duplicates := first != np.arange(len(points))).any():
        return points, elements
    warnings.warn(
        f"merged {duplicates.sum()} nodes with others in the same place, the first at "
        f"{format_point(points[duplicates][0])}, so the parts that touch there are bonded",
        stacklevel=2,
    )
    return _without_unused_nodes(points, first[elements])


def check_elements(mesh: Mesh) -> None:
    linear = mesh.element.of_order(1)
    corners = mesh.points[mesh.elements[:, : linear.corners]]
    size = np.sum(np.ptp(corners, axis=1) ** 2, axis=1) ** (mesh.dim / 2)
    bad = mesh.element_volumes <= 1e-13 * size
    for corner in linear.reference_nodes[: 1 if linear.simplex else None]:
        bad |= jacobians(linear, corners, corner) < -1e-9 * size
    # Neighbours run round their facet in opposite senses, unless one is folded over the other.
    facets = mesh.facets()
    directed = 2 * facet_numbers(facets) + facet_senses(facets)
    bad |= (np.bincount(directed.ravel())[directed] > 1).any(axis=1)
    if bad.any():
        raise defect(
            mesh,
            mesh.centres(bad),
            f"{bad.sum()} elements are inverted, flat or overlapping, the first near {{}}; "
            "mesh the cell again",
        )
    if mesh.element.order == 2:
        nodes, inner = mesh.points[mesh.elements], quadrature(mesh.element, 3)
        folded = np.any([jacobians(mesh.element, nodes, point) < 0 for point, _ in inner], axis=0)
        if folded.any():
            warnings.warn(
                f"{folded.sum()} curved elements are partly inside out, the first near "
                f"{format_point(mesh.centres(folded)[0])}, so the patch test holds only roughly; "
                "refine the mesh, or optimise its middle nodes",
                stacklevel=2,
            )
    if (filled := mesh.element_volumes.sum() / np.prod(mesh.upper - mesh.lower)) > 1.001:
        raise InputError(
            f"the elements fill their box {filled:.4g} times, so some parts overlap; cut each "
            "inclusion out of the matrix, and mesh them together"
        )


def check_middle_nodes(mesh: Mesh) -> None:
    """dolfinx would crash on neighbours that share an edge or a face, but not its middle node."""
    corners, middles = np.split(mesh.element.reference_nodes, [mesh.element.corners])
    around = (np.abs(middles[:, None] - corners) < 1).all(axis=2)
    if mesh.element.simplex:
        around = (2 * middles[:, None, None] == corners[:, None] + corners).all(axis=3).any(axis=2)
    for size in set(around.sum(axis=1).tolist()) - {len(corners)}:
        chosen = np.flatnonzero(around.sum(axis=1) == size)
        numbers = facet_numbers(mesh.elements[:, np.nonzero(around[chosen])[1].reshape(-1, size)])
        nodes = mesh.elements[:, len(corners) + chosen]
        agreed = np.empty(numbers.max() + 1, dtype=int)
        agreed[numbers] = nodes
        if (bad := agreed[numbers] != nodes).any():
            raise defect(
                mesh,
                mesh.points[nodes[bad]],
                "elements share corners, but not the node between them at {}; mesh them together",
            )


def check_connected(mesh: Mesh, numbers: Array, tied: Array) -> None:
    """`numbers` gives periodic images one node number. `tied` lists pairs of tied elements."""
    part = regions(facet_numbers(numbers[mesh.facets()]))
    part = components(part[tied], part.max() + 1)[part]
    if part.any():
        island = part == np.bincount(part).argmin()
        raise defect(
            mesh,
            mesh.centres(island),
            f"a loose island of {island.sum()} elements near {{}} shares no "
            f"{'edge' if mesh.dim == 2 else 'face'} with the rest; join it, or remove it",
        )
