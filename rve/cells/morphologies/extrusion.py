"""A 3D cell from a 2D one, which does not change along z."""

import numpy as np

from dmn.base.errors import InputError
from rve.cells.axes import in_3d
from rve.cells.cell import Cell
from rve.cells.periodicity import fold

_PRISM_THIRDS = [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]]


def extrude(cell: Cell, thickness: float) -> Cell:
    """One layer of elements. That is enough for any load, as the fields do not vary along z."""
    if cell.element_type not in ("triangle", "quad"):
        raise InputError("only a 2D cell of first-order elements can be extruded")
    count, base, phase = len(cell.points), cell.elements, cell.element_phase
    points = np.column_stack([np.tile(cell.points, (2, 1)), np.repeat([0, thickness], count)])
    if cell.element_type == "quad":
        elements, kind = np.hstack([base, base + count]), "hexahedron"
    else:
        # With the corners in a periodic order, neighbours cut their common face the same way.
        folded = fold(cell.points, cell.lower, cell.upper, cell.matching_axes)
        order = np.argsort(folded[base], axis=1)
        base = np.take_along_axis(base, order, axis=1)
        elements = np.hstack([base, base + count])[:, _PRISM_THIRDS].reshape(-1, 4)
        kind, phase = "tetra", phase.repeat(3)
    axes = None if cell.axes is None else in_3d(cell.axes).repeat(len(elements) // len(base), 0)
    return Cell(points, elements, kind, phase, cell.phases, cell.aliases, cell.is_image, axes)
