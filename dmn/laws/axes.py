"""A law's material axes, and their orientation relative to a cell's fibres."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from dmn.base.errors import InputError
from dmn.base.physics import Array, mechanics
from dmn.base.schema import Number, as_list

_PARALLEL = 1e-6
_LEAST_MODULUS_RATIO = 0.6
"""A law lies across the fibres if its modulus along them is below this share of its largest."""


def _nonzero(vector: tuple[float, ...]) -> tuple[float, ...]:
    if not 1e-100 < max(map(abs, vector)) < 1e100:
        raise InputError("a direction cannot be zero; give one such as [0, 0, 1]")
    return vector


Direction = Annotated[
    tuple[Number, Number, Number], BeforeValidator(as_list), AfterValidator(_nonzero)
]


def frame(axis: Any, second: Any = None) -> Array:
    """The axes as columns. By default the second is x if the first is z, or else lies in xy."""
    first = np.divide(axis, np.linalg.norm(axis))
    if second is None:
        second = np.cross([0, 0, 1], first) if np.hypot(*first[:2]) > _PARALLEL else [1, 0, 0]
    across = second - (first @ second) * first
    if np.linalg.norm(across) < _PARALLEL * np.linalg.norm(second):
        raise InputError("the second axis is parallel to the first")
    across /= np.linalg.norm(across)
    return np.column_stack([first, across, np.cross(first, across)])


def frames(axes: Array) -> Array:
    """Rotations (n, 3, 3) whose first columns are the unit `axes`, for laws that have one axis."""
    sign = np.copysign(1, axes[:, :1])
    v = axes + sign * [1, 0, 0]
    reflections = np.eye(3) - v[:, :, None] * v[:, None] / np.abs(v[:, :1, None])
    return reflections * np.column_stack([-sign, np.ones_like(sign), sign])[:, None]


def keeps_the_plane(axes: Array) -> bool:
    """Whether one of the axes is z, so that a 2D problem has no shear out of its plane."""
    return bool(np.abs(axes[2]).max() > 1 - 1e-12)


def lies_across(stiffness: Array, axes: Array, fibres: Array) -> bool:
    """Whether a 6 × 6 stiffness is much softer along the fibres than along one of its `axes`."""
    directions = np.vstack([fibres / np.linalg.norm(fibres), axes.T])
    stresses = mechanics(3).to_vector(directions[:, :, None] * directions[:, None])
    moduli = 1 / np.sum(stresses @ np.linalg.inv(stiffness) * stresses, axis=1)
    return bool(moduli[0] < _LEAST_MODULUS_RATIO * moduli[1:].max())


def spelt_direction(direction: Any) -> str:
    return f"[{', '.join(f'{round(component, 3) + 0.0:g}' for component in direction)}]"
