"""Composite voxels: a voxel that an interface cuts is a laminate of the image's two phases.

Plain voxels join inclusions that are less than a voxel apart. A laminate keeps the thin layer of
matrix between them (Kabel, Merkert and Schneider, CMAME 294, 2015).
"""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array

PLAIN_VOXELS = "generate the cell without --composite-voxels"
"""The cure, wherever composite voxels cannot serve."""
_NEGLIGIBLE = 1e-4
"""A layer with a smaller share of its voxel is left out."""


class Cut(NamedTuple):
    """The voxels that one inclusion reaches into."""

    places: Array
    """Their indices in the flat image, whose axes are x, y and z."""
    shares: Array
    normals: Array
    """(voxels, 3), of any length."""


class CompositeVoxels(NamedTuple):
    """Both arrays have a row for each element."""

    shares: Array
    """The first phase's share of the voxel."""
    normals: Array

    @classmethod
    def from_flat(cls, shares: Array, normals: Array, elements: int) -> "CompositeVoxels":
        """Build and check the record from the flat arrays that files hold."""
        shares, normals = shares.astype(np.float32), normals.astype(np.float32)
        fits = (shares.shape, normals.shape) == ((elements,), (3 * elements,))
        lengths = np.linalg.norm(normals.reshape(-1, 3), axis=1) if fits else 0
        if not (np.allclose(lengths, 1, atol=1e-4) and ((shares >= 0) & (shares <= 1)).all()):
            raise InputError("is damaged: its composite voxels do not fit its elements")
        return cls(shares, normals.reshape(-1, 3))

    @classmethod
    def of_cuts(
        cls, shape: Array, cuts: Iterable[Cut], fraction: float
    ) -> tuple["CompositeVoxels", Array]:
        """Also returns the inclusion that has most of each voxel, counted from 1, or else 0."""
        count = int(shape.prod())
        shares, largest = np.zeros((2, count))
        normals, owners = (
            np.tile(np.array([1, 0, 0], np.float32), (count, 1)),
            np.zeros(count, np.uint16),
        )
        for number, cut in enumerate(cuts, 1):
            np.add.at(shares, cut.places, cut.shares)
            larger = cut.shares > np.maximum(largest[cut.places], _NEGLIGIBLE)
            places = cut.places[larger]
            largest[places], owners[places] = cut.shares[larger], number
            lengths = np.linalg.norm(cut.normals[larger], axis=1)
            normals[places[lengths > 0]] = (
                cut.normals[larger][lengths > 0] / lengths[lengths > 0, None]
            )
        shares = np.where(shares > 1 - _NEGLIGIBLE, 1, shares * (owners > 0))
        # Curved interfaces leave a small error in the fraction, which the cut voxels take up.
        room = shares * (1 - shares)
        shares = (shares + room * (fraction * count - shares.sum()) / room.sum()).clip(0, 1)
        fields = shares.astype(np.float32), normals, owners
        shares, normals, owners = (_in_image_order(field, shape) for field in fields)
        return cls(shares, normals), owners

    def layers(self) -> tuple[Array, Array, Array]:
        """The voxel, the phase and the share of every layer. An uncut voxel is one layer."""
        shares = np.column_stack([self.shares, 1 - self.shares.astype(float)])
        voxel, phase = np.nonzero(shares)
        return voxel, phase, shares[voxel, phase]


def share_within(depths: Array, normals: Array) -> Array:
    """The share of a unit cube that lies inside a plane, from its centre's depth inside."""
    widths = np.abs(normals).clip(1e-3)
    reach = widths.sum(axis=-1) / 2
    # By symmetry the smaller part is enough, and its sum cancels less.
    corner, total = (reach - np.abs(depths)).clip(0), 0.0
    for steps in product((0, 1), repeat=3):
        total = total + (-1) ** sum(steps) * (corner - widths @ steps).clip(0) ** 3
    smaller = total / (6 * widths.prod(axis=-1))
    return np.where(depths > 0, 1 - smaller, smaller)


def _in_image_order(field: Array, shape: Array) -> Array:
    by_axis = field.reshape(*shape, -1)
    return by_axis.transpose(2, 1, 0, 3)[:, ::-1].reshape(field.shape)
