"""A few moduli of each law, which tell whether two sets of laws would strain a cell alike."""

from collections.abc import Iterator

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.point import kernel_dims, respond_at_points
from dmn.laws.flow.plastic import Plastic
from dmn.laws.mixture import Mixture

_PATH = (0.1, 0), (0.3, 0), (1, 0), (1, 1e-2), (1, 1), (1, 1e2), (1, 1e4), (-1, 0)
"""The steps of the test: the share of the strain that each reaches, and the time that it takes."""
_LEAST_SECANT = 1e-3
"""A secant modulus counts as at least this share of its phase's least elastic modulus."""


def elastic_signature(mixture: Mixture) -> Array:
    """(phases, 2 m): the stiffness's eigenvalues, and the modulus under each stress component."""
    direct = 1 / np.linalg.inv(mixture.stiffness).diagonal(axis1=1, axis2=2)
    return np.hstack([np.linalg.eigvalsh(mixture.stiffness), direct])


def signature(mixture: Mixture, strain: float) -> Array:
    """The elastic signature, and secant moduli in a pure shear to `strain`, a hold and a reversal.

    Laws that depend on pressure or temperature add such a shear under those conditions.
    """
    pressure_dependent = any(isinstance(law, Plastic) for law in mixture.laws.values())
    conditions = [(0.0, 0.0), *[(0.5, 0.0)] * pressure_dependent]
    conditions += [(0.0, rise) for rise in extreme_temperatures(mixture)]
    moduli = [row for condition in conditions for row in _secants(mixture, strain, *condition)]
    secants = np.fmax(np.transpose(moduli), _LEAST_SECANT * mixture.moduli[:, None])
    return np.hstack([elastic_signature(mixture), secants])


def extreme_temperatures(mixture: Mixture) -> list[float]:
    """The lowest and the highest temperature rise in the laws' tables, if there are any."""
    limits = [rise for law in mixture.tabulated.values() for rise in law.limits]
    return [min(limits), max(limits)] if limits else []


def sheared(
    mixture: Mixture, sizes: Array, duration: float, temperature: float
) -> tuple[Array, Array]:
    """The secant modulus and the pressure (sizes, phases), each in one step from rest."""
    phases = np.tile(np.arange(len(mixture.laws)), len(sizes))
    state = np.zeros((len(phases), mixture.materials(mixture.physics).state_size.max()))
    strains = np.outer(np.repeat(sizes, len(mixture.laws)), [1, -1])
    thermal = _stresses(mixture, phases, 0 * strains, state, duration, temperature)[0]
    stress = _stresses(mixture, phases, strains, state, duration, temperature)[0] - thermal
    shear, pressure = (np.reshape(stress @ [1, sign], (len(sizes), -1)) / 2 for sign in (-1, 1))
    return shear / sizes[:, None], pressure


def _secants(
    mixture: Mixture, strain: float, compression: float, temperature: float
) -> Iterator[Array]:
    phases = np.arange(len(mixture.laws))
    state = np.zeros((len(phases), mixture.materials(mixture.physics).state_size.max()))
    size = max(np.log1p(strain) if mixture.finite else strain, 1e-12)
    for share, dt in _PATH:
        normal = share * size * np.array([1 - compression, -1])
        stress, state = _stresses(mixture, phases, normal, state, dt, temperature)
        yield np.abs((stress[:, 0] - stress[:, 1]) / (2 * share * size))


def _stresses(
    mixture: Mixture, phases: Array, normal: Array, state: Array, dt: float, temperature: float
) -> tuple[Array, Array]:
    """The stresses along x and y under the logarithmic strains `normal`, and the new state."""
    physics, materials = mixture.physics, mixture.materials(mixture.physics)
    given = np.tile(physics.undeformed, (len(phases), 1))
    given[:, :2] = np.exp(normal) if mixture.finite else normal
    dims = kernel_dims(physics, 1)
    stress, _, state = respond_at_points(dims, materials, phases, given, state, dt, temperature)
    return stress[:, :2], state


def decades_apart(moduli: Array, other: list[list[float]] | None, solid: Array) -> float:
    """How far the proportions of two signatures differ. Units do not matter."""
    if other is None or [*map(len, other)] != [*map(len, moduli)]:
        return np.inf
    return float(np.ptp(np.log10(moduli / other)[solid]))
