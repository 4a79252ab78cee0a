"""The element types of a cell, with their nodes in meshio's order."""

from collections.abc import Iterator
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array


class Element(NamedTuple):
    shape: str
    """basix's name for the reference cell."""
    order: int
    reference_nodes: Array
    corners: int

    @property
    def dim(self) -> int:
        return self.reference_nodes.shape[1]

    @property
    def simplex(self) -> bool:
        return self.corners == self.dim + 1

    @property
    def facets(self) -> Array:
        """The corners of each edge in 2D, or face in 3D, anticlockwise as seen from outside."""
        return _indices(_FACETS[self.shape])

    def of_order(self, order: int) -> "Element":
        return _BY_SHAPE[self.shape, order]

    @property
    def facet(self) -> "Element":
        """The element type of an edge in 2D, or of a face in 3D."""
        shape = "interval" if self.dim == 2 else "triangle" if self.simplex else "quadrilateral"
        return _BY_SHAPE[shape, self.order]

    @property
    def facet_nodes(self) -> Array:
        """Each facet's nodes (facets, nodes), in the node order of `facet`."""
        weights = shape_values(self.facet.of_order(1), self.facet.reference_nodes)
        return node_order(self, weights @ self.reference_nodes[self.facets])


_FACETS = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "021 013 123 032",
    "hexahedron": "0473 1265 0154 3762 0321 4567",
}


def _indices(groups: str) -> Array:
    return np.array([[int(digit) for digit in group] for group in groups.split()])


def _family(shape: str, names: str, corners: str, middles: str) -> dict[str, Element]:
    """A linear and a quadratic element. Each added node is the mean of a group in `middles`."""
    vertices, (first, second) = _indices(corners).astype(float), names.split()
    added = [vertices[_indices(group)].mean(axis=1) for group in middles.split()]
    nodes = np.vstack([vertices, *added])
    return {
        first: Element(shape, 1, vertices, len(vertices)),
        second: Element(shape, 2, nodes, len(vertices)),
    }


ELEMENTS = (
    _family("triangle", "triangle triangle6", "00 10 01", "01 12 20")
    | _family("quadrilateral", "quad quad9", "00 10 11 01", "01 12 23 30 02")
    | _family("tetrahedron", "tetra tetra10", "000 100 010 001", "01 12 20 03 13 23")
    | _family(
        "hexahedron",
        "hexahedron hexahedron27",
        "000 100 110 010 001 101 111 011",
        "01 12 23 30 45 56 67 74 04 15 26 37 07 16 05 27 02 46 06",
    )
)
_LINES = _family("interval", "line line3", "0 1", "01")
_BY_SHAPE = {(element.shape, element.order): element for element in (ELEMENTS | _LINES).values()}


def node_order(element: Element, reference_points: Array) -> Array:
    """The element's node at each of `reference_points` (..., d)."""
    offsets = reference_points[..., None, :] - element.reference_nodes
    return np.abs(offsets).sum(axis=-1).argmin(axis=-1)


def cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _monomials(element: Element) -> tuple[Array, Array]:
    """The monomials' exponents (k, d), and the shape functions' coefficients in them (k, k)."""
    powers = np.array(list(product(range(element.order + 1), repeat=element.dim)))
    if element.simplex:
        powers = powers[powers.sum(axis=1) <= element.order]
    return powers, np.linalg.inv(_monomial_values(element.reference_nodes, powers))


def _monomial_values(points: Array, powers: Array) -> Array:
    table = np.stack([np.ones_like(points), points, points * points], axis=-1)
    return reduce(np.multiply, (table[..., axis, power] for axis, power in enumerate(powers.T)))


def shape_values(element: Element, points: Array) -> Array:
    """(..., k) at reference points (..., d)."""
    powers, coefficients = _monomials(element)
    return _monomial_values(points, powers) @ coefficients


def shape_gradients(element: Element, points: Array) -> Array:
    """(..., d, k) at reference points (..., d)."""
    powers, coefficients = _monomials(element)
    lowered = np.maximum(powers - np.eye(element.dim, dtype=int)[:, None], 0)
    slopes = [n * _monomial_values(points, less) for n, less in zip(powers.T, lowered, strict=True)]
    return np.stack([slope @ coefficients for slope in slopes], axis=-2)


def jacobians(element: Element, nodes: Array, point: Array) -> Array:
    """det ∂x/∂ξ at a reference point, from node coordinates (elements, k, d)."""
    rows = np.tensordot(shape_gradients(element, point), nodes - nodes[:, :1], (1, 1))
    if element.dim == 1:
        return rows[0, :, 0]
    return cross(*rows) if element.dim == 2 else np.sum(rows[0] * np.cross(*rows[1:]), axis=1)


def quadrature(element: Element, count: int) -> Iterator[tuple[Array, float]]:
    """The Gauss points, `count` along each axis, and their weights."""
    places, weights = np.polynomial.legendre.leggauss(count)
    for index in map(list, product(range(count), repeat=element.dim)):
        point, weight = (places[index] + 1) / 2, np.prod(weights[index] / 2)
        if element.simplex:
            # The Duffy transformation maps the cube's points into the simplex.
            room = np.cumprod(np.append(1, 1 - point[:-1]))
            point, weight = point * room, weight * room.prod()
        yield point, weight


def signed_volumes(element: Element, nodes: Array) -> Array:
    """Exact areas or volumes, from node coordinates (elements, k, d); negative if inverted."""
    count = element.order + (element.dim == 3) * (1 if element.simplex else element.order)
    total = np.zeros(len(nodes))
    for point, weight in quadrature(element, count):
        total += weight * jacobians(element, nodes, point)
    return total
