"""The modes of the pressure in nearly incompressible phases, from the DNS's snapshots."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.laws.mixture import Mixture
from dmn.training.coupled.basis import ModeBasis
from dmn.training.coupled.cubature import PressureCandidates
from rve.dns.locking import NEARLY_INCOMPRESSIBLE, bulk_ratio


class _Tuning(NamedTuple):
    locking_ratio: float = 60.0
    """Strain modes alone serve up to this ratio of bulk to shear modulus, or ν = 0.492."""
    remaining_bulk: float = 2.0
    """The volume change that the modes miss has this stiffness, over the shear modulus."""


_TUNING = _Tuning()


def remainder_for(mixtures: Sequence[Mixture]) -> Array | None:
    """Each phase's α of `dmn.models.coupled.pressure`, or None if a network needs no such modes."""
    if any(mixture.plane_stress for mixture in mixtures):
        return None
    ratios = np.max([bulk_ratio(mixture.relaxed_stiffness) for mixture in mixtures], 0)
    if ratios.max() <= _TUNING.locking_ratio:
        return None
    return np.where(
        ratios > NEARLY_INCOMPRESSIBLE, np.sqrt(_TUNING.remaining_bulk / ratios), 1
    ).round(6)


def mean_stress(physics: Physics, strain: Array, stress: Array) -> Array:
    """That of Cauchy's stress, in the cell's plane if it is 2D, for vectors (..., m)."""
    if not physics.finite:
        return stress @ physics.identity / physics.dim
    return np.sum(stress * strain, axis=-1) / (
        physics.dim * np.linalg.det(physics.to_tensor(strain))
    )


def with_mean_stress(physics: Physics, strain: Array, stress: Array, wanted: Array) -> Array:
    """The stresses (points, m) with another `mean_stress`, wherever `wanted` is not NaN."""
    direction = physics.identity
    if physics.finite:
        F = physics.to_tensor(strain)
        direction = physics.to_vector(np.linalg.inv(F).swapaxes(1, 2)) * np.linalg.det(F)[:, None]
    return (
        stress + np.nan_to_num(wanted - mean_stress(physics, strain, stress))[:, None] * direction
    )


class PressureSnapshots:
    """A proper orthogonal decomposition in each phase, of the pressure less its mean there."""

    def __init__(self, phase: Array, weights: Array, remainder: Array, most: int) -> None:
        self._weights, self._remainder, self._most = weights, remainder, most
        chosen = np.intersect1d(np.flatnonzero(remainder < 1), phase)
        self._phases = {
            index: (np.flatnonzero(phase == index), ModeBasis(most)) for index in chosen
        }

    def add(self, pressures: Array, importance: float = 1.0) -> None:
        """Each row (points,) counts alike, unless it is far smaller than most of them."""
        parts = []
        for points, _ in self._phases.values():
            fields, weights = pressures[:, points].astype(float), self._weights[points]
            parts.append((fields - np.average(fields, 1, weights)[:, None]) * np.sqrt(weights))
        sizes = np.linalg.norm(np.hstack(parts), axis=1)
        # A uniform pressure leaves only round-off.
        least = 0.1 * np.median(sizes) + 1e-3 * np.sqrt(pressures**2 @ self._weights) + 1e-300
        for (_, basis), fields in zip(self._phases.values(), parts, strict=True):
            basis.add(
                fields * (importance / np.maximum(sizes, least))[:, None], np.eye(len(fields))
            )

    def candidates(self, share: float) -> PressureCandidates:
        shapes = np.zeros((len(self._weights), self._most))
        strengths = np.zeros((len(self._remainder), self._most))
        for index, (points, basis) in self._phases.items():
            modes, values, _ = basis.modes()
            shapes[points, : len(values)] = (modes / np.sqrt(self._weights[points])).T
            strengths[index, : len(values)] = values
        return PressureCandidates(shapes, strengths, self._remainder, share)
