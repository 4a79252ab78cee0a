"""Failure at the points of a structure: the phases' indices, and softening by a crack band."""

import warnings
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, Physics, mechanics
from dmn.kernels.blocks import rows
from dmn.kernels.native import translated
from dmn.kernels.point import Dims, kernel_dims
from dmn.laws import crack_band
from dmn.laws.crack_band import Band, soften
from dmn.laws.criteria import HISTORY, LARGEST_INDEX, Criteria, criteria_of, update_indices
from dmn.laws.mixture import Mixture
from dmn.online.kernels.batch import Batch


class OversizeWarning(UserWarning):
    """An element is too large for the fracture energy."""


class FailureState(NamedTuple):
    """A row for each point."""

    histories: Array
    """(points, phases, HISTORY)"""
    band: Array
    """The crack band's state; it has no columns if nothing softens."""
    compliance: Array
    """(points, m, m), at rest and in the cell's axes; m is zero if nothing softens."""

    @classmethod
    def at_rest(cls, mixture: Mixture, compliance: Array) -> "FailureState":
        columns = (crack_band.SCALARS + 2 * mixture.physics.size) * mixture.softens
        histories = np.zeros((len(compliance), len(mixture.laws), HISTORY))
        return cls(histories, np.zeros((len(compliance), columns)), compliance)

    def copied(self) -> "FailureState":
        return self._replace(histories=self.histories.copy(), band=self.band.copy())

    @property
    def indices(self) -> Array:
        return self.histories[..., LARGEST_INDEX]

    @property
    def softens(self) -> bool:
        return bool(self.band.shape[1])

    @property
    def damage(self) -> Array:
        return self.band[:, crack_band.DAMAGE] if self.softens else np.zeros(len(self.band))

    @property
    def opening(self) -> Array:
        """κ/κf: how far a point that can soften has come from its onset to its break."""
        opening, final = self.band[:, [crack_band.OPENING, crack_band.FINAL_OPENING]].T
        return np.minimum(opening / np.where(final > 0, final, 1), 1)

    def warn_of_oversize(self, lengths: Array) -> bool:
        """Returns whether it did."""
        largest = self.band[:, crack_band.LARGEST_LENGTH]
        if not (oversized := (largest > 0) & (lengths > largest)).any():
            return False
        point = np.flatnonzero(oversized)[largest[oversized].argmin()]
        warnings.warn(
            f"an element of length {lengths[point]:.3g} is too large for the fracture energy: it "
            f"breaks at once, and dissipates {lengths[point] / largest[point]:.3g} times as much; "
            f"make the elements there smaller than {largest[point]:.3g}",
            OversizeWarning,
            stacklevel=3,
        )
        return True


class Step(NamedTuple):
    dt: float
    lengths: Array
    lagged: bool


def advance(mixture: Mixture, state: FailureState, batch: Batch, step: Step) -> None:
    """Advance the state by a batch's step, and soften the batch's stress and tangent, in place."""
    physics, energies, broken = mixture.physics, np.zeros(len(batch.stress)), state.damage >= 1
    if mixture.softens:
        stress = _unrotated_stress(physics, batch.strain, batch.stress)
        energies = np.einsum("ni,nij,nj->n", stress, state.compliance, stress) / 2
    given = step, batch.strain - physics.undeformed, energies, state.histories, state.band
    _advance(kernel_dims(physics, 1), criteria_of(mixture, physics), batch, *given)
    residual = crack_band.RESIDUAL_STIFFNESS * mixture.largest_modulus * np.eye(physics.size)
    batch.tangent[broken if step.lagged else state.damage >= 1] = residual.ravel()


def _unrotated_stress(physics: Physics, strain: Array, stress: Array) -> Array:
    """Mandel vectors. At finite strain, Fᵀ P stands for Kirchhoff's stress in the cell's axes."""
    if not physics.finite:
        return stress
    F, P = physics.to_tensor(strain), physics.to_tensor(stress)
    return mechanics(physics.dim).to_vector(F.swapaxes(1, 2) @ P)


@translated
def _advance(
    dims: Dims,
    criteria: Criteria,
    batch: Batch,
    step: Step,
    strain: Array,
    energies: Array,
    histories: Array,
    bands: Array,
) -> None:
    m = dims.strain
    for n in range(len(strain)):
        history, sums = rows(histories[n], 0.0, ()), rows(batch.phase_sums[n], 0.0, ())
        index, energy = update_indices(criteria, sums, step.dt, batch.temperature[n, 0], history)
        if bands.shape[1]:
            soften(
                Band(index, energy, step.lengths[n], energies[n], step.lagged),
                rows(strain, 0.0, (m,))[n],
                rows(batch.stress, 0.0, (m,))[n],
                rows(batch.tangent, 0.0, (m, m))[n],
                rows(bands[n], 0.0, ()),
            )
