"""The orientations of grains, which Neper adds to its .msh files."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from dmn.base.errors import InputError, unknown_name
from dmn.base.physics import Array, check_rotations
from rve.cells.readers.tagged import positions


def _bunge(angles: Array) -> Rotation:
    return Rotation.from_euler("ZXZ", angles, degrees=True)


def _matrix(rows: Array) -> Rotation:
    check_rotations(matrices := rows.reshape(-1, 3, 3).swapaxes(1, 2), 3)
    return Rotation.from_matrix(matrices)


def _axis_angle(rows: Array) -> Rotation:
    axes = rows[:, :3] / np.linalg.norm(rows[:, :3], axis=1, keepdims=True)
    return Rotation.from_rotvec(np.nan_to_num(axes) * rows[:, 3:], degrees=True)


_DESCRIPTORS: dict[str, Callable[[Array], Rotation]] = {
    "rodrigues": lambda rows: Rotation.from_quat(np.column_stack([rows, np.ones(len(rows))])),
    "euler-bunge": _bunge,
    "euler-kocks": lambda rows: _bunge(rows * [1, 1, -1] + [90, 0, 90]),
    "euler-roe": lambda rows: _bunge(rows + np.array([90, 0, -90])),
    "rotmat": _matrix,
    "axis-angle": _axis_angle,
    "quaternion": lambda rows: Rotation.from_quat(np.roll(rows, -1, axis=1)),
}
"""Each gives the rotation that takes the sample's axes onto the crystal's, if it is "passive"."""


def crystal_axes(section: bytes, version: bytes, wanted: Array) -> Array:
    """The crystal's axes as columns (wanted, 3, 3), for the `wanted` element sets or elements.

    `section` has the count of orientations and their descriptor, and then a row for each.
    """
    count, title, *numbers = section.decode().split()
    descriptor, _, convention = title.lower().partition(":")
    if descriptor not in _DESCRIPTORS:
        raise unknown_name("orientation descriptor", descriptor, _DESCRIPTORS)
    if convention not in ("", "active", "passive"):
        raise unknown_name("orientation convention", convention, ("active", "passive"))
    rows = np.array(numbers, dtype=float).reshape(int(count), -1)
    if not np.isfinite(rows).all():
        raise InputError("an orientation is not finite")
    rotations = _DESCRIPTORS[descriptor](rows[:, 1:])
    # "Active" and "passive" swapped meanings in Neper 4.10, whose files are of version 2.3.
    is_old = [int(part) for part in version.strip().split(b".")[:2] if part] < [2, 3]
    if convention == ("passive" if is_old else "active"):
        rotations = rotations.inv()
    place = positions(rows[:, 0].astype(int), wanted, "the mesh needs the orientation number")
    return np.asarray(rotations.as_matrix())[place]
