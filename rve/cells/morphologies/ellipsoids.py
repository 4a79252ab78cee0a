"""Periodic images of equal discs, ellipses or spheres."""

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.voxels import voxel_cell

_FEWEST_VOXELS = 3
"""An inclusion must be at least this many voxels thick."""


def ellipsoid_image(
    centres: Array, radii: Array, size: float, enclosed: list[float], extruded: bool = False
) -> Cell:
    """An image of ellipsoids whose semi-axes are the columns of `radii` (n, d, d).

    Phase 1, and any coating around it, take as many of the innermost voxels as make the `enclosed`
    fractions. An `extruded` image is one layer of voxels.
    """
    voxels, d = round(1 / size), centres.shape[1]
    if (across := 2 * voxels * np.linalg.svd(radii, compute_uv=False).min()) < _FEWEST_VOXELS:
        raise InputError(f"an inclusion would be only {across:.2g} voxels thick; give more voxels")
    level = np.full((voxels,) * d, np.inf)
    growth = (enclosed[-1] / enclosed[0]) ** (1 / d)
    for centre, axes in zip(voxels * centres, voxels * radii, strict=True):
        reach = int(growth * np.linalg.norm(axes, 2)) + 3
        near = np.indices((2 * reach + 1,) * d).reshape(d, -1) + (centre // 1)[:, None] - reach
        distance = np.linalg.norm(np.linalg.solve(axes, near + 0.5 - centre[:, None]), axis=0)
        np.minimum.at(level, tuple(near.astype(int) % voxels), distance)
    order, phase = np.argsort(level, axis=None), np.ones(level.size, np.uint8)
    for index, share in reversed(list(zip((0, 2), enclosed, strict=False))):
        phase[order[: round(share * level.size)]] = index
    image = phase.reshape(level.shape).T[..., ::-1, :]
    labels = ("1", "2", "3")[: len(enclosed) + 1]
    return voxel_cell(image[None] if extruded else image, labels, 1 / voxels)
