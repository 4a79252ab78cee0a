"""The strain energy of the built-in laws, as kernels that stand in for a law.

Such a kernel is given the state at the end of a step, and writes the energy to `new_state[0]`. At
small strain it also gives the stress and the tangent at that fixed state, as plane stress needs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.algebra import dot
from dmn.kernels.blocks import rows, scratch, split, tail
from dmn.laws.base import IsotropicLaw, Law
from dmn.laws.elasticity.elastic import Elastic
from dmn.laws.elasticity.isotropic import deviator, isotropic_entry, trace
from dmn.laws.elasticity.maxwell import Maxwell


def has_energy(law: Law) -> bool:
    return law.update.__module__.startswith("dmn.")


def small_strain_energy(law: Law, dim: int, offset: int) -> tuple[Callable[..., None], Array]:
    """The kernel and its parameters. `offset` is the plastic strain's index in the state, or −1."""
    if isinstance(law, Maxwell):
        return _maxwell_energy, law.parameters(dim)
    elastic = Elastic(E=law.E, nu=law.nu) if isinstance(law, IsotropicLaw) else law
    return _elastic_energy, np.append(offset, elastic.parameters(dim))


def _elastic_energy(
    parameters: Any, strain: Any, state: Any, dt: float, stress: Any, tangent: Any, new_state: Any
) -> None:
    offset, elastic = int(parameters[0]), scratch(strain, (strain,))
    stiffness = rows(tail(parameters, 1), parameters, (strain,))
    for i in range(len(strain)):
        elastic[i] = strain[i] - state[offset + i] if offset >= 0 else strain[i]
    for i in range(len(strain)):
        stress[i] = dot(stiffness[i], elastic)
        for j in range(len(strain)):
            tangent[i, j] = stiffness[i, j]
        if offset >= 0:
            new_state[offset + i] = state[offset + i]
    new_state[0] = 0.5 * dot(stress, elastic)


def _maxwell_energy(
    parameters: Any, strain: Any, state: Any, dt: float, stress: Any, tangent: Any, new_state: Any
) -> None:
    (K, G, count, branches), size = split(parameters, 3), len(strain)
    strains, spring = rows(state, state, (strain,)), scratch(strain, (strain,))
    new_state[0] = 0.0
    for i in range(size):
        stress[i] = 0.0
        for j in range(size):
            tangent[i, j] = 0.0
    # The first spring is the one that never relaxes.
    for k in range(1 + int(count)):
        bulk, shear = (branches[3 * k - 3], branches[3 * k - 2]) if k else (K, G)
        for i in range(size):
            spring[i] = strain[i] + strains[k, i] - strains[0, i]
        for i in range(size):
            part = 2.0 * shear * deviator(spring, i) + (bulk * trace(spring) if i < 3 else 0.0)
            stress[i] += part
            new_state[0] += 0.5 * part * spring[i]
            for j in range(size):
                tangent[i, j] += isotropic_entry(bulk, shear, i, j)
