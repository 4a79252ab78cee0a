"""The patch test: with equal phases, a uniform stress must leave a cell in equilibrium.

The force of that stress on a node is σ ∫ N n dA over the free facets there. Shared facets cancel,
and so do the box's faces, whether they match or are tied. The free facets that remain are called
walls, and the test holds if each wall has a real hole behind it.
"""

import warnings
from typing import NamedTuple

import numpy as np
import scipy

from dmn.base.physics import Array
from rve.cells.faces.periodicity import on_side
from rve.cells.meshes.elements import shape_gradients, shape_values
from rve.cells.meshes.locating import locate
from rve.cells.meshes.mesh import TOLERANCE, Mesh, defect, format_point
from rve.cells.meshes.topology import regions

_CRACK = 5e-3
"""A gap narrower than this share of its facet's size is a crack, which is refused."""
_SLIVER = 0.15
"""A gap narrower than this share is a sliver, which gets a warning."""


class Walls(NamedTuple):
    owners: Array
    nodes: Array
    centres: Array
    normals: Array
    """Outward, and of unit length."""
    sizes: Array
    """Each wall's shortest edge, or the depth of its element if that is less."""
    holes: Array
    """The number of each wall's hole. Walls that touch have the same number."""


def find_walls(mesh: Mesh) -> Walls | None:
    (owners, nodes), facet = mesh.free_facets, mesh.element.facet
    points, middle = mesh.points[nodes], facet.reference_nodes.mean(axis=0)
    tangents = shape_gradients(facet, middle) @ points
    if mesh.dim == 2:
        normals = tangents[:, 0, ::-1] * [1, -1]
    else:
        normals = np.cross(tangents[:, 0], tangents[:, 1])
    spans = np.linalg.norm(normals, axis=1)
    wall = (spans > 0) & ~_on_sides(mesh, points).all(axis=2).any(axis=0)
    if not wall.any():
        return None
    points, spans, corners = points[wall], spans[wall], points[wall, : facet.corners]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
    depths = mesh.element_volumes[owners[wall]] / spans
    depths *= (2 if mesh.dim == 2 else 6) if mesh.element.simplex else 1
    centres, normals = shape_values(facet, middle) @ points, normals[wall] / spans[:, None]
    sizes = np.minimum(edges, depths)
    return Walls(owners[wall], nodes[wall], centres, normals, sizes, regions(nodes[wall]))


def check_holes(mesh: Mesh, walls: Walls) -> None:
    """Look for solid just behind each wall, also across the box's faces."""
    behind = [walls.centres + w * walls.sizes[:, None] * walls.normals for w in (_CRACK, _SLIVER)]
    wrapped = mesh.lower + (np.vstack(behind) - mesh.lower) % (mesh.upper - mesh.lower)
    cracked, thin = np.split(locate(mesh.element, mesh.points[mesh.elements], wrapped)[0] >= 0, 2)
    sliver = np.bincount(walls.holes, thin - 0.5)[walls.holes] > 0
    if (cracked | sliver).any():
        _check_faces_are_flat(mesh, walls, cracked | sliver)
    if cracked.any():
        raise defect(
            mesh,
            walls.centres[cracked],
            f"the mesh fails the patch test: {cracked.sum()} sides of elements, the first at {{}}, "
            "touch others that they are not joined to. These are hanging nodes, a crack or an "
            "overlap; mesh the parts together, so that they share their nodes",
        )
    if sliver.any():
        warnings.warn(
            f"took the thin gap at {format_point(walls.centres[sliver][0])} for a hole, which acts "
            "as a crack; if it is none, mesh its two sides together",
            stacklevel=2,
        )


def _check_faces_are_flat(mesh: Mesh, walls: Walls, suspect: Array) -> None:
    reach = 3 * _SLIVER * walls.sizes[:, None]
    for axis, side in np.ndindex(mesh.dim, 2):
        along = mesh.points[:, axis]
        near = (np.abs(along[walls.nodes] - (mesh.lower, mesh.upper)[side][axis]) < reach).all(1)
        if (near & suspect).any():
            face = on_side(mesh, mesh.points, axis, side)
            face[walls.nodes[near]] = True
            # A single node that sticks out may set the bounding box, so take the median plane.
            plane = np.quantile(along[face], 0.5, method="higher" if side else "lower")
            offsets = np.where(face, np.abs(along - plane), 0)
            off = np.flatnonzero(offsets >= min(TOLERANCE * np.ptp(along), offsets.max()))
            raise defect(
                mesh,
                mesh.points[off[np.argsort(-offsets[off])]],
                f"the mesh fails the patch test: {len(off)} nodes lie just off the face "
                f"{'xyz'[axis]} = {plane:g}, by up to {offsets.max():.2g} at {{}}; move them",
            )


def check_box(mesh: Mesh, walls: Walls, overlaps: Array) -> None:
    """`overlaps` has, for each axis, the fraction of the area where both faces are solid."""
    cure = "Cut a box that tiles the material: for a hexagonal array, a rectangle of 1 × √3"
    for axis in np.flatnonzero(overlaps < TOLERANCE):
        touching = _on_sides(mesh, mesh.points)[2 * axis : 2 * axis + 2].any(axis=0)
        raise defect(
            mesh,
            mesh.points[touching],
            f"the cell is not a box along the axes: its faces {'xyz'[axis]} = "
            f"{mesh.lower[axis]:g} and {mesh.upper[axis]:g} share no area, as at {{}}. {cure}",
        )
    # Holes bulge into the solid. If no wall that reaches a face does so, the cell is not a box.
    reaching = _on_sides(mesh, mesh.points[walls.nodes]).any(axis=(0, 2))
    if not (outer := np.isin(walls.holes, walls.holes[reaching])).any():
        return
    extent = mesh.upper - mesh.lower
    boundary = mesh.points[np.unique(mesh.free_facets[1])]
    hull = scipy.spatial.ConvexHull((boundary - mesh.lower) / extent)
    places = walls.centres[outer][:: outer.sum() // 300 + 1]
    inside = (places - mesh.lower) / extent @ hull.equations[:, :-1].T + hull.equations[:, -1]
    depth, step = -inside.max(axis=1).min(), np.median(walls.sizes[outer]) / extent.max()
    convex, stepped = depth < 0.02 * step, depth < step < 0.05 and hull.volume < 0.85
    if convex and overlaps.min() < 0.5:
        raise defect(mesh, places, f"the cell is not a box: its outline is cut off at {{}}. {cure}")
    if convex or stepped:
        warnings.warn(
            f"took what is missing from the box, as at {format_point(places[0])}, for holes. If "
            f"the cell is not a box, the results are wrong. {cure}",
            stacklevel=2,
        )


def _on_sides(mesh: Mesh, points: Array) -> Array:
    """Masks (2 d, ...) of the points on the box's sides: for each axis the lower, then upper."""
    return np.array([on_side(mesh, points, axis, side) for axis, side in np.ndindex(mesh.dim, 2)])
