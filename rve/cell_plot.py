"""Pictures of a cell."""

from typing import Any

from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dmn.notation import Array
from dmn.plotting.style import panels, phase_color, plain
from rve.cell import Cell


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
    """The elements, with their nodes at `points`."""
    polygons = PolyCollection(list(points[cell.elements[:, : cell.element.corners]]), **style)
    axes.add_collection(polygons)
    axes.margins(0)
    axes.autoscale_view()
    axes.set_aspect("equal")
    return polygons
