"""The opposite faces of a box: whether they match, and where they touch if they do not."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from dmn.base.physics import Array
from rve.cells.meshes.elements import jacobians, quadrature, shape_values
from rve.cells.meshes.locating import locate
from rve.cells.meshes.mesh import TOLERANCE, Mesh

_POINTS_ALONG = {2: 8, 3: 5}


class Face(NamedTuple):
    """The free facets on one side of the box."""

    owners: Array
    nodes: Array


class Sampled(NamedTuple):
    """A face's own quadrature points (facets, q), and where they lie on the opposite face."""

    face: Face
    places: Array
    """(q, d − 1) in the reference facet."""
    weights: Array
    opposite: Array
    """The facet there, or −1 in a hole."""
    opposite_places: Array


def on_side(points: Array, lower: Array, upper: Array, axis: int, side: int) -> Array:
    end = (lower, upper)[side][axis]
    return np.abs(points[..., axis] - end) < TOLERANCE * (upper - lower)[axis]


def faces(mesh: Mesh, axis: int) -> list[Face]:
    """The lower and the upper one."""
    owners, nodes = mesh.free_facets
    sides = (on_side(mesh.points, mesh.lower, mesh.upper, axis, side) for side in (0, 1))
    return [Face(owners[own], nodes[own]) for own in (on[nodes].all(axis=1) for on in sides)]


def matches(mesh: Mesh, axis: int) -> bool:
    """Whether the two faces have the same nodes, and the same facets between them."""
    image = _images(mesh.points, mesh.lower, mesh.upper, axis)
    if image is None:
        return False
    low, high = (np.unique(np.sort(image[own.nodes]), axis=0) for own in faces(mesh, axis))
    return np.array_equal(low, high)


def fold(points: Array, lower: Array, upper: Array, axes: Iterable[int]) -> Array:
    """Number the points from zero, giving one number to images along `axes`, which must match."""
    master = np.arange(len(points))
    for axis in axes:
        image = _images(points, lower, upper, axis, slack=2)
        assert image is not None
        master = image[master]
    return np.unique(master, return_inverse=True)[1]


def _images(points: Array, lower: Array, upper: Array, axis: int, slack: int = 1) -> Array | None:
    """Each point's partner on the lower face, or itself; None if some have no partner."""
    low, high = (np.flatnonzero(on_side(points, lower, upper, axis, side)) for side in (0, 1))
    along = np.delete((points - lower) / (upper - lower), axis, axis=1)
    gaps, partner = scipy.spatial.KDTree(along[low]).query(along[high])
    if (
        len(low) != len(np.unique(partner))
        or len(low) != len(high)
        or gaps.max() > slack * TOLERANCE
    ):
        return None
    image = np.arange(len(points))
    image[high] = low[partner]
    return image


def contact(mesh: Mesh, axis: int) -> list[Sampled]:
    """Each of the two faces, sampled and looked up on the other."""
    facet, both = mesh.element.facet, faces(mesh, axis)
    flat = [np.delete(mesh.points[face.nodes] - mesh.lower, axis, axis=2) for face in both]
    places, weights = map(np.array, zip(*quadrature(facet, _POINTS_ALONG[mesh.dim]), strict=True))
    sampled = []
    for face, own, other in zip(both, flat, flat[::-1], strict=True):
        points = shape_values(facet, places) @ own
        sizes = np.abs([jacobians(facet, own, place) for place in places]).T
        opposite, there = locate(facet, other, points.reshape(-1, facet.dim))
        found = opposite.reshape(sizes.shape), there.reshape(points.shape)
        sampled.append(Sampled(face, places, weights * sizes, *found))
    return sampled
