"""What VTK's and XDMF's files have in common: pieces of a mesh, with arrays."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array


class Piece(NamedTuple):
    nodes: Array
    """The nodes of all the elements, in one flat array."""
    ends: Array
    """Where each element's nodes end."""
    dimensions: Array
    """The dimension of each element."""
    at_cells: Mapping[str, Array]
    at_points: Mapping[str, Array]
    components: Mapping[str, list[str]] = {}
    """The names of an array's components, where the file has them."""

    def element_means(self, name: str) -> Array:
        """The mean of a point array over each element's nodes."""
        values = self.at_points[name].reshape(len(self.at_points[name]), -1).astype(float)
        if self.nodes.min() < 0 or self.nodes.max() >= len(values):
            raise InputError(f"is damaged: '{name}' does not have an entry for each point")
        sizes = np.diff(self.ends, prepend=0)
        return np.add.reduceat(values[self.nodes], self.ends - sizes) / sizes[:, None]


class Pieces(NamedTuple):
    pieces: list[Piece]
    time: float | None = None
    """The time of the pieces, if the file has several times. It is the last one."""
