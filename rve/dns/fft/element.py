"""The bilinear or trilinear voxel, by its modes 1, ξ, η, ξη, ζ, ξζ, ηζ and ξηζ.

Bit a of a number says whether that corner or Gauss point is further along the array's a-th axis
from the last, or whether that mode varies along it. The modes are orthogonal, and cost only sums.

The unknowns are vᵢ = hᵢ uᵢ / 2ᵈ⁻¹ for the signed sides h. So a strain component is a sum of
unknowns times its entry of `strain_scale`. These formulas serve NumPy and compiled code alike.
"""

from functools import cache

import numpy as np

from dmn.base.physics import Array, Physics

_TO_MODES = np.array([[1.0, 1.0], [-1.0, 1.0]])
_TO_POINTS = np.array([[1.0, -(3**-0.5)], [1.0, 3**-0.5]])


def strain_scale(physics: Physics, sides: Array) -> Array:
    return np.array([1 / (sides[i] * sides[j]) for i, j in physics.pairs]) / physics.scale


def packed(matrices: Array) -> Array:
    """The upper triangles of symmetric matrices (..., m, m), row by row."""
    return matrices[..., *np.triu_indices(matrices.shape[-1])]


def unpacked(entries: Array, size: int) -> Array:
    """Matrices from their upper triangles, or from all their entries."""
    if entries.shape[-1] == size * size:
        return entries.reshape(*entries.shape[:-1], size, size)
    places = np.zeros((size, size), dtype=int)
    places[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return entries[..., np.maximum(places, places.T)]


def point_strains(
    physics: Physics, nodes: Array, mean: Array, shape: Array, points: Array | None = None
) -> tuple[Array]:
    """The strains at the Gauss points (corners, m), or at the centre if `points` has one row.

    `nodes` holds the unknowns (corners, d), and `mean` the mean strain. `shape` has the rows
    `strain_scale`, its inverse, and the correction for locking: 1/d on the normal components for
    B-bar or, at finite strain, the share that is taken off each varying mode.
    """
    modes = _mode_strains(physics, nodes) * shape[0]
    modes[1:] = _without_locking(physics, modes[1:], shape[2])
    modes[0] += mean
    centred = points is not None and len(points) == 1
    return (modes[:1] if centred else _along_each_axis(_TO_POINTS, modes),)


def point_forces(physics: Physics, stress: Array, shape: Array) -> tuple[Array, Array]:
    """The forces and the mean stress of a voxel, by the transpose of `point_strains`."""
    modes, weight = _along_each_axis(_TO_POINTS.T, stress), 1 / len(stress)
    if len(stress) > 1:
        modes[1:] = _without_locking(physics, modes[1:], shape[2])
    return _mode_forces(physics, modes * (weight * shape[0])), weight * modes[0]


def tangent_forces(
    physics: Physics, nodes: Array, mean: Array, shape: Array, tangents: Array
) -> tuple[Array, Array]:
    """The forces and the mean stress of a voxel with a packed tangent at each point."""
    (strain,) = point_strains(physics, nodes, mean, shape, tangents)
    stress = [C @ eps for C, eps in zip(unpacked(tangents, physics.size), strain, strict=True)]
    return point_forces(physics, np.array(stress), shape)


def strain_matrix(physics: Physics, shape: Array) -> Array:
    """`point_strains` of each unknown: (corners, d, points, m)."""
    corners, no_mean = 2**physics.dim, np.zeros(physics.size)
    units = np.eye(corners * physics.unknowns).reshape((corners, physics.unknowns) * 2)
    strains = [[point_strains(physics, unit, no_mean, shape)[0] for unit in row] for row in units]
    return np.array(strains)


def elastic_tables(physics: Physics, stiffness: Array, shape: Array) -> Array:
    """What `elastic_forces` needs of matrices (n, m, m): for the mean mode, and for the rest."""
    varying = _without_locking(physics, np.diag(shape[0]), shape[2])
    both = shape[0, :, None] * stiffness * shape[0], varying @ stiffness @ varying.T / 3
    return packed(np.stack(both, axis=1))


def elastic_forces(
    physics: Physics, nodes: Array, mean: Array, shape: Array, tables: Array
) -> tuple[Array, Array]:
    """The forces and the mean stress of a voxel of one stiffness, integrated exactly."""
    modes, (uniform, varying) = _mode_strains(physics, nodes), unpacked(tables, physics.size)
    modes[0] = uniform @ (modes[0] + mean * shape[1])
    for mode in range(1, len(modes)):
        modes[mode] = varying @ modes[mode] * 3.0 ** (1 - mode.bit_count())
    return _mode_forces(physics, modes), modes[0] * shape[1]


def _without_locking(physics: Physics, modes: Array, share: Array) -> Array:
    if physics.finite:
        return modes - modes * share
    return modes - np.outer(modes @ share, physics.identity)


def _mode_strains(physics: Physics, nodes: Array) -> Array:
    return np.tensordot(_derivatives(physics), _along_each_axis(_TO_MODES, nodes), 2)


def _mode_forces(physics: Physics, modes: Array) -> Array:
    forces = np.tensordot(modes, _derivatives(physics)[: len(modes)], 2)
    return _along_each_axis(_TO_MODES.T, forces)


@cache
def _derivatives(physics: Physics) -> Array:
    """(modes, m, modes, d): a derivative along an axis takes that factor out of a mode."""
    count = 2**physics.dim
    table = np.zeros((count, physics.size, count, physics.unknowns))
    for component, i, axis in np.argwhere(physics.basis):
        for mode in range(count):
            table[mode, component, mode | 1 << axis, i] += not mode >> axis & 1
    return table


def _along_each_axis(matrix: Array, values: Array) -> Array:
    count, size = values.shape
    for axis in range(count.bit_length() - 1):
        values = (matrix @ values.reshape(-1, 2, size << axis)).reshape(count, size)
    return values
