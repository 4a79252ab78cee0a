"""Foams of pixels or voxels, on the walls or the edges of a periodic Voronoi tessellation."""

import warnings

import numpy as np
from scipy.spatial import cKDTree

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.laws.elasticity.void import VOID
from rve.cells.cell import Cell
from rve.cells.voxels import voxel_cell

_LLOYD_ITERATIONS = 8
_SAMPLES_PER_BUBBLE = 400


def foam(
    dim: int,
    fraction: float,
    size: float,
    rng: np.random.Generator,
    count: int = 16,
    closed: bool = False,
) -> Cell:
    """`count` bubbles take up `fraction`. In 3D the solid is struts or, if `closed`, walls."""
    if not 2 <= count <= 1000:
        raise InputError(f"a foam needs from 2 to 1,000 bubbles, not {count}")
    voxels, seeds = round(1 / size), _even_seeds(count, dim, rng)
    # A bubble may be its own neighbour, across the cell's faces.
    shifts = np.indices((3,) * dim).reshape(dim, -1).T - 1
    tree = cKDTree((seeds + shifts[:, None]).reshape(-1, dim))
    centres = (np.indices((voxels,) * dim).reshape(dim, -1).T + 0.5) / voxels
    distance, nearest = tree.query(centres, 2 if closed or dim == 2 else 3)
    apart = np.linalg.norm(tree.data[nearest[:, 1:]] - tree.data[nearest[:, :1]], axis=2)
    # The distance from the bisecting plane between the nearest seed and each next nearest.
    depth = ((distance[:, 1:] ** 2 - distance[:, :1] ** 2) / (2 * apart)).max(axis=1)
    solid = np.argsort(depth, kind="stable")[: max(round((1 - fraction) * len(depth)), 1)]
    if (thickness := 2 * voxels * depth[solid[-1]]) < 2:
        warnings.warn(
            f"the foam's solid is only {thickness:.2g} voxels thick, and may fall apart; "
            "give more --voxels, or a smaller --count",
            stacklevel=3,
        )
    phase = np.ones(len(depth), dtype=int)
    phase[solid] = 0
    return voxel_cell(phase.reshape((voxels,) * dim), ("2", VOID), 1 / voxels)


def _even_seeds(count: int, dim: int, rng: np.random.Generator) -> Array:
    """Relax the seeds by Lloyd's method, as real bubbles are more alike than random ones."""
    seeds, samples = rng.random((count, dim)), rng.random((_SAMPLES_PER_BUBBLE * count, dim))
    for _ in range(_LLOYD_ITERATIONS):
        owner = cKDTree(seeds, boxsize=1).query(samples)[1]
        offsets, sums = (samples - seeds[owner] + 0.5) % 1 - 0.5, np.zeros_like(seeds)
        np.add.at(sums, owner, offsets)
        seeds = (seeds + sums / np.bincount(owner, minlength=count).clip(1)[:, None]) % 1 % 1
    return seeds
