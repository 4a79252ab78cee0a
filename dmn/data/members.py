"""What is known of one cell of a family."""

from typing import Any, NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.data.examples import Example
from dmn.data.samples.dataset import Dataset


class Symmetry(NamedTuple):
    """The statistical symmetry of cells of equal parameters. Mirror images are equally likely."""

    alike: tuple[float, ...] = (0, 1, 2)
    """A number for each of x, y and z. The cells may be rotated among axes with equal numbers."""
    prismatic: bool = False
    """Whether nothing changes along z."""

    def turns(self, dim: int, count: int, rng: np.random.Generator) -> Array:
        """Random rotations or reflections (count, dim, dim); the identity alone if none apply."""
        same = np.equal.outer(self.alike[:dim], self.alike[:dim])
        if same.sum() == dim:
            return np.eye(dim)[None]
        return np.linalg.qr(same * rng.normal(size=(count, dim, dim)))[0]


class Member(NamedTuple):
    """A cell's results, with the parameters that it was generated for."""

    values: dict[str, Any]
    """The `fraction`, any other numbers by name, and perhaps an `orientation`: A11 ≥ A22 ≥ A33."""
    data: Dataset
    examples: tuple[Example, ...] = ()
    symmetry: Symmetry = Symmetry()
