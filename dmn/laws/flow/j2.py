"""Von Mises plasticity."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dmn.base.physics import Array
from dmn.base.schema import NonNegative
from dmn.kernels.algebra import dot
from dmn.kernels.blocks import scratch, split
from dmn.kernels.lanes import where
from dmn.laws.base import bulk_and_shear
from dmn.laws.elasticity.isotropic import deviator, isotropic_entry, trace
from dmn.laws.flow.hardening import plastic_flow, plastic_state, plastic_variables
from dmn.laws.flow.hardening_law import HardeningLaw
from dmn.laws.state import Variable


class J2(HardeningLaw):
    """Plasticity by radial return: √(3/2) |dev σ − β| ≤ σy(p).

    `kinematic` is Prager's modulus H, with the back stress β = (2/3) H εp; it adds H to the slope
    of uniaxial stress against plastic strain.
    """

    name = "j2"

    kinematic: NonNegative = 0.0

    @property
    def back_stress_terms(self) -> Array:
        return np.array([[self.kinematic, 0.0]])

    def parameters(self, dim: int) -> Array:
        moduli = bulk_and_shear(self.E, self.nu)
        return np.array([*moduli, self.kinematic, *self.hardening_parameters()])

    def state_variables(self, dim: int) -> Sequence[Variable]:
        return plastic_variables(dim)

    @staticmethod
    def update(
        parameters: Any,
        strain: Any,
        state: Any,
        dt: float,
        stress: Any,
        tangent: Any,
        new_state: Any,
    ) -> None:
        (K, G, H, hardening), size = split(parameters, 3), len(strain)
        old, new = plastic_state(state), plastic_state(new_state)
        trial, relative = scratch(strain, (strain,)), scratch(strain, (strain,))
        for i in range(size):
            trial[i] = 2.0 * G * (deviator(strain, i) - old.strain[i])
            relative[i] = trial[i] - (2.0 / 3.0) * H * old.strain[i]
        mises = math.sqrt(1.5 * dot(relative, relative))
        inverse = 1.0 / max(mises, 1e-150)
        flow, slope = plastic_flow(hardening, mises, old.equivalent[0], 3.0 * G + H)
        # A point left on the yield surface by the last step must not flow through round-off.
        yielding = G * flow > 1e-13 * mises
        flow = where(yielding, flow, 0.0)

        shrink = 3.0 * G * flow * inverse
        softening = 3.0 * G * (3.0 * G / (3.0 * G + H + slope) - shrink) * inverse * inverse
        softening = where(yielding, softening, 0.0)
        pressure = K * trace(strain)
        new.equivalent[0] = old.equivalent[0] + flow
        for i in range(size):
            new.strain[i] = old.strain[i] + 1.5 * flow * inverse * relative[i]
            stress[i] = trial[i] - shrink * relative[i] + (pressure if i < 3 else 0.0)
            for j in range(size):
                elastic = isotropic_entry(K, G * (1.0 - shrink), i, j)
                tangent[i, j] = elastic - softening * relative[i] * relative[j]
