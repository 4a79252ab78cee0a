"""Modes of the pressure, with which a coupled network does not lock.

A few strain modes cannot keep the volume at every point. So a nearly incompressible phase's law is
given only the projection Π of the volume change on these modes, and a small share α of the rest:

    J̃ = Π J + α (J − Π J)

The rest then has the stiffness α² K, which is chosen to be about the shear modulus.
"""

from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array

_LEAST_EIGENVALUE = 1e-9
"""A mix of a phase's modes with a smaller mean square is round-off, and is left out."""


class PressureBasis(NamedTuple):
    shapes: Array
    """(points, q): orthonormal under the points' weights. Each lies in one phase."""
    remainder: Array
    """α of each point; 1 where the phase has no modes."""
    of_modes: Array
    """α of each mode's phase."""

    def projected(self, weights: Array, values: Array) -> Array:
        """Π of fields (..., points)."""
        return (values * weights) @ self.shapes @ self.shapes.T

    def volume_change(self, weights: Array, change: Array) -> Array:
        """J̃ − 1, from J − 1 (..., points)."""
        return self.remainder * change + (1 - self.remainder) * self.projected(weights, change)


def pressure_basis(
    phase: Array, weights: Array, pressures: Array, remainder: Array
) -> PressureBasis:
    """Each phase whose α is below 1 has a constant, and its part of each column of `pressures`."""
    blocks, shares = [np.zeros((len(phase), 0))], list[float]()
    for index in np.intersect1d(np.flatnonzero(remainder < 1), phase):
        fields = (phase == index)[:, None] * np.column_stack([np.ones(len(phase)), pressures])
        fields = fields / np.maximum(np.sqrt(weights @ fields**2), 1e-300)
        squares, mixes = np.linalg.eigh(fields.T * weights @ fields)
        kept = squares > _LEAST_EIGENVALUE
        blocks.append(fields @ mixes[:, kept] / np.sqrt(squares[kept]))
        shares += [remainder[index]] * kept.sum()
    return PressureBasis(np.hstack(blocks), remainder[phase], np.array(shares))


def check_pressures(
    pressures: Array | None, remainder: Array | None, points: int, phases: int
) -> None:
    if pressures is None and remainder is None:
        return
    if (
        remainder is None
        or remainder.shape != (phases,)
        or not ((remainder > 0) & (remainder <= 1)).all()
    ):
        raise InputError("with pressures, each phase needs a remainder above 0 and at most 1")
    if pressures is None or pressures.shape[:-1] != (points,) or not np.isfinite(pressures).all():
        raise InputError("with a remainder, each point needs the same number of finite pressures")
