"""Cells with known answers."""

import gmsh
import numpy as np

import rve
from rve.cells.elements import ELEMENTS


def grid_cell(pattern, triangles=True, warp=0.0):
    """The unit square with phase pattern[row, column], from the bottom up; −1 is a hole."""
    rows, columns = pattern.shape
    kind, order = ("quad9", 2) if warp else ("quad", 1)
    y, x = np.mgrid[0 : 1 : (order * rows + 1) * 1j, 0 : 1 : (order * columns + 1) * 1j]
    y = y + warp * np.sin(2 * np.pi * x) * np.sin(np.pi * y) ** 2
    places = order * (np.argwhere(pattern >= 0)[:, None] + ELEMENTS[kind].reference_nodes[:, ::-1])
    elements, phase = (places @ [x.shape[1], 1]).astype(int), pattern[pattern >= 0]
    if triangles:
        kind, elements, phase = (
            "triangle",
            np.vstack(elements[:, [[0, 1, 2], [0, 2, 3]]]),
            phase.repeat(2),
        )
    points = np.column_stack([x.ravel(), y.ravel()])
    return rve.Cell(points, elements, kind, phase, ("1", "2")[: phase.max() + 1])


def hexagonal_cell(path, version, binary):
    """Discs of radius 0.2 at the corners and centre of a 1 × √3 rectangle, with no $Periodic."""
    gmsh.initialize([], False)
    try:
        occ, height = gmsh.model.occ, np.sqrt(3)
        centres = [(0, 0), (1, 0), (0, height), (1, height), (0.5, height / 2)]
        box = [(2, occ.addRectangle(0, 0, 0, 1, height))]
        discs = [(2, occ.addDisk(x, y, 0, 0.2, 0.2)) for x, y in centres]
        occ.fragment(box, occ.intersect(discs, box, removeTool=False)[0])
        occ.synchronize()
        *small, large = sorted(
            (tag for _, tag in occ.getEntities(2)), key=lambda t: occ.getMass(2, t)
        )
        for name, surfaces in (("matrix", [large]), ("discs", small)):
            gmsh.model.setPhysicalName(2, gmsh.model.addPhysicalGroup(2, surfaces), name)
        options = {"MeshSizeMin": 0.06, "MeshSizeMax": 0.06, "ElementOrder": 2}
        options |= {"MshFileVersion": version, "Binary": binary, "SaveAll": version > 4}
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
