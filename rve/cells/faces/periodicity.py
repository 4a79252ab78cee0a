"""The opposite faces of a box: whether they match, and where they touch if they do not."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from dmn.base.physics import Array
from rve.cells.meshes.elements import jacobians, quadrature, shape_values
from rve.cells.meshes.locating import locate
from rve.cells.meshes.mesh import TOLERANCE, Mesh

_GAUSS_POINTS = {2: 8, 3: 5}


class Face(NamedTuple):
    """The free facets on one side of the box."""

    owners: Array
    nodes: Array


class SampledFace(NamedTuple):
    """A face's quadrature points (facets, q), and where they lie on the opposite face."""

    face: Face
    places: Array
    """(q, d − 1) in the reference facet."""
    weights: Array
    opposite: Array
    """The facet of the opposite face at each point, or −1 where that face has a hole."""
    opposite_places: Array


def on_side(mesh: Mesh, points: Array, axis: int, side: int) -> Array:
    end = (mesh.lower, mesh.upper)[side][axis]
    return np.abs(points[..., axis] - end) < TOLERANCE * (mesh.upper - mesh.lower)[axis]


def faces(mesh: Mesh, axis: int) -> list[Face]:
    """The lower and the upper face normal to `axis`."""
    owners, nodes = mesh.free_facets
    sides = (on_side(mesh, mesh.points, axis, side) for side in (0, 1))
    return [Face(owners[mask], nodes[mask]) for mask in (on[nodes].all(axis=1) for on in sides)]


def matches(mesh: Mesh, axis: int) -> bool:
    """Whether the two faces have the same nodes, and the same facets between them."""
    image = _images(mesh, mesh.points, axis)
    if image is None:
        return False
    low, high = (np.unique(np.sort(image[face.nodes]), axis=0) for face in faces(mesh, axis))
    return np.array_equal(low, high)


def periodic_numbers(mesh: Mesh, points: Array, axes: Iterable[int]) -> Array:
    """Number the points from zero. Periodic images along the matching `axes` share a number."""
    master = np.arange(len(points))
    for axis in axes:
        image = _images(mesh, points, axis, slack=2)
        assert image is not None
        master = image[master]
    return np.unique(master, return_inverse=True)[1]


def _images(mesh: Mesh, points: Array, axis: int, slack: int = 1) -> Array | None:
    """Each point's partner on the lower face, or itself; None if some have no partner."""
    low, high = (np.flatnonzero(on_side(mesh, points, axis, side)) for side in (0, 1))
    along = np.delete((points - mesh.lower) / (mesh.upper - mesh.lower), axis, axis=1)
    gaps, partner = scipy.spatial.KDTree(along[low]).query(along[high])
    one_to_one = len(low) == len(high) == len(np.unique(partner))
    if not one_to_one or gaps.max() > slack * TOLERANCE:
        return None
    image = np.arange(len(points))
    image[high] = low[partner]
    return image


def contact(mesh: Mesh, axis: int) -> list[SampledFace]:
    """Sample each of the two faces normal to `axis`, and locate its points on the other."""
    facet, both = mesh.element.facet, faces(mesh, axis)
    flat = [np.delete(mesh.points[face.nodes] - mesh.lower, axis, axis=2) for face in both]
    places, weights = map(np.array, zip(*quadrature(facet, _GAUSS_POINTS[mesh.dim]), strict=True))
    sampled = []
    for face, nodes, opposite_nodes in zip(both, flat, flat[::-1], strict=True):
        points = shape_values(facet, places) @ nodes
        sizes = np.abs([jacobians(facet, nodes, place) for place in places]).T
        opposite, there = locate(facet, opposite_nodes, points.reshape(-1, facet.dim))
        found = opposite.reshape(sizes.shape), there.reshape(points.shape)
        sampled.append(SampledFace(face, places, weights * sizes, *found))
    return sampled
