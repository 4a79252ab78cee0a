"""Pictures of a cell."""

from typing import Any

import numpy as np
from matplotlib.collections import Collection, PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dmn.base.physics import Array
from dmn.plotting.style import panels, phase_color, plain
from rve.cells.cell import Cell
from rve.cells.faces.periodicity import faces

_VIEW_DIRECTION = np.array([0.4, 0.3, 1.0])
_MOST_IN_LEGEND = 12
_MOST_OUTLINED = 64


def cell_figure(cell: Cell, faults: Array | None = None) -> Figure:
    """Draw the cell with its tied nodes and material axes, or an invalid cell with its `faults`."""
    figure, (axes,) = panels(1, size=(5.6, 5.6))
    draw_cell(axes, cell)
    names = {label: f" ({name})" for name, label in cell.aliases.items()}
    fractions = cell.fractions if faults is None else {}
    shares = {label: f": {share:.3f}" for label, share in fractions.items()}
    handles: list[Any] = [
        Patch(
            fc=phase_color(index) if label in cell.phases else "w",
            ec="0.5",
            label=plain(f"{label}{names.get(label, '')}{shares.get(label, '')}"),
        )
        for index, label in enumerate([*(shares or cell.phases)][:_MOST_IN_LEGEND])
    ]
    if faults is not None:
        ring = {"mfc": "none", "mec": "#d00000", "mew": 2, "ms": 9}
        handles += _mark(axes, cell, faults, "o", **ring, label="fault")
    elif cell.contacts:
        tied = [side.face.nodes for both in cell.contacts.values() for side in both]
        nodes = np.unique(np.vstack(tied))
        handles += _mark(axes, cell, cell.points[nodes], "k.", ms=3, label="tied nodes")
    if faults is None and cell.axes is not None:
        handles += _draw_axes(axes, cell, cell.axes)
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    axes.set(xlabel="x", ylabel="y")
    return figure


def _mark(axes: Any, cell: Cell, places: Array, *form: str, **style: Any) -> list[Any]:
    return list(axes.plot(*_projected(places, cell.upper).T, *form, clip_on=False, **style))


def _draw_axes(axes: Any, cell: Cell, material_axes: Array) -> list[Any]:
    """Draw a stroke along axis 1 on each element, or in 3D on those of the visible faces."""
    owners, centres = np.arange(len(material_axes)), cell.centres(slice(None))
    if cell.dim == 3:
        visible = [_face(cell, centres, axis) for axis in range(3)]
        owners, centres = map(np.concatenate, zip(*visible, strict=True))
    half = 0.3 * cell.element_volumes[owners, None] ** (1 / cell.dim) * material_axes[owners, :, 0]
    strokes = np.stack([centres - half, centres + half, np.nan * half], 1).reshape(-1, cell.dim)
    return _mark(axes, cell, strokes, color="#d2603a", lw=1.2, label="material axis 1")


def _face(cell: Cell, centres: Array, axis: int) -> tuple[Array, Array]:
    """The elements on the upper face along an axis, and the middles of their sides there."""
    if cell.grid is None:
        face = faces(cell, axis)[1]
        return face.owners, cell.points[face.nodes].mean(axis=1)
    owners = np.flatnonzero(centres[:, axis] > cell.upper[axis] - cell.grid.sides[axis])
    return owners, np.where(np.arange(3) == axis, cell.upper, centres[owners])


def _projected(points: Array, upper: Array) -> Array:
    if points.shape[-1] == 2:
        return points
    return points[..., :2] - (points[..., 2:] - upper[2]) * _VIEW_DIRECTION[:2]


def draw_cell(axes: Any, cell: Cell) -> None:
    colors = ListedColormap([phase_color(phase) for phase in range(len(cell.phases))])
    edges = {"edgecolors": "0.5", "linewidths": 0.12, "antialiased": True}
    if cell.grid and max(cell.grid.phase.shape) > _MOST_OUTLINED:
        edges = {}
    limits = -0.5, len(cell.phases) - 0.5
    style = {"cmap": colors, "clim": limits, **edges}
    draw_elements(axes, cell, cell.points, cell.element_phase, **style)


def draw_elements(axes: Any, cell: Cell, points: Array, array: Array, **style: Any) -> Collection:
    """The elements, with their nodes at `points` and coloured by `array`.

    In 3D it is the cell's surface, seen obliquely.
    """
    draw = _draw_mesh if cell.grid is None else _draw_grid
    drawn = draw(axes, cell, points, array, style)
    axes.margins(0)
    axes.autoscale_view()
    axes.set_aspect("equal")
    return drawn


def _draw_grid(axes: Any, cell: Cell, points: Array, array: Array, style: Any) -> Collection:
    assert cell.grid
    values = cell.grid.to_voxels(array).reshape(cell.grid.phase.shape)
    nodes, upper = cell.grid.to_nodes(points, cell), points.max(axis=0)
    # In 3D the right, the top and the front face are visible.
    seen: list[Any] = [np.s_[:, :, -1], np.s_[:, 0], -1] if cell.dim == 3 else [...]
    for face in seen:
        x, y = np.moveaxis(_projected(nodes[face], upper), -1, 0)
        drawn = axes.pcolormesh(x, y, values[face], rasterized=True, **style)
        for edge in (np.s_[0, :], np.s_[-1, :], np.s_[:, 0], np.s_[:, -1]):
            axes.plot(x[edge], y[edge], color="0.5", lw=0.6)
    return drawn


def _draw_mesh(axes: Any, cell: Cell, points: Array, array: Array, style: Any) -> Collection:
    outlines = points[cell.elements[:, : cell.element.corners]]
    if cell.dim == 3:
        outlines, owners = _surface(cell, points)
        array = array[owners]
    return axes.add_collection(PolyCollection(list(outlines), array=array, **style))


def _surface(cell: Cell, points: Array) -> tuple[Array, Array]:
    """The projected free faces from back to front, and their elements."""
    owners, nodes = cell.free_facets
    corners = points[nodes[:, : cell.element.facet.corners]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    order = np.argsort(corners.mean(axis=1) @ _VIEW_DIRECTION)
    order = order[normals[order] @ _VIEW_DIRECTION > 0]
    return _projected(corners[order], points.max(axis=0)), owners[order]
