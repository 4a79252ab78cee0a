"""The angle between a load's axes and the cell's."""

import warnings

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array, Physics
from dmn.base.schema import Number, Record
from dmn.laws.axes import Direction


class LoadAngle(Record):
    angle: Number = 0.0
    """The angle is in degrees, anticlockwise."""
    about: Direction = (0.0, 0.0, 1.0)

    def axes(self, dim: int) -> Array | None:
        if not self.angle:
            return None
        if dim == 2 and any(self.about[:2]):
            raise InputError("in 2D a load can only turn about z")
        cross = np.cross(np.eye(3), np.divide(self.about, np.linalg.norm(self.about)))
        angle = np.radians(self.angle)
        return (np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross)[:dim, :dim]

    def warn_if_about(self, fibres: Direction | None) -> None:
        """Warn of a rotation about the fibres' direction, unless the user named that axis."""
        if self.angle and fibres and "about" not in self.model_fields_set and abs(fibres[2]) > 0.99:
            warnings.warn(
                "the angle turns the load about z, which the fibres run along, so it stays across "
                "them; for a test off their axis, give about = [1, 0, 0]",
                stacklevel=3,
            )


def to_cell(axes: Array | None, physics: Physics) -> Array:
    """Q (m, m), which rotates a vector from the load's axes to the cell's."""
    return np.eye(physics.size) if axes is None else physics.rotation(axes)
