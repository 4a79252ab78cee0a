"""Von Mises plasticity."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dmn.base.notation import Array
from dmn.base.schema import NonNegative
from dmn.kernels.algebra import dot
from dmn.kernels.blocks import scratch, tail
from dmn.kernels.lanes import where
from dmn.laws.base import bulk_and_shear
from dmn.laws.hardening import plastic_flow, plastic_variables
from dmn.laws.hardening_law import HardeningLaw
from dmn.laws.isotropic import deviator, isotropic_entry, trace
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
        K, G, H = parameters[0], parameters[1], parameters[2]
        size = len(strain)
        trial, relative = scratch(strain, (strain,)), scratch(strain, (strain,))
        for i in range(size):
            trial[i] = 2.0 * G * (deviator(strain, i) - state[1 + i])
            relative[i] = trial[i] - (2.0 / 3.0) * H * state[1 + i]
        mises = math.sqrt(1.5 * dot(relative, relative))
        inverse = 1.0 / max(mises, 1e-150)
        flow, slope = plastic_flow(tail(parameters, 3), mises, state[0], 3.0 * G + H)
        # A point left on the yield surface by the last step must not flow through round-off.
        yielding = G * flow > 1e-13 * mises
        flow = where(yielding, flow, 0.0)

        shrink = 3.0 * G * flow * inverse
        softening = 3.0 * G * (3.0 * G / (3.0 * G + H + slope) - shrink) * inverse * inverse
        softening = where(yielding, softening, 0.0)
        pressure = K * trace(strain)
        new_state[0] = state[0] + flow
        for i in range(size):
            new_state[1 + i] = state[1 + i] + 1.5 * flow * inverse * relative[i]
            stress[i] = trial[i] - shrink * relative[i] + (pressure if i < 3 else 0.0)
            for j in range(size):
                elastic = isotropic_entry(K, G * (1.0 - shrink), i, j)
                tangent[i, j] = elastic - softening * relative[i] * relative[j]
