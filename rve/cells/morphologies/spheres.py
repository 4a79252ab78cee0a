"""Random equal spheres in the unit cube, free to cross its faces, edges and corners."""

import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.composite_voxels import CompositeVoxels, Cut, share_within
from rve.cells.morphologies.ellipsoids import ellipsoid_image
from rve.cells.morphologies.inclusions import check_coating
from rve.cells.morphologies.meshing import gmsh_model, node_coordinates, translation
from rve.cells.voxels import composite_cell

_IMAGES = np.array(list(product((-1, 0, 1), repeat=3)))
_FRACTION_TOLERANCE = 1e-3
_ELEMENTS_AROUND = 12


def spheres(
    fraction: float,
    size: float,
    rng: np.random.Generator,
    count: int = 4,
    coating: float = 0.0,
    refinement: float = 1.0,
) -> Cell:
    """`count` spheres of phase 1, with a coating of phase 3 that is `coating` radii thick.

    Their facets are `refinement` times smaller than their curvature alone would make them.
    """
    packings = _packings(fraction, rng, count, coating)
    while True:
        centres, radii, enclosed = next(packings)
        centres = _clear_of_the_faces(centres, 1.03 * radii, rng)
        if cell := _with_fractions(centres, radii, size, enclosed, refinement):
            return cell


def sphere_image(
    fraction: float,
    size: float,
    rng: np.random.Generator,
    count: int = 4,
    coating: float = 0.0,
    composite_voxels: bool = False,
) -> Cell:
    if composite_voxels and coating:
        raise InputError("composite voxels hold two phases, so the spheres cannot have a coating")
    centres, radii, enclosed = next(_packings(fraction, rng, count, coating))
    cell = ellipsoid_image(centres, np.tile(radii[0] * np.eye(3), (count, 1, 1)), size, [*enclosed])
    if not composite_voxels:
        return cell
    shape = np.full(3, voxels := round(1 / size))
    cuts = (_cut(centre, voxels * radii[0], shape) for centre in voxels * centres)
    return composite_cell(CompositeVoxels.of_cuts(shape, cuts, fraction)[0], shape)


def _cut(centre: Array, radius: float, shape: Array) -> Cut:
    reach = int(radius) + 2
    near = np.indices((2 * reach + 1,) * 3).reshape(3, -1).T + (centre // 1).astype(int) - reach
    offsets = near + 0.5 - centre
    distances = np.linalg.norm(offsets, axis=1).clip(1e-9)
    # A voxel's tangent plane encloses more than the curved surface does, which this makes up for.
    shares = share_within(radius - 1 / (12 * radius) - distances, offsets / distances[:, None])
    return Cut(np.ravel_multi_index(near.T, shape, mode="wrap"), shares, offsets)


def _packings(
    fraction: float, rng: np.random.Generator, count: int, coating: float
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the centres, the shells' radii and their volume fractions. Raise after the last try."""
    if not 1 <= count <= 200:
        raise InputError("the count must be from 1 to 200")
    check_coating(coating)
    shells = np.array([1, 1 + coating] if coating else [1])
    radii = shells * (3 * fraction / (4 * np.pi * count)) ** (1 / 3)
    for _ in range(30):
        # Flat facets cut into a sphere, so the meshed ones are a little larger.
        if (centres := _packed(count, 1.04 * radii[-1], rng)) is not None:
            yield centres, radii, fraction * shells**3
    raise InputError(
        f"{count} spheres do not fit at fraction {fraction:g}; lower the fraction or the coating, "
        "or change the count"
    )


def _packed(count: int, radius: float, rng: np.random.Generator) -> Array | None:
    """Push random centres apart until there is a gap between any two spheres; None on failure."""
    spacing = radius * float(np.interp(count * radius**3, [0.05, 0.11], [2.3, 2.06]))

    def overlap(flat: Array) -> tuple[float, Array]:
        offsets = flat.reshape(-1, 1, 3) - flat.reshape(-1, 3)
        offsets = (offsets - offsets.round())[:, :, None] + _IMAGES
        distances = np.linalg.norm(offsets, axis=-1)
        shortfall = np.maximum(1 - distances / spacing, 0) * (distances > 0)
        push = shortfall / np.maximum(distances, 1e-12) / spacing
        return float(np.sum(shortfall**2)) / 4, -np.einsum("ijn,ijnx->ix", push, offsets).ravel()

    result = minimize(overlap, rng.random(3 * count), method="L-BFGS-B", jac=True, tol=1e-12)
    return result.x.reshape(-1, 3) if result.fun < 1e-5 else None


def _clear_of_the_faces(centres: Array, radii: Array, rng: np.random.Generator) -> Array:
    """Shift the centres so that no sphere grazes a face, edge or corner, which makes slivers."""
    shifted = (centres + rng.random((2000, 1, 3))) % 1
    axis_subsets = np.indices((2, 2, 2)).reshape(3, -1)[:, 1:]
    distances = np.sqrt((shifted - shifted.round()) ** 2 @ axis_subsets)
    return shifted[np.abs(distances[..., None] - radii).min(axis=(1, 2, 3)).argmax()]


def _with_fractions(
    centres: Array, radii: Array, size: float, wanted: Array, refinement: float
) -> Cell | None:
    """Mesh again with corrected radii, until each shell encloses its `wanted` volume."""
    for _ in range(6):
        try:
            # A mesh that needs repair or tying is not good enough; another packing will do.
            with warnings.catch_warnings(action="error", category=UserWarning):
                cell = mesh_spheres(centres, radii, size, refinement)
        except (InputError, UserWarning):
            return None
        enclosed = np.cumsum([cell.fractions[label] for label in "13"[: len(radii)]])
        if np.abs(enclosed - wanted).max() < _FRACTION_TOLERANCE * min(1, 10 * wanted[0]):
            return cell
        radii = radii * (wanted / enclosed) ** (1 / 3)
    return None


def mesh_spheres(centres: Array, radii: Array, size: float, refinement: float = 1.0) -> Cell:
    """Tetrahedra of phase 1 within the first of `radii`, phase 3 within a second, else phase 2."""
    images = (centres[:, None] % 1 + _IMAGES).reshape(-1, 3)
    distances = np.linalg.norm(images - images.clip(0, 1), axis=1)
    options = {"MeshSizeMax": size, "MeshSizeMin": 0.5 * min(size, radii[0] / 2 / refinement)}
    around = round(_ELEMENTS_AROUND * refinement)
    options |= {"MeshSizeFromCurvature": around, "MeshSizeExtendFromBoundary": 0}
    with gmsh_model(**options) as model:
        try:
            balls = [(centre, k) for k, r in enumerate(radii) for centre in images[distances < r]]
            shell_of = _cut_cube(model.occ, balls, radii)
            _pair_faces(model)
            model.mesh.generate(3)
            blocks = [model.mesh.getElementsByType(4, volume)[1] for volume in shell_of]
            points = node_coordinates(model)
        except Exception as error:
            # gmsh raises nothing more specific.
            raise InputError(f"gmsh cannot mesh these spheres: {error}") from None
    elements = np.concatenate(blocks).astype(int).reshape(-1, 4)
    phase_of_shell = np.array([0, 2, 1] if len(radii) == 2 else [0, 1])
    phase = phase_of_shell[list(shell_of.values())].repeat([len(nodes) // 4 for nodes in blocks])
    return Cell(points, elements, "tetra", phase, ("1", "2", "3")[: len(radii) + 1])


def _cut_cube(occ: Any, balls: list[tuple[Array, int]], radii: Array) -> dict[int, int]:
    """For each volume of the cube, the innermost shell that it lies in."""
    cube = [(3, occ.addBox(0, 0, 0, 1, 1, 1))]
    tools = [(3, occ.addSphere(*centre, radii[shell])) for centre, shell in balls]
    pieces, (in_cube, *in_balls) = occ.fragment(cube, tools)
    shell_of = {volume: len(radii) for _, volume in in_cube}
    for (_, shell), volumes in zip(balls, in_balls, strict=True):
        shell_of |= {v: min(shell, shell_of[v]) for _, v in volumes if v in shell_of}
    occ.remove([piece for piece in pieces if piece not in in_cube], recursive=True)
    occ.synchronize()
    return shell_of


def _pair_faces(model: Any) -> None:
    """Make opposite faces periodic. An image has the same area, and a centroid one period away."""
    tags = [tag for _, tag in model.getEntities(2) if model.getType(2, tag) == "Plane"]
    features = np.array([[*model.occ.getCenterOfMass(2, t), model.occ.getMass(2, t)] for t in tags])
    for axis in range(3):
        for high in np.flatnonzero(features[:, axis] > 1 - 1e-6):
            low = np.abs(features + np.eye(4)[axis] - features[high]).sum(axis=1).argmin()
            model.mesh.setPeriodic(2, [tags[high]], [tags[low]], translation(axis))
