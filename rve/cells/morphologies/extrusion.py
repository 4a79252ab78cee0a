"""A 3D cell from a 2D one, which does not change along z."""

import numpy as np

from dmn.base.errors import InputError
from rve.cells.cell import Cell
from rve.cells.directions.axes import in_3d
from rve.cells.faces.periodicity import periodic_numbers

_PRISM_TETRAHEDRA = [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]]
_NODE_ENDS = [0, 1, 2, 3, 0, 1, 2, 0, 1, 2], [0, 1, 2, 3, 1, 2, 0, 3, 3, 3]
"""The two corners between which each node of a quadratic tetrahedron lies."""
_BETWEEN = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])
"""A quadratic triangle's node between two of its corners."""


def extrude(cell: Cell, thickness: float) -> Cell:
    """Extrude a 2D cell by one layer of elements, which is enough as no field varies along z."""
    if cell.element_type not in ("triangle", "triangle6", "quad"):
        raise InputError(
            "only a 2D cell of triangles or first-order quadrilaterals can be extruded"
        )
    count, base, phase = len(cell.points), cell.elements, cell.element_phase
    levels = np.linspace(0, thickness, cell.element.order + 1)
    points = np.column_stack([np.tile(cell.points, (len(levels), 1)), levels.repeat(count)])
    if cell.element_type == "quad":
        elements, kind = np.hstack([base, base + count]), "hexahedron"
    else:
        # With the corners in a periodic order, neighbours cut their common face the same way.
        numbers = periodic_numbers(cell, cell.points, cell.matching_axes)
        level, corner = np.divmod(_PRISM_TETRAHEDRA, 3)
        corners = np.argsort(numbers[base[:, :3]], axis=1)[:, corner]
        kind, phase = "tetra", phase.repeat(3)
        if cell.element_type == "triangle6":
            first, second = _NODE_ENDS
            corners = _BETWEEN[corners[..., first], corners[..., second]]
            level, kind = level[:, first] + level[:, second], "tetra10"
        nodes = base[np.arange(len(base))[:, None, None], corners] + count * level
        elements = nodes.reshape(len(phase), -1)
    axes = None if cell.axes is None else in_3d(cell.axes).repeat(len(elements) // len(base), 0)
    return Cell(points, elements, kind, phase, cell.phases, cell.aliases, cell.is_image, axes)
