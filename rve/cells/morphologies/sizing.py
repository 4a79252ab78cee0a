"""Where a 2D mesh needs its nodes: along tight bends, and along and across narrow gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dmn.base.physics import Array
from rve.cells.meshes.elements import ELEMENTS, cross


class _Tuning(NamedTuple):
    largest_angle: float = 0.45
    """Bends are refined until neighbouring interface edges differ by this many radians."""
    longest_in_gaps: float = 2.5
    """An interface edge is refined to this many times the width of the gap beside it."""
    most_refinement: int = 8
    """Bends and gaps shorten an edge by at most this factor."""


_TUNING = _Tuning()


def resampled(piece: Array, size: float, gaps: Array | None = None) -> Array:
    """Resample a polyline to edges of about `size`, keeping its ends and its enclosed area.

    Given the `gaps` beside its segments, the edges are parabolas: every second point is a middle.
    """
    steps = np.diff(piece, axis=0)
    angles = np.abs(np.diff(np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))))
    lengths, cost = np.linalg.norm(steps, axis=1), np.append(angles, 0) / _TUNING.largest_angle
    if gaps is not None:
        cost = np.maximum(cost, lengths / (_TUNING.longest_in_gaps * gaps))
    cost = np.clip(cost, lengths / size, _TUNING.most_refinement * (lengths / size))
    along = np.concatenate([[0], np.cumsum(cost)])
    places = np.linspace(0, along[-1], max(round(along[-1]), 2) + 1)
    if gaps is None:
        return _with_area(_points_at(piece, along, places), enclosed_area(piece))
    distance = np.concatenate([[0], np.cumsum(lengths)])
    ends = np.interp(places, along, distance)
    halves = np.arange(2 * len(ends) - 1) / 2
    nodes = _points_at(piece, distance, np.interp(halves, np.arange(len(ends)), ends))
    # A parabola's segment has 4/3 of the area of the triangle in it.
    missing = enclosed_area(piece) - (4 * enclosed_area(nodes) - enclosed_area(nodes[::2])) / 3
    normals = np.diff(nodes[::2], axis=0)[:, ::-1] * (1, -1)
    nodes[1::2] += 1.5 * missing * normals / np.sum(normals**2)
    return nodes


def gap_widths(pieces: Sequence[Array], size: float) -> list[Array]:
    """The distance from each segment of each polyline to the next interface; huge if far."""
    reach = size / _TUNING.longest_in_gaps
    lengths = (np.linalg.norm(np.diff(piece, axis=0), axis=1) for piece in pieces)
    distances = [np.append(0, length.cumsum()) for length in lengths]
    places = [np.linspace(0, s[-1], int(8 * s[-1] / min(reach, 0.04)) + 3) for s in distances]
    samples = list(map(_points_at, pieces, distances, places))
    points = np.vstack(samples)
    tangents = np.vstack([np.gradient(line, axis=0) for line in samples])
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    pairs = KDTree(points % 1 % 1, boxsize=1).query_pairs(min(reach, 0.4), output_type="ndarray")
    point, other = np.vstack([pairs, pairs[:, ::-1]]).T
    offsets = points[other] - points[point]
    offsets -= offsets.round()
    apart, widths = np.linalg.norm(offsets, axis=1), np.full(len(points), 1e9)
    # A point's neighbours on the same interface lie along its tangent, and do not count.
    across = np.abs(cross(tangents[point], offsets)) > 0.8 * apart + 1e-9
    np.minimum.at(widths, point[across], apart[across])
    by_piece = np.split(widths, np.cumsum([len(s) for s in places])[:-1])
    return list(map(np.interp, (s[1:] for s in distances), places, by_piece))


def split_across_gaps(points: Array, triangles: Array, interface: Array) -> tuple[Array, Array]:
    """Halve each edge that leads from one interface to another, so that two elements span every
    gap. `interface` has the nodes of the edges that lie on an interface."""
    sides, key = ELEMENTS["triangle"].facets, np.array([4 * len(points), 1])
    edges = np.sort(triangles[:, sides].reshape(-1, 2))
    ends_on_interface = np.isin(edges, interface).all(axis=1)
    bridges = np.setdiff1d(edges[ends_on_interface] @ key, np.sort(interface) @ key)
    first, ends = len(points), np.array(np.divmod(bridges, key[0]))
    points = np.vstack([points, points[ends].mean(axis=0)])
    for _ in sides:
        edges = np.sort(triangles[:, sides])
        lengths = np.linalg.norm(np.ptp(points[edges], axis=2), axis=2).round(12)
        lengths *= np.isin(edges @ key, bridges)
        cut = np.flatnonzero(lengths.any(axis=1))
        side = lengths[cut].argmax(axis=1)
        middle = first + np.searchsorted(bridges, edges[cut, side] @ key)
        a, b, c = (triangles[cut, (side + corner) % 3] for corner in range(3))
        triangles = np.vstack([triangles, np.column_stack([middle, b, c])])
        triangles[cut] = np.column_stack([a, middle, c])
    return points, triangles


def _points_at(line: Array, along: Array, places: Array) -> Array:
    return np.column_stack([np.interp(places, along, column) for column in line.T])


def enclosed_area(line: Array) -> float:
    return cross(line[:-1], line[1:]).sum() / 2


def _with_area(line: Array, area: float) -> Array:
    for _ in range(3):
        missing, gradient = (
            area - enclosed_area(line),
            (line[2:] - line[:-2])[:, ::-1] * (0.5, -0.5),
        )
        if abs(missing) > 1e-15:
            line[1:-1] += missing * gradient / np.sum(gradient**2)
    return line
