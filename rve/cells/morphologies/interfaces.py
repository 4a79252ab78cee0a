"""Meshing the unit square around periodic interfaces.

An interface is a fine polyline in the plane, with phase 1 on its left, whose last point is a
periodic image of its first.
"""

from collections.abc import Sequence
from itertools import pairwise, repeat
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.meshes.elements import ELEMENTS, jacobians, signed_volumes
from rve.cells.meshes.mesh import Mesh
from rve.cells.meshes.topology import facet_numbers, regions
from rve.cells.morphologies.meshing import gmsh_model, node_coordinates, translation
from rve.cells.morphologies.sizing import gap_widths, resampled, split_across_gaps
from rve.cells.refinement import second_order


class _Tuning(NamedTuple):
    coarsening: int = 4
    """Elements are this much larger at an inclusion's centre, where strain is nearly uniform."""
    decimals: int = 7
    """Nodes are rounded, or gmsh would make another mesh from another processor's round-off."""
    least_jacobian: float = 0.1
    """A curved triangle keeps this share of the straight one's Jacobian at its corners."""


_TUNING = _Tuning()


def mesh_interfaces(
    interfaces: list[Array],
    size: float,
    coatings: Sequence[Array] = (),
    *,
    straight: bool = False,
    centres: Sequence[Array] = (),
) -> Cell:
    """`coatings` are interfaces with phase 3 on their left. All other regions are phase 2.

    Unless they are to be `straight`, the triangles follow the interfaces with curved sides, are
    graded to the gaps between them, and grow towards the inclusions' `centres`.
    """
    if not (lines := [*interfaces, *coatings]):
        points, triangles, _ = _triangulate([], size, None)
        return Cell(points, triangles, "triangle", np.zeros(len(triangles), dtype=int), ("1",))
    origin = [_edge_position(lines, axis) for axis in (0, 1)]
    by_line = [_split(line - origin) for line in lines]
    pieces = [piece for line_pieces in by_line for piece in line_pieces]
    left = np.repeat([0] * len(interfaces) + [2] * len(coatings), [*map(len, by_line)])
    if straight:
        corners = [resampled(piece, size) for piece in pieces]
        points, triangles, directed = _triangulate(corners, size, None)
        mesh = Mesh(points, triangles, "triangle")
    else:
        graded = map(resampled, pieces, repeat(size), gap_widths(pieces, size))
        nodes = [piece.round(_TUNING.decimals) for piece in graded]
        corners = [piece[::2] for piece in nodes]
        inner = ((np.reshape(centres, (-1, 2)) - origin) % 1).round(_TUNING.decimals)
        inner = inner[np.abs(inner - 0.5).max(axis=1) < 0.5 - size]
        points, triangles, directed = _triangulate(corners, size, inner)
        points, triangles = split_across_gaps(points, triangles, directed)
        mesh = _curved(points, triangles, directed, np.vstack([piece[1::2] for piece in nodes]))
    phase = _phases(triangles, directed, left.repeat([len(piece) - 1 for piece in corners]))
    labels = ("1", "2", "3") if coatings else ("1", "2")
    return Cell(mesh.points, mesh.elements, mesh.element_type, phase, labels)


def _curved(points: Array, triangles: Array, edges: Array, middles: Array) -> Mesh:
    """Curve the `edges` through their `middles`, as far as their triangles stay valid."""
    mesh, key = second_order(Mesh(points, triangles, "triangle")), np.array([len(points), 1])
    sides = np.sort(triangles[:, mesh.element.facets]) @ key
    _, side, edge = np.intersect1d(sides, np.sort(edges) @ key, return_indices=True)
    bulge, element = np.zeros_like(mesh.points), mesh.element
    nodes = mesh.elements[:, 3:].ravel()[side]
    bulge[nodes] = middles[edge] - mesh.points[nodes]
    least = 2 * _TUNING.least_jacobian * mesh.element_volumes
    for _ in range(20):
        moved = (mesh.points + bulge)[mesh.elements]
        at_corners = [jacobians(element, moved, corner) for corner in element.reference_nodes[:3]]
        bulge[mesh.elements[np.min(at_corners, axis=0) < least]] *= 0.7
    return Mesh(mesh.points + bulge, mesh.elements, mesh.element_type)


def _edge_position(interfaces: list[Array], axis: int) -> float:
    """Where to put the cell's edge, so that it grazes no interface: that would make slivers."""
    tips = []
    for interface in interfaces:
        steps = np.diff(interface[:, axis])
        tips.append(interface[:-1, axis][steps * np.roll(steps, 1) <= 0])
    places = np.sort(np.concatenate(tips) % 1)
    if len(places) == 0:
        return np.pi / 1000
    gaps = np.diff(places, append=places[0] + 1)
    return places[gaps.argmax()] + gaps.max() / 2


def _split(interface: Array) -> list[Array]:
    """The pieces of an interface between the cell's edges, each moved into the cell."""
    tiles = np.floor(interface)
    pieces: list[list[Array]] = [[interface[0] - tiles[0]]]
    for (start, end), (tile, next_tile) in zip(pairwise(interface), pairwise(tiles), strict=True):
        tile, edge = tile.copy(), np.maximum(tile, next_tile)
        crossed = np.flatnonzero(tile != next_tile)
        for share, axis in sorted(((edge[a] - start[a]) / (end[a] - start[a]), a) for a in crossed):
            point = start + share * (end - start) - tile
            point[axis] = edge[axis] - tile[axis]
            pieces[-1].append(point.copy())
            point[axis], tile[axis] = 1 - point[axis], next_tile[axis]
            pieces.append([point])
        pieces[-1].append(end - tile)
    if len(pieces) > 1:
        pieces[0] = pieces.pop() + pieces[0][1:]
    else:
        pieces[0][-1] = pieces[0][0]
    return [np.array(piece) for piece in pieces]


def _triangulate(
    pieces: list[Array], size: float, centres: Array | None
) -> tuple[Array, Array, Array]:
    """Points, anticlockwise triangles, and the directed edges of the interfaces."""
    largest = size if centres is None else _TUNING.coarsening * size
    with gmsh_model(MeshSizeMax=largest) as model:
        geo, mesh, tags = model.geo, model.mesh, {}

        def point(x: float, y: float) -> int:
            if (x, y) not in tags:
                tags[x, y] = geo.addPoint(x, y, 0, size)
            return tags[x, y]

        inner = [geo.addLine(point(*a), point(*b)) for piece in pieces for a, b in pairwise(piece)]
        xs = sorted({0.0, 1.0} | {x for x, y in tags if y == 0})
        ys = sorted({0.0, 1.0} | {y for x, y in tags if x == 0})
        bottom, top = (
            [geo.addLine(point(a, y), point(b, y)) for a, b in pairwise(xs)] for y in (0, 1)
        )
        left, right = (
            [geo.addLine(point(x, a), point(x, b)) for a, b in pairwise(ys)] for x in (0, 1)
        )
        outline = bottom + right + [-line for line in (left + top)[::-1]]
        surface = geo.addPlaneSurface([geo.addCurveLoop(outline)])
        coarse = [geo.addPoint(x, y, 0, largest) for x, y in (() if centres is None else centres)]
        geo.synchronize()
        if coarse:
            mesh.embed(0, coarse, 2, surface)
        for line in inner:
            mesh.setTransfiniteCurve(line, 2)
        if inner:
            mesh.embed(1, inner, 2, surface)
        for axis, (images, masters) in enumerate([(right, left), (top, bottom)]):
            mesh.setPeriodic(1, images, masters, translation(axis))
        mesh.generate(2)
        triangles = np.array(mesh.getElementsByType(2)[1], dtype=int).reshape(-1, 3)
        directed = np.array([mesh.getElementsByType(1, line)[1] for line in inner], dtype=int)
        points = node_coordinates(model)[:, :2]
    clockwise = signed_volumes(ELEMENTS["triangle"], points[triangles]) < 0
    triangles[clockwise] = triangles[clockwise, ::-1]
    return points, triangles, directed


def _phases(triangles: Array, directed: Array, left_phase: Array) -> Array:
    """Each element's phase: its region takes that of any interface that has it on the left."""
    key, edges = np.array([triangles.max() + 1, 1]), triangles[:, ELEMENTS["triangle"].facets]
    region = regions(facet_numbers(edges), ~np.isin(np.sort(edges) @ key, np.sort(directed) @ key))
    _, edge, line = np.intersect1d(edges @ key, directed @ key, return_indices=True)
    phase = np.ones(region.max() + 1, dtype=int)
    phase[region[edge // 3]] = left_phase[line]
    return phase[region]
