"""Cells of square pixels or cubic voxels, laid out as the picture is seen.

An array's last axis runs along x. Its rows run down from the top, where y is largest, and in 3D
its first axis, the slices, runs along z.
"""

import numpy as np

from dmn.base.notation import Array
from rve.cells.cell import Cell, check_size
from rve.cells.elements import ELEMENTS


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
    phase: Array, labels: tuple[str, ...], side: float, aliases: dict[str, str] | None = None
) -> Cell:
    """One element for each entry of `phase`, which indexes `labels`."""
    elements, kind = grid_elements(phase.shape)
    places = np.indices([side + 1 for side in phase.shape]).reshape(phase.ndim, -1)
    places[-2] = phase.shape[-2] - places[-2]
    points = side * places[::-1].T
    return Cell(points, elements, kind, phase.ravel(), labels, aliases or {}, is_image=True)
