"""From the arrays of a VTK file, in either of its formats, to a cell or a picture."""

import warnings
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.readers.cell_arrays import material_axes, phase_array
from rve.cells.readers.image.picture import Picture
from rve.cells.readers.pieces import Piece
from rve.cells.readers.tagged import Block, tagged_cell

_TYPES = {
    (5, 3): "triangle",
    (7, 3): "triangle",
    (7, 4): "quad",
    (8, 4): "quad",
    (9, 4): "quad",
    (10, 4): "tetra",
    (11, 8): "hexahedron",
    (12, 8): "hexahedron",
    (13, 6): "wedge",
    (14, 5): "pyramid",
    (22, 6): "triangle6",
    (23, 8): "quad8",
    (24, 10): "tetra10",
    (25, 20): "hexahedron20",
    (28, 9): "quad9",
    (29, 27): "hexahedron27",
    (69, 3): "triangle",
    (69, 6): "triangle6",
    (70, 4): "quad",
    (70, 9): "quad9",
    (71, 4): "tetra",
    (71, 10): "tetra10",
    (72, 8): "hexahedron",
}
"""The element types, by VTK's code and the number of nodes."""
_LINES = (0, 1, 2, 3, 4, 21, 35, 68)
_SURFACES = (5, 6, 7, 8, 9, 22, 23, 28, 30, 34, 36, 69, 70, 76, 77)
PIXEL = 8
VOXEL = 11
_VOXEL_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]
"""A pixel's or a voxel's nodes come row by row, not round its faces."""


def unstructured_cell(
    points: Array,
    cells: tuple[Array, Array, Array],
    arrays: Mapping[str, Array],
    at_points: Collection[str],
) -> Cell:
    """`cells` holds the flat connectivity, the offset where each cell ends, and their types."""
    nodes, ends, codes = (array.ravel().astype(int) for array in cells)
    if {len(array) for array in (ends, *arrays.values())} != {len(codes)}:
        raise InputError("is damaged: its arrays do not have an entry for each cell")
    labels, axes = arrays[phase_array(arrays, at_points)].ravel().astype(int), material_axes(arrays)
    sizes, blocks = np.diff(ends, prepend=0), []
    for code, size in dict.fromkeys(zip(codes.tolist(), sizes.tolist(), strict=True)):
        if code in _LINES:
            continue
        if (code, size) not in _TYPES:
            raise InputError(
                f"has cells of VTK's type {code} with {size} nodes; use triangles, quadrilaterals, "
                "tetrahedra or hexahedra of the first or second order"
            )
        chosen = (codes == code) & (sizes == size)
        order = _VOXEL_ORDER[:size] if code in (PIXEL, VOXEL) else np.arange(size)
        elements = nodes[ends[chosen, None] - size + order]
        block_axes = None if axes is None else axes[chosen]
        blocks.append(Block(_TYPES[code, size], elements, labels[chosen], block_axes))
    return tagged_cell(points, blocks, {})


def piece_of(
    cells: tuple[Array, Array, Array],
    at_cells: Mapping[str, Array],
    at_points: Mapping[str, Array],
    components: Mapping[str, list[str]],
) -> Piece:
    """`cells` are as in `unstructured_cell`."""
    nodes, ends, codes = (array.ravel().astype(int) for array in cells)
    dimensions = np.where(np.isin(codes, _LINES), 1, np.where(np.isin(codes, _SURFACES), 2, 3))
    return Piece(nodes, ends, dimensions, at_cells, at_points, components)


def grid_picture(
    counts: Sequence[int],
    spacing: Sequence[float],
    arrays: Mapping[str, Array],
    at_points: Mapping[str, Array],
) -> Picture:
    """`counts` of points and `spacing` are along x, y and z. In VTK, y runs up."""
    shape = [max(count - 1, 1) for count in counts[::-1]]
    if at_points and not arrays:
        warnings.warn("has only point data; took each point for a voxel's centre", stacklevel=2)
        arrays, shape = at_points, list(counts[::-1])
    if {len(array) for array in arrays.values()} - {np.prod(shape, dtype=float)}:
        raise InputError("is damaged: its arrays do not have an entry for each voxel")
    # A scan's one array may be of real numbers, to be split by a threshold.
    name = next(iter(arrays)) if len(arrays) == 1 else phase_array(arrays)
    kept, axes = [axis for axis in range(3) if counts[2 - axis] > 1], material_axes(arrays)

    def as_seen(values: Array) -> Array:
        upright = values.reshape(*shape, *values.shape[1:])[:, ::-1]
        return upright.reshape(*(shape[axis] for axis in kept), *values.shape[1:])

    if kept not in ([1, 2], [0, 1, 2]):
        raise InputError("a 2D image must lie in a plane of constant z")
    return Picture(
        as_seen(arrays[name].reshape(len(arrays[name]), -1)),
        spacing=[spacing[2 - axis] for axis in kept],
        axes=None if axes is None else as_seen(axes),
        labelled=name.lower() in ("material", "phase"),
    )
