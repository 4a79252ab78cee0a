"""The direction of each short fibre in a generated cell."""

from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.laws.axes import frame


class FibreDirections(NamedTuple):
    numbers: Array
    """Each element's fibre, counted from 1, or 0 in the matrix."""
    directions: Array
    """(fibres, 3)"""

    @classmethod
    def from_flat(cls, numbers: Array, directions: Array, elements: int) -> "FibreDirections":
        """Build and check the record from the flat arrays that files hold."""
        numbers, directions = numbers.astype(np.uint16), directions.astype(float).reshape(-1, 3)
        unit = np.allclose(np.linalg.norm(directions, axis=1), 1)
        if not unit or numbers.shape != (elements,) or numbers.max() > len(directions):
            raise InputError("is damaged: its fibres' directions do not fit its elements")
        return cls(numbers, directions)

    @property
    def frames(self) -> Array:
        """The material axes for each number, with axis 1 along the fibre."""
        return np.array([np.eye(3), *map(frame, self.directions)])

    def axes(self) -> Array:
        """(elements, 3, 3)"""
        return self.frames[self.numbers]
