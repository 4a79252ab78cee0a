"""The element types of a cell, with their nodes in meshio's order."""

from typing import NamedTuple

import numpy as np

from dmn.notation import Array


class Element(NamedTuple):
    shape: str
    """basix's name for the reference cell."""
    order: int
    reference_nodes: Array
    corners: int
    linear: str
    """The first-order type of the same shape."""


def _family(shape: str, names: tuple[str, str], corners: list[list[int]]) -> dict[str, Element]:
    vertices = np.array(corners, dtype=float)
    nodes = [vertices, (vertices + np.roll(vertices, -1, axis=0)) / 2]
    if shape == "quadrilateral":
        nodes.append(vertices.mean(axis=0, keepdims=True))
    return {
        names[0]: Element(shape, 1, vertices, len(corners), names[0]),
        names[1]: Element(shape, 2, np.vstack(nodes), len(corners), names[0]),
    }


ELEMENTS = _family("triangle", ("triangle", "triangle6"), [[0, 0], [1, 0], [0, 1]]) | _family(
    "quadrilateral", ("quad", "quad9"), [[0, 0], [1, 0], [1, 1], [0, 1]]
)


def node_order(element: Element, reference_points: Array) -> Array:
    """The element's node at each of `reference_points`."""
    offsets = reference_points[:, None] - element.reference_nodes
    return np.abs(offsets).sum(axis=2).argmin(axis=1)


def cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def signed_areas(element: Element, nodes: Array) -> Array:
    """Exact areas from node coordinates (elements, k, 2); negative if clockwise."""
    nodes = nodes - nodes[:, :1]
    start = nodes[:, : element.corners]
    end = np.roll(start, -1, axis=1)
    areas = cross(start, end).sum(axis=1) / 2
    if element.order == 2:
        # A parabolic edge adds two thirds of its chord times its height.
        middle = nodes[:, element.corners : 2 * element.corners]
        areas += cross(middle - start, end - start).sum(axis=1) * 2 / 3
    return areas
