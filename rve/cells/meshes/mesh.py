"""Nodes and elements, before their phases are known or their validity is checked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.meshes.elements import ELEMENTS, Element, signed_volumes
from rve.cells.meshes.topology import facet_numbers

TOLERANCE = 2e-6
"""The tolerance on positions, relative to the cell's size. It admits single precision."""
MAX_ELEMENTS = 5_000_000


@dataclass(frozen=True, eq=False)
class Mesh:
    points: Array
    elements: Array
    element_type: str

    @property
    def element(self) -> Element:
        return ELEMENTS[self.element_type]

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def element_count(self) -> int:
        return len(self.elements)

    @property
    def node_count(self) -> int:
        return len(self.points)

    @cached_property
    def lower(self) -> Array:
        return self.points.min(axis=0)

    @cached_property
    def upper(self) -> Array:
        return self.points.max(axis=0)

    @cached_property
    def element_volumes(self) -> Array:
        return signed_volumes(self.element, self.points[self.elements])

    def facets(self) -> Array:
        """The corner nodes of each element's edges or faces (elements, facets, corners)."""
        return self.elements[:, self.element.facets]

    @cached_property
    def free_facets(self) -> tuple[Array, Array]:
        """The element and all the nodes of each facet that belongs to one element only."""
        numbers = facet_numbers(self.facets())
        owners, sides = np.nonzero(np.bincount(numbers.ravel())[numbers] == 1)
        return owners, self.elements[owners[:, None], self.element.facet_nodes[sides]]

    def centres(self, chosen: Array | slice) -> Array:
        return self.points[self.elements[chosen]].mean(axis=1)


class Defect(InputError):
    """A fault of a mesh, which lies at `places` (n, d). A plot can mark them."""

    mesh: Mesh
    places: Array


def defect(mesh: Mesh, places: Array, message: str) -> Defect:
    """`{}` in the message stands for the first of the places."""
    error = Defect(f"{message.format(format_point(places[0]))}. `rve info --plot` marks where")
    error.mesh, error.places = mesh, places
    return error


def format_point(place: Array) -> str:
    return f"({', '.join(f'{x:.6g}' for x in place)})"


def check_size(elements: float) -> None:
    if elements > MAX_ELEMENTS:
        raise InputError(f"{elements:,.0f} elements are more than the limit of {MAX_ELEMENTS:,}")
