"""A cell with its mirror images, which is periodic whatever the cell was cut from."""

from dataclasses import replace

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.faces.periodicity import on_side
from rve.cells.voxels import voxel_axes, voxel_cell


def mirrored(cell: Cell) -> Cell:
    """The cell with its mirror images, which is twice as long along each axis."""
    if cell.fibre_directions or cell.composite_voxels:
        raise InputError("a generated cell is periodic as it is, so leave out --mirror")
    return _mirrored_image(cell) if cell.grid else _mirrored_mesh(cell)


def _mirrored_image(cell: Cell) -> Cell:
    assert cell.grid
    phase, axes, d = cell.grid.phase, voxel_axes(cell), cell.dim
    for index in range(d):
        phase = np.concatenate([phase, np.flip(phase, index)], index)
        if axes is not None:
            axes = np.concatenate([axes, _reflected(np.flip(axes, index), d - 1 - index)], index)
    return voxel_cell(phase, cell.phases, cell.grid.sides[::-1], cell.aliases, axes)


def _mirrored_mesh(cell: Cell) -> Cell:
    points, elements, axes = cell.points, cell.elements, cell.axes
    for axis in range(cell.dim):
        images = points.copy()
        images[:, axis] = 2 * cell.upper[axis] - points[:, axis]
        shared, nodes = on_side(cell, points, axis, 1), np.arange(len(points))
        elements = np.vstack([elements, np.where(shared, nodes, nodes + len(nodes))[elements]])
        points = np.vstack([points, images])
        axes = None if axes is None else np.vstack([axes, _reflected(axes, axis)])
    phase = np.tile(cell.element_phase, 2**cell.dim)
    return replace(cell, points=points, elements=elements, element_phase=phase, axes=axes)


def _reflected(axes: Array, axis: int) -> Array:
    """Mirror the axes but keep them right-handed: in 3D all are reversed, which no law notices."""
    signs = np.where(np.arange(axes.shape[-1]) == axis, -1, 1)
    return signs[:, None] * axes * (-1 if len(signs) == 3 else [1, -1])
