"""Meshing the unit square around periodic interfaces.

An interface is a fine polyline in the plane, with phase 1 on its left, whose last point is a
periodic image of its first.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dmn.base.notation import Array
from rve.cells.cell import Cell
from rve.cells.elements import ELEMENTS, cross, signed_volumes
from rve.cells.morphologies.meshing import gmsh_model, node_coordinates, translation
from rve.cells.topology import facet_numbers, regions

_LARGEST_TURN = 0.45
"""Radians between neighbouring interface edges, which refines tight bends."""


def mesh_interfaces(interfaces: list[Array], size: float, coatings: Sequence[Array] = ()) -> Cell:
    """`coatings` are interfaces with phase 3 on their left. What is left of none is phase 2."""
    pieces, left_phase, lines = [], [], [*interfaces, *coatings]
    if lines:
        origin = [_clear_cut(lines, axis) for axis in (0, 1)]
        for index, line in enumerate(lines):
            for piece in _split(line - origin):
                pieces.append(_resample(piece, size))
                left_phase += [0 if index < len(interfaces) else 2] * (len(pieces[-1]) - 1)
    points, triangles, directed = _triangulate(pieces, size)
    clockwise = signed_volumes(ELEMENTS["triangle"], points[triangles]) < 0
    triangles[clockwise] = triangles[clockwise, ::-1]
    if not pieces:
        return Cell(points, triangles, "triangle", np.zeros(len(triangles), dtype=int), ("1",))
    phase = _phases(triangles, directed, np.array(left_phase))
    return Cell(points, triangles, "triangle", phase, ("1", "2", "3") if coatings else ("1", "2"))


def _clear_cut(interfaces: list[Array], axis: int) -> float:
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


def _resample(piece: Array, size: float) -> Array:
    """A polyline with edges of about `size`, the same ends and the same enclosed area."""
    steps = np.diff(piece, axis=0)
    turns = np.abs(np.diff(np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))))
    lengths = np.linalg.norm(steps, axis=1) / size
    cost = np.clip(np.append(turns, 0) / _LARGEST_TURN, lengths, 8 * lengths)
    along = np.concatenate([[0], np.cumsum(cost)])
    places = np.linspace(0, along[-1], max(round(along[-1]), 2) + 1)
    coarse = np.column_stack([np.interp(places, along, column) for column in piece.T])
    for _ in range(3):
        missing = (cross(piece[:-1], piece[1:]).sum() - cross(coarse[:-1], coarse[1:]).sum()) / 2
        area_gradient = (coarse[2:] - coarse[:-2])[:, ::-1] * (0.5, -0.5)
        if abs(missing) > 1e-15:
            coarse[1:-1] += missing * area_gradient / np.sum(area_gradient**2)
    return coarse


def _triangulate(pieces: list[Array], size: float) -> tuple[Array, Array, Array]:
    """Points, triangles, and the directed edges of the interfaces."""
    with gmsh_model(MeshSizeMax=size) as model:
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
        geo.synchronize()
        for line in inner:
            mesh.setTransfiniteCurve(line, 2)
        if inner:
            mesh.embed(1, inner, 2, surface)
        for axis, (images, masters) in enumerate([(right, left), (top, bottom)]):
            mesh.setPeriodic(1, images, masters, translation(axis))
        mesh.generate(2)
        triangles = np.array(mesh.getElementsByType(2)[1], dtype=int).reshape(-1, 3)
        directed = np.array([mesh.getElementsByType(1, line)[1] for line in inner], dtype=int)
        return node_coordinates(model)[:, :2], triangles, directed


def _phases(triangles: Array, directed: Array, left_phase: Array) -> Array:
    """Flood each region between interfaces; it has the phase of any that it lies on the left of."""
    key, edges = np.array([triangles.max() + 1, 1]), triangles[:, ELEMENTS["triangle"].facets]
    region = regions(facet_numbers(edges), ~np.isin(np.sort(edges) @ key, np.sort(directed) @ key))
    _, edge, line = np.intersect1d(edges @ key, directed @ key, return_indices=True)
    phase = np.ones(region.max() + 1, dtype=int)
    phase[region[edge // 3]] = left_phase[line]
    return phase[region]
