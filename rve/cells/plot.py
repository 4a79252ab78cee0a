"""Pictures of a cell."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dmn.base.notation import Array
from dmn.plotting.style import panels, phase_color, plain
from rve.cells.cell import Cell
from rve.cells.topology import facet_numbers

_TO_THE_EYE = np.array([0.4, 0.3, 1.0])


def cell_figure(cell: Cell) -> Figure:
    figure, (axes,) = panels(1, size=(5.6, 5.6))
    draw_cell(axes, cell)
    names = {label: f" ({name})" for name, label in cell.aliases.items()}
    handles = [
        Patch(
            fc=phase_color(index) if label in cell.phases else "w",
            ec="0.5",
            label=plain(f"{label}{names.get(label, '')}: {fraction:.3f}"),
        )
        for index, (label, fraction) in enumerate(cell.fractions.items())
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    axes.set(xlabel="x", ylabel="y")
    return figure


def draw_cell(axes: Any, cell: Cell) -> None:
    colors = [phase_color(phase) for phase in cell.element_phase]
    draw_elements(axes, cell, cell.points, facecolors=colors, edgecolors="0.5", linewidths=0.12)


def draw_elements(axes: Any, cell: Cell, points: Array, **style: Any) -> PolyCollection:
    """The elements, with their nodes at `points`; in 3D, the cell's surface seen obliquely.

    An `array` or `facecolors` in `style` has an entry for each element.
    """
    outlines = points[cell.elements[:, : cell.element.corners]]
    if cell.dim == 3:
        outlines, owners = _surface(cell, points)
        style |= {
            key: np.asarray(style[key])[owners] for key in {"array", "facecolors"} & set(style)
        }
    polygons = PolyCollection(list(outlines), **style)
    axes.add_collection(polygons)
    axes.margins(0)
    axes.autoscale_view()
    axes.set_aspect("equal")
    return polygons


def _surface(cell: Cell, points: Array) -> tuple[Array, Array]:
    """The projected free faces from back to front, and their elements."""
    facets = cell.facets()
    numbers = facet_numbers(facets)
    owners, sides = np.nonzero(np.bincount(numbers.ravel())[numbers] == 1)
    corners = points[facets[owners, sides]] - (0, 0, points[:, 2].max())
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    order = np.argsort(corners.mean(axis=1) @ _TO_THE_EYE)
    order = order[normals[order] @ _TO_THE_EYE > 0]
    return (corners[..., :2] - corners[..., 2:] * _TO_THE_EYE[:2])[order], owners[order]
