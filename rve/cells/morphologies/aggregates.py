"""Aggregates, such as carbon black's: branched clusters of fused particles."""

import math
from typing import NamedTuple

import contourpy
import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.special import logsumexp

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.morphologies.inclusions import check_coating
from rve.cells.morphologies.interfaces import mesh_interfaces
from rve.cells.morphologies.sizing import enclosed_area
from rve.cells.voxels import voxel_cell


class _Tuning(NamedTuple):
    """Lengths are in the particles' radii."""

    bond: float = 1.6
    """The distance between the centres of two fused particles."""
    clearance: float = 2.0
    """Particles of one aggregate that are not fused do not overlap."""
    gaps: tuple[float, ...] = (1.5, 1.5, 1.5, 1.3, 1.3, 1.1, 1.1, 0.9, 0.9, 0.7, 0.7, 0.5, 0.5)
    """The least gap between two aggregates, at each attempt. Narrow ones stretch rubber far."""
    tries: int = 300
    """An aggregate is grown at so many places, before the attempt is given up."""
    rounding: float = 0.15
    """In a mesh, the necks between particles are rounded over this distance."""
    fewest_voxels: float = 3.0
    """A particle must be at least this many voxels thick."""


_TUNING = _Tuning()


def aggregates(
    fraction: float,
    size: float,
    rng: np.random.Generator,
    count: int = 4,
    particles: int = 6,
    coating: float = 0.4,
    straight: bool = False,
) -> Cell:
    """`count` aggregates of phase 1 in 2D, in a bound layer of phase 3, `coating` radii thick."""
    radius = _radius(2, fraction, count, particles, coating)
    # The bound layers must not meet, as their outlines would cross.
    clusters = _packed(2, count, particles, radius, 2 * coating + 0.3, rng)
    fields = [_distance_field(centres, radius, coating) for centres in clusters]

    def outlines(level: float) -> list[Array]:
        """Any hole within an aggregate is filled."""
        contours = [[*map(np.asarray, field.lines(level))] for field in fields]
        lines = [max(found, key=lambda line: abs(enclosed_area(line))) for found in contours]
        return [line[:: int(np.sign(enclosed_area(line)))] for line in lines]

    level = round(brentq(lambda at: sum(map(enclosed_area, outlines(at))) - fraction, 0.5, 1.2), 6)
    layers, centres = outlines(level + coating) if coating else [], [*np.vstack(clusters)]
    return mesh_interfaces(outlines(level), size, layers, straight=straight, centres=centres)


def aggregate_image(
    dim: int,
    fraction: float,
    size: float,
    rng: np.random.Generator,
    count: int = 4,
    particles: int = 6,
    coating: float = 0.4,
) -> Cell:
    """As `aggregates`, in pixels or voxels. Bound layers may meet."""
    radius, voxels = _radius(dim, fraction, count, particles, coating), round(1 / size)
    if (across := 2 * radius * voxels) < _TUNING.fewest_voxels:
        least = math.ceil(_TUNING.fewest_voxels / (2 * radius))
        raise InputError(
            f"a particle would be only {across:.2g} voxels thick; give --voxels {least} or more"
        )
    centres = np.vstack(_packed(dim, count, particles, radius, 0, rng)) % 1 % 1
    places = (np.indices((voxels,) * dim).reshape(dim, -1).T + 0.5) / voxels
    distance = KDTree(centres, boxsize=1).query(places)[0]
    filler = np.argsort(distance, kind="stable")[: round(fraction * len(distance))]
    phase = np.where(distance < (1 + coating) * radius, 2 if coating else 1, 1)
    phase[filler] = 0
    image = phase.reshape((voxels,) * dim).T[..., ::-1, :]
    return voxel_cell(image, ("1", "2", "3")[: 2 + bool(coating)], 1 / voxels)


def _radius(dim: int, fraction: float, count: int, particles: int, coating: float) -> float:
    if not (1 <= count <= 200 and 1 <= particles <= 100):
        raise InputError("the count must be from 1 to 200, and the particles in each from 1 to 100")
    check_coating(coating)
    return float((fraction / (count * _volume(dim, particles))) ** (1 / dim))


def _distance_field(centres: Array, radius: float, coating: float) -> contourpy.ContourGenerator:
    """The distance from the nearest centre, in radii, with rounded ridges."""
    margin = (2 + coating) * radius
    x, y = (
        np.arange(along.min() - margin, along.max() + margin, radius / 20) for along in centres.T
    )
    distances = np.hypot(x - centres[:, :1, None], y[:, None] - centres[:, 1:, None]) / radius
    return contourpy.contour_generator(
        x, y, -_TUNING.rounding * logsumexp(-distances / _TUNING.rounding, 0)
    )


def _volume(dim: int, particles: int) -> float:
    """An aggregate's, for particles of unit radius: each bond takes a lens from it."""
    half = _TUNING.bond / 2
    if dim == 2:
        return particles * np.pi - (particles - 1) * 2 * (
            math.acos(half) - half * math.sqrt(1 - half**2)
        )
    return np.pi / 3 * (4 * particles - (particles - 1) * 2 * (1 - half) ** 2 * (2 + half))


def _packed(
    dim: int, count: int, particles: int, radius: float, least_gap: float, rng: np.random.Generator
) -> list[Array]:
    """The centres of each aggregate's particles, by random sequential growth."""
    for gap in np.maximum(_TUNING.gaps, least_gap):
        clusters = [np.zeros((0, dim))]
        for _ in range(count):
            grown = (
                _grown(np.vstack(clusters), particles, radius, gap, rng)
                for _ in range(_TUNING.tries)
            )
            if (centres := next((found for found in grown if found is not None), None)) is None:
                break
            clusters.append(centres)
        else:
            return clusters[1:]
    raise InputError(
        "the aggregates do not fit; lower the fraction or the coating, or give each fewer particles"
    )


def _grown(
    others: Array, particles: int, radius: float, gap: float, rng: np.random.Generator
) -> Array | None:
    """An aggregate from a random place, clear of the `others` and of its own periodic images."""
    dim, apart = others.shape[1], (2 + gap) * radius
    centres = np.zeros((0, dim))
    while len(centres) < particles:
        directions = rng.normal(size=(20, dim))
        trials = rng.random((20, dim))
        if len(centres):
            bonds = directions / np.linalg.norm(directions, axis=1, keepdims=True)
            trials = rng.choice(centres, 20) + _TUNING.bond * radius * bonds
        offsets = trials[:, None] - np.vstack([centres, others])
        distances = np.linalg.norm(offsets - offsets.round(), axis=2)
        foreign = offsets.round().any(axis=2) | (np.arange(offsets.shape[1]) >= len(centres))
        touching = np.sum(distances < _TUNING.clearance * radius, axis=1)
        free = np.flatnonzero((touching <= 1) & ~(foreign & (distances < apart)).any(axis=1))
        if not len(free):
            return None
        centres = np.vstack([centres, trials[free[0]]])
    return centres
