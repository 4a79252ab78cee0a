"""A 3D network in plane stress: its mean is free of stress on the planes z = constant."""

from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array, Physics, mechanics

SHEAR_FACTOR = 5 / 6
"""Mindlin's correction for the parabolic shear stress in a uniform plate."""


class Shell(NamedTuple):
    """Converts between a shell's vectors and the network's. The latter have the `physics`."""

    physics: Physics

    @property
    def in_plane(self) -> list[int]:
        return [*map(self.physics.components.index, mechanics(2, self.physics.finite).components)]

    def widened(self, strain: Array) -> Array:
        """The solver's targets: those strains, and zero for all other stresses and strains."""
        targets = np.zeros((len(strain), self.physics.size))
        targets[:, self.in_plane] = strain
        return targets

    def condensed(self, tangent: Array) -> Array:
        """The tangents (n, m, m) in the plane, at zero stress in the free components."""
        kept, free = self.in_plane, self.physics.free_in_a_shell
        in_plane, across = tangent[:, kept], tangent[:, free]
        # A point that failed has NaN, and one in perfect plasticity may have no stiffness across.
        block = np.nan_to_num(across[:, :, free])
        block += np.eye(3) * (1e-13 * np.abs(block).max(axis=(1, 2), keepdims=True) + 1e-300)
        relaxation = in_plane[:, :, free] @ np.linalg.solve(block, across[:, :, kept])
        return in_plane[:, :, kept] - relaxation


def axes_in_the_plane(axes: Array) -> Array:
    """Axes (..., 3, 3), from rotations about z in 2D or 3D."""
    full = np.broadcast_to(np.eye(3), (*axes.shape[:-2], 3, 3)).copy()
    if axes.shape[-2:] not in ((2, 2), (3, 3)):
        raise InputError("in plane stress, the orientations are 2 × 2 rotations")
    full[..., : axes.shape[-1], : axes.shape[-1]] = axes
    if np.abs(full[..., :2, 2]).max(initial=0) > 1e-6:
        raise InputError("in plane stress, the cell's axis z must lie across the plane")
    return full


def transverse_shear(stiffness: Array) -> Array:
    """The moduli (..., 2, 2) of the engineering shears 13 and 23, from a Mandel stiffness."""
    return np.linalg.inv(np.linalg.inv(stiffness)[..., 4:2:-1, 4:2:-1]) / 2
