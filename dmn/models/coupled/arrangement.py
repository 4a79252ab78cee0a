"""A coupled network's tables for compiled code, with given laws."""

from typing import Any

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.kernels.blocks import aligned_memory
from dmn.kernels.lanes import WIDTH
from dmn.kernels.system import Sizes
from dmn.laws.mixture import Mixture
from dmn.models.coupled.kernels.coupling import Coupling, storage_size
from dmn.models.coupled.kernels.dense import padded
from dmn.models.coupled.kernels.mixed import MixedCoupling, mixed_storage_size
from dmn.models.coupled.kernels.packs import pack_sizes
from dmn.models.coupled.kernels.pairs import paired_rows
from dmn.models.coupled.linear import hessian
from dmn.models.coupled.pressure import PressureBasis
from dmn.models.interface import Arrangement

_UNIT = 1e-15
"""The unit of stiffness in single precision, over the largest modulus. With a larger unit, products
of round-off would be subnormal, which is slow."""
_CACHED_ENTRIES = 6000
"""A larger B exceeds the L1 cache, so reading it limits the speed. Single precision halves the
reading, and moves the stress by 1e-8, which is within Newton's tolerance."""


def arrange(network: Any, mixture: Mixture, physics: Physics, every_point: bool) -> Arrangement:
    """At small strain, the points of linear phases become one constant matrix."""
    folded = mixture.linear_phases[network.phase] & (not every_point and not physics.finite)
    m, modes, size = physics.size, network.modes, padded(network.modes)
    constant = _table(np.zeros((modes + m + 1, size + m)))
    if folded.any():
        response = folded_response(network, mixture, physics, folded)
        constant[:, :modes], constant[:, size : size + m] = np.hsplit(response, [modes])
    weights, phase = network.weights[~folded], network.phase[~folded]
    rotations = None if network.rotations is None else network.rotations[~folded]
    by_point = network.strain_modes(physics)[~folded]
    B = by_point.reshape(m * len(phase), modes)

    # In lanes, users' laws would be compiled a second time, and gain nothing.
    vectorized = all(law.vectorized for law in mixture.laws.values())
    packed_laws = mixture.materials(physics, WIDTH if vectorized else 1)
    packable = (
        vectorized
        & (2 * packed_laws.state_size <= len(B))
        & ~(mixture.directional & (rotations is not None))
    )
    pairs = paired_rows(by_point)
    rounded = B.size > _CACHED_ENTRIES and not (every_point or physics.finite)
    coupling = Coupling(
        weights,
        _table(B),
        _table(pairs.reshape(m * len(pairs), modes)),
        _UNIT * mixture.largest_modulus,
        np.sum(by_point**2, (1, 2)) / max(m * modes, 1),
        _table(B.T),
        _table(B.T[: modes * rounded], np.float32),
        constant,
        pack_sizes(phase, packable),
        packed_laws,
    )
    sizes = Sizes(len(phase) + 1, modes, storage_size(coupling, m, mixture.symmetric))
    if not (physics.finite and (basis := network.pressure_basis)):
        return Arrangement(phase, weights, rotations, coupling, sizes)
    mixed, count = _mixed(coupling, basis, phase, sizes.storage), len(basis.of_modes)
    storage = sizes.storage + mixed_storage_size(len(phase), m, size, count)
    return Arrangement(phase, weights, rotations, mixed, Sizes(sizes.rows, modes + count, storage))


def _mixed(coupling: Coupling, basis: PressureBasis, phase: Array, start: int) -> MixedCoupling:
    owners = phase[np.abs(basis.shapes).argmax(axis=0)]
    spans = np.column_stack([np.searchsorted(owners, phase, side) for side in ("left", "right")])
    return MixedCoupling(coupling, np.ascontiguousarray(basis.shapes), spans, *basis[1:], start)


def folded_response(network: Any, mixture: Mixture, physics: Physics, points: Array) -> Array:
    """The matrix that maps a, ε̄ and the temperature to these linear points' part in r and σ̄."""
    weights, phase = network.weights[points], network.phase[points]
    D = network.own_strains(physics)[points]
    thermal = np.einsum("p,pi,pin->n", weights, mixture.thermal_stress[phase], D)
    return np.vstack([hessian(weights, D, mixture.stiffness[phase]), -thermal])


def folded_energy(network: Any, mixture: Mixture, physics: Physics, points: Array) -> Array:
    """Twice these points' energy, as a quadratic form in a, ε̄ and the temperature."""
    response, thermal = folded_response(network, mixture, physics, points), mixture.thermal_stress
    held = np.sum(thermal * np.linalg.solve(mixture.stiffness, thermal[..., None])[..., 0], axis=1)
    heating = network.weights[points] @ held[network.phase[points]]
    return np.column_stack([response, np.append(response[-1], heating)])


def _table(values: Array, precision: type = np.float64) -> Array:
    """A copy with padded rows, which start on cache lines."""
    shape = len(values), padded(values.shape[1])
    count = shape[0] * shape[1]
    table = aligned_memory(count).view(precision)[:count].reshape(shape)
    table[:, : values.shape[1]], table[:, values.shape[1] :] = values, 0
    return table
