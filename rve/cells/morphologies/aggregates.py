"""Images of aggregates, such as carbon black's: branched clusters of fused particles."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.morphologies.inclusions import check_coating
from rve.cells.voxels import voxel_cell


class _Tuning(NamedTuple):
    """Lengths are in the particles' radii."""

    bond: float = 1.6
    """The distance between the centres of two fused particles."""
    clearance: float = 2.0
    """Particles of one aggregate that are not fused do not overlap."""
    gap: float = 1.5
    """The least gap between two aggregates. In a narrower one, rubber is stretched very far."""
    tries: int = 300
    """An aggregate is grown at so many places, before all are placed anew."""
    restarts: int = 30
    fewest_voxels: float = 3.0
    """A particle must be at least this many voxels thick."""


_TUNING = _Tuning()


def aggregates(
    dim: int,
    fraction: float,
    size: float,
    rng: np.random.Generator,
    count: int = 4,
    particles: int = 6,
    coating: float = 0.4,
) -> Cell:
    """`count` aggregates of phase 1, in a bound layer of phase 3 that is `coating` radii thick."""
    if not (1 <= count <= 200 and 1 <= particles <= 100):
        raise InputError("the count must be from 1 to 200, and the particles in each from 1 to 100")
    check_coating(coating)
    radius, voxels = (fraction / (count * _volume(dim, particles))) ** (1 / dim), round(1 / size)
    if (across := 2 * radius * voxels) < _TUNING.fewest_voxels:
        least = math.ceil(_TUNING.fewest_voxels / (2 * radius))
        raise InputError(
            f"a particle would be only {across:.2g} voxels thick; give --voxels {least} or more"
        )
    centres = _packed(dim, count, particles, radius, rng)
    places = (np.indices((voxels,) * dim).reshape(dim, -1).T + 0.5) / voxels
    distance = KDTree(centres, boxsize=1).query(places)[0]
    filler = np.argsort(distance, kind="stable")[: round(fraction * len(distance))]
    phase = np.where(distance < (1 + coating) * radius, 2 if coating else 1, 1)
    phase[filler] = 0
    image = phase.reshape((voxels,) * dim).T[..., ::-1, :]
    return voxel_cell(image, ("1", "2", "3")[: 2 + bool(coating)], 1 / voxels)


def _volume(dim: int, particles: int) -> float:
    """An aggregate's, for particles of unit radius: each bond takes a lens from it."""
    half = _TUNING.bond / 2
    if dim == 2:
        return particles * np.pi - (particles - 1) * 2 * (
            math.acos(half) - half * math.sqrt(1 - half**2)
        )
    return np.pi / 3 * (4 * particles - (particles - 1) * 2 * (1 - half) ** 2 * (2 + half))


def _packed(dim: int, count: int, particles: int, radius: float, rng: np.random.Generator) -> Array:
    """The centres of all particles, by random sequential growth."""
    for _ in range(_TUNING.restarts):
        placed = np.zeros((0, dim))
        for _ in range(count):
            grown = (_grown(placed, particles, radius, rng) for _ in range(_TUNING.tries))
            if (centres := next((found for found in grown if found is not None), None)) is None:
                break
            placed = np.vstack([placed, centres])
        else:
            return placed % 1 % 1
    raise InputError("the aggregates do not fit; lower the fraction, or give each fewer particles")


def _grown(others: Array, particles: int, radius: float, rng: np.random.Generator) -> Array | None:
    """An aggregate from a random place, clear of the `others` and of its own periodic images."""
    dim, apart = others.shape[1], (2 + _TUNING.gap) * radius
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
