"""Cells of square pixels or cubic voxels, laid out as the picture is seen.

An array's last axis runs along x. Its rows run down from the top, where y is largest, and in 3D
its first axis, the slices, runs along z.
"""

import numpy as np

from dmn.base.notation import Array
from rve.cells.axes import checked_axes
from rve.cells.cell import Cell
from rve.cells.elements import ELEMENTS
from rve.cells.mesh import check_size


def grid_elements(shape: tuple[int, ...]) -> tuple[Array, str]:
    """The elements of an array of this shape, and their type. Nodes are numbered in array order."""
    check_size(np.prod(shape, dtype=float))
    kind = "quad" if len(shape) == 2 else "hexahedron"
    offsets = ELEMENTS[kind].reference_nodes[:, ::-1].astype(int)
    offsets[:, -2] = 1 - offsets[:, -2]
    nodes = np.arange(np.prod(np.add(shape, 1))).reshape(np.add(shape, 1))
    first = nodes[tuple(map(slice, shape))]
    return first.reshape(-1, 1) + nodes[tuple(offsets.T)], kind


def voxel_cell(
    phase: Array,
    labels: tuple[str, ...],
    side: float | Array,
    aliases: dict[str, str] | None = None,
    axes: Array | None = None,
) -> Cell:
    """One element for each entry of `phase`, which indexes `labels`.

    `side` is a voxel's size, or its sizes along the array's axes.
    """
    elements, kind = grid_elements(phase.shape)
    places = np.indices([count + 1 for count in phase.shape]).reshape(phase.ndim, -1)
    places[-2] = phase.shape[-2] - places[-2]
    sides = np.broadcast_to(side, phase.ndim).astype(float)
    return Cell.of_grid(
        sides.prod(),
        points=np.ascontiguousarray((sides * places.T)[:, ::-1]),
        elements=elements,
        element_type=kind,
        element_phase=phase.ravel(),
        phases=labels,
        aliases=aliases or {},
        axes=None if axes is None else checked_axes(axes, phase.size, phase.ndim),
    )
