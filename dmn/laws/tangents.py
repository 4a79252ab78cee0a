"""Checking a law's tangent against the differences of its stress."""

import warnings
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.kernels.point import kernel_dims, respond_at_points
from dmn.laws.base import Law
from dmn.laws.mixture import Mixture

_PATHS, _STEPS = 20, 4
_DIFFERENCE_STEP = 1e-5
"""Over the strain. A point so near a kink of the law that this crosses it is rare."""
_TOLERANCE = 1e-3


class TangentCheck(NamedTuple):
    """Both figures are relative to the tangent's largest entry."""

    error: float
    entry: str
    """The entry with that error, such as ∂s11/∂e12."""
    asymmetry: float
    """That of the true tangent. Unless it is negligible, set `symmetric_tangent = False`."""


def check_tangent(law: Law, strain: float = 0.02, dt: float = 1.0, seed: int = 0) -> TangentCheck:
    """Compare the tangent that the solvers get from a law with central differences of its stress.

    It follows random paths in 3D, in steps of about this `strain`, and warns of an error over 1e-3.
    """
    if not isinstance(law, Law) or not (0 < strain < np.inf and 0 <= dt < np.inf):
        raise InputError("give a law, a positive strain, and a duration that is not negative")
    mixture, rng = Mixture({type(law).__name__: law}, 3, False), np.random.default_rng(seed)
    physics, materials = mixture.physics, mixture.materials(mixture.physics)
    given = kernel_dims(physics, 1), materials, np.zeros(_PATHS, int)
    total, h = np.tile(physics.undeformed, (_PATHS, 1)), _DIFFERENCE_STEP * strain
    state, found, true = np.zeros((_PATHS, materials.state_size[0])), [], []
    for _ in range(_STEPS):
        total = total + strain * rng.uniform(-1, 1, total.shape) * rng.random((_PATHS, 1))
        more, less = (
            np.stack(
                [respond_at_points(*given, total + step, state, dt, 0)[0] for step in steps], 2
            )
            for steps in (h * np.eye(physics.size), -h * np.eye(physics.size))
        )
        _, tangent, state = respond_at_points(*given, total, state, dt, 0)
        found.append(tangent)
        true.append((more - less) / (2 * h))
    exact = np.concatenate(true)
    if not np.isfinite(exact).all():
        raise InputError(f"the law gives NaN in steps of {strain:g}; check it at a smaller strain")
    size = np.abs(exact).max()
    errors = np.nan_to_num(np.abs(np.concatenate(found) - exact), nan=np.inf).max(axis=0) / size
    i, j = np.unravel_index(errors.argmax(), errors.shape)
    entry = f"∂{physics.stress_names[i]}/∂{physics.strain_names[j]}"
    if errors.max() > _TOLERANCE:
        warnings.warn(
            f"the tangent's {entry} is off by {errors.max():.2g} of its size", stacklevel=2
        )
    return TangentCheck(
        float(errors.max()), entry, float(np.abs(exact - exact.swapaxes(1, 2)).max() / size)
    )
