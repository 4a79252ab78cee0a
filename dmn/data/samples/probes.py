"""How unevenly a linear-elastic cell strains. Its stiffness hides that, but yielding shows it."""

from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array, elasticity

ORDERS = np.array([1.0, 4.0])
"""The first moment governs plastic flow, and the fourth the first yield."""


class Probes(NamedTuple):
    """A row for each linear solution, in Mandel notation."""

    stiffness: Array
    """The phases' stiffness (n, phases, m, m)."""
    strain: Array
    """The mean strain (n, m)."""
    moments: Array
    """(n, phases, 2): each phase's integrals of |dev ε| and |dev ε|⁴, over the cell's volume."""

    def check(self, phases: int, m: int) -> None:
        n = self.strain.size // m
        shapes = [(n, phases, m, m), (n, m), (n, phases, len(ORDERS))]
        for name, values, shape in zip(self._fields, self, shapes, strict=True):
            if values.shape != shape or values.dtype.kind != "f" or not np.isfinite(values).all():
                raise InputError(f"'probe_{name}' must hold finite numbers in the shape {shape}")


def deviator(size: int) -> Array:
    """The matrix D with ε · D ε = |dev ε|². In 2D this is for plane strain, including dev ε33."""
    identity = elasticity(size).identity
    return np.eye(size) - np.outer(identity, identity) / 3


def distortion(strain: Array) -> Array:
    """|dev ε|², of Mandel vectors."""
    return np.sum(strain @ deviator(strain.shape[-1]) * strain, axis=-1)
