"""The material axes of elements, as matrices whose columns are the axes 1, 2 and 3."""

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array, check_rotations, symmetric


def axes_from(first: Array, second: Array) -> Array:
    """Orthonormal axes, with axis 1 along `first` (..., 3) and axis 2 in the plane of both."""
    third = np.cross(first, second)
    lengths = [np.linalg.norm(vector, axis=-1, keepdims=True) for vector in (first, second, third)]
    if not (lengths[2] > 1e-9 * lengths[0] * lengths[1]).all():
        raise InputError("the two directions that give material axes are zero or parallel")
    first, third = np.broadcast_to(first / lengths[0], third.shape), third / lengths[2]
    return np.stack([first, np.cross(third, first), third], axis=-1)


def checked_axes(axes: Array, count: int, dim: int) -> Array | None:
    """The axes (count, dim, dim), made exactly orthonormal, or None if all are the identity."""
    axes = np.asarray(axes, dtype=float)
    if axes.shape not in ((count, dim, dim), (count, 3, 3)):
        raise InputError(f"the axes must have the shape ({count}, {dim}, {dim}), not {axes.shape}")
    check_rotations(axes, axes.shape[1])
    if axes.shape[1] > dim and np.abs(axes[:, :2, 2]).max() > 1e-4:
        raise InputError("in a 2D cell, material axis 3 must be along z; use a 3D cell")
    axes = axes[:, :dim, :dim]
    excess = symmetric(axes.swapaxes(1, 2) @ axes) - np.eye(dim)
    if np.abs(excess).max() > 1e-9:
        axes = axes - axes @ excess / 2
    return None if np.abs(axes - np.eye(dim)).max() < 1e-12 else axes


def in_3d(axes: Array) -> Array:
    """The axes as (n, 3, 3). Those of a 2D cell get axis 3 along z."""
    full = np.tile(np.eye(3), (len(axes), 1, 1))
    full[:, : axes.shape[1], : axes.shape[1]] = axes
    return full
