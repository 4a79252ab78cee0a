"""Equal pixels or voxels, laid out as the picture is seen.

An array's last axis runs along x. Its rows run down from the top, where y is largest, and in 3D
its first axis, the slices, runs along z.
"""

import math
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from rve.cells.meshes.elements import ELEMENTS
from rve.cells.meshes.mesh import TOLERANCE, Mesh

ELEMENT_TYPES = {2: "quad", 3: "hexahedron"}
_SLAB = 2**20


class Grid(NamedTuple):
    phase: Array
    """Indices into the cell's phases."""
    sides: Array
    """A voxel's lengths along x, y and z."""
    order: Array | None = None
    """Each element's index in the flat array, or None if the two orders are the same."""

    def to_elements(self, values: Array) -> Array:
        """Reorder rows from the order of the flat array to that of the elements."""
        return values if self.order is None else values[self.order]

    def to_voxels(self, values: Array) -> Array:
        return values if self.order is None else values[np.argsort(self.order)]

    def to_nodes(self, values: Array, mesh: Mesh) -> Array:
        """Arrange a row for each node as an array like the image, one longer along each axis."""
        shape = (*np.add(self.phase.shape, 1), values.shape[1])
        if self.order is None:
            return values.reshape(shape)
        nodes = np.empty(shape)
        nodes[tuple(self.indices(mesh.points - mesh.lower))] = values
        return nodes

    def indices(self, offsets: Array) -> Array:
        """The array indices (d, n) of the nodes or voxels at `offsets` from the lower corner."""
        indices = (offsets / self.sides).T[::-1].copy()
        indices[-2] = self.phase.shape[-2] - indices[-2]
        return np.floor(indices + 0.25).astype(int)


def slabs(shape: tuple[int, ...], size: int = _SLAB) -> list[slice]:
    """Equal ranges of the first axis, of about `size` entries or less.

    Their number is a power of two where possible, so that threads finish together.
    """
    count = min(1 << (max(math.prod(shape) - 1, 0) // size).bit_length(), shape[0])
    return [slice(shape[0] * i // count, shape[0] * (i + 1) // count) for i in range(count)]


def grid_points(shape: tuple[int, ...], sides: Array, layers: slice = slice(None)) -> Array:
    """The nodes of an array of this shape, or those of a range of its first axis, in its order."""
    lines = [np.arange(count + 1) for count in shape]
    lines[-2] = lines[-2][::-1]
    lines = [line * side for line, side in zip(lines, sides[::-1], strict=True)]
    places = np.meshgrid(lines[0][layers], *lines[1:], indexing="ij", copy=False)
    return np.stack(places[::-1], axis=-1).reshape(-1, len(shape))


def grid_elements(shape: tuple[int, ...], layers: slice = slice(None)) -> Array:
    """Each voxel's nodes, as `grid_points` numbers them."""
    offsets = ELEMENTS[ELEMENT_TYPES[len(shape)]].reference_nodes[:, ::-1].astype(int)
    offsets[:, -2] = 1 - offsets[:, -2]
    nodes = tuple(count + 1 for count in shape)
    voxels = np.ix_(np.arange(shape[0])[layers], *map(np.arange, shape[1:]))
    first = np.ravel_multi_index(voxels, nodes)
    return first.reshape(-1, 1) + np.ravel_multi_index(tuple(offsets.T), nodes)


def grid_of(mesh: Mesh, phase: Array) -> Grid | None:
    """The grid of a valid mesh, if its elements are equal boxes that leave no hole."""
    if mesh.element_type != ELEMENT_TYPES[mesh.dim]:
        return None
    extent = mesh.upper - mesh.lower
    counts = np.round(extent / np.ptp(mesh.points[mesh.elements[0]], axis=0))
    places = (mesh.points - mesh.lower) / extent * counts
    if (
        counts.prod() != len(mesh.elements)
        or (np.abs(places - places.round()) > TOLERANCE * counts).any()
        or (np.ptp(places.round()[mesh.elements], axis=1) != 1).any()
    ):
        return None
    grid = Grid(np.empty(counts[::-1].astype(int), np.int32), extent / counts)
    voxels = tuple(grid.indices(mesh.centres(slice(None)) - mesh.lower))
    grid.phase[voxels] = phase
    return grid._replace(order=np.ravel_multi_index(voxels, grid.phase.shape))
