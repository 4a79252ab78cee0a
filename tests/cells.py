"""Cells with known answers."""

import gmsh
import numpy as np
from scipy.ndimage import gaussian_filter

import rve
from rve.cells.meshes.elements import ELEMENTS
from rve.cells.morphologies.meshing import gmsh_model
from rve.cells.morphologies.spheres import _cut_cube, _pair_faces
from rve.cells.voxels import voxel_cell


def image(phase):
    return voxel_cell(phase, ("1", "2"), 1.0)


def sphere(count, dim=3):
    """The voxels whose centres are within 0.4 of the unit cube's."""
    squares = ((np.arange(count) + 0.5) / count - 0.5) ** 2
    return sum(np.ix_(*[squares] * dim)) < 0.16


def blobs(shape, phases=2):
    """The last phase has 60 %, and so spans the cell."""
    field = gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5, mode="wrap")
    return np.digitize(field, np.quantile(field, np.linspace(0, 0.4, phases)[1:]))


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


def corner_ball(folder, dim, size, ratio=1.6, order=2, hole=False, optimise=True):
    """Phase 1 within 0.35 of the unit box's corners. From one corner to the opposite one the
    elements grow `ratio`-fold, so that no two faces match; at 1, they all do."""
    settings = {"MeshSizeExtendFromBoundary": 0, "MeshSizeFromPoints": 0, "ElementOrder": order}
    with gmsh_model(**settings, HighOrderOptimize=int(optimise)) as model:
        occ, corners = model.occ, [(*corner, 0)[:3] for corner in np.ndindex((2,) * dim)]
        if dim == 3:
            balls = [(np.array(corner, float), 0) for corner in corners]
            phases = {tag: shell + 1 for tag, shell in _cut_cube(occ, balls, [0.35]).items()}
        else:
            box = [(2, occ.addRectangle(0, 0, 0, 1, 1))]
            discs = [(2, occ.addDisk(*corner, 0.35, 0.35)) for corner in corners]
            occ.fragment(box, occ.intersect(discs, box, removeTool=False)[0])
            occ.synchronize()
            phases = {tag: 1 + (occ.getMass(2, tag) > 0.2) for _, tag in occ.getEntities(2)}
        for phase in (2,) if hole else (1, 2):
            model.addPhysicalGroup(dim, [tag for tag in phases if phases[tag] == phase], phase)
        if ratio == 1 and dim == 3:
            _pair_faces(model)
        field = model.mesh.field
        along = "(x + y + z) / 3" if dim == 3 else "(x + y) / 2"
        field.setString(field.add("MathEval"), "F", f"{size} * {ratio} ^ ({along} - 0.5)")
        field.setAsBackgroundMesh(1)
        model.mesh.generate(dim)
        gmsh.write(str(folder / "ball.msh"))
    return rve.load_cell(folder / "ball.msh")
