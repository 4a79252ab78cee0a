"""Linear viscoelasticity."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from dmn.base.errors import InputError
from dmn.base.notation import Array
from dmn.base.schema import NonNegative, Positive
from dmn.kernels.blocks import rows
from dmn.laws.base import IsotropicLaw, bulk_and_shear, law_components
from dmn.laws.elastic import isotropic_stiffness
from dmn.laws.isotropic import deviator, isotropic_entry, trace


class Maxwell(IsotropicLaw):
    """A generalised Maxwell solid. `E` and `nu` are instantaneous; `prony` has rows [g, k, τ].

        G(t) = G0 (1 − Σ g (1 − exp(−t/τ)))        K(t) = K0 (1 − Σ k (1 − exp(−t/τ)))

    A step is exact if the strain is linear in time. The state is the last strain, then the strain
    in each branch's spring.
    """

    name = "maxwell"
    time_dependent = True

    prony: Annotated[tuple[tuple[NonNegative, NonNegative, Positive], ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if np.sum(self.prony, axis=0)[:2].max() >= 1:
            raise InputError("prony rows are [g, k, tau]; the g and the k must each sum to below 1")
        return self

    def parameters(self, dim: int) -> Array:
        moduli = np.array(bulk_and_shear(self.E, self.nu))
        branches = np.array(self.prony)[:, [1, 0, 2]] * [*moduli, 1]
        long_term = moduli - branches[:, :2].sum(axis=0)
        return np.array([*long_term, len(branches), *branches.ravel()])

    def complex_stiffness(self, omega: Array) -> Array:
        """(n, 6, 6), at angular frequencies (n,)."""
        (g, k, tau), (bulk, shear) = np.transpose(self.prony), bulk_and_shear(self.E, self.nu)
        relaxed = 1 / (1 + 1j * np.outer(omega, tau))
        return isotropic_stiffness(bulk * (1 - relaxed @ k), shear * (1 - relaxed @ g))

    def state_size(self, dim: int) -> int:
        return (1 + len(self.prony)) * law_components(dim)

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
        size = len(strain)
        old, new = rows(state, state, (strain,)), rows(new_state, state, (strain,))
        K, G = parameters[0], parameters[1]
        for i in range(size):
            new[0, i] = strain[i]
            stress[i] = 2.0 * G * deviator(strain, i) + (K * trace(strain) if i < 3 else 0.0)
        for branch in range(1, 1 + int(parameters[2])):
            bulk, shear = parameters[3 * branch], parameters[3 * branch + 1]
            age = dt / parameters[3 * branch + 2]
            kept, gained = math.exp(-age), -math.expm1(-age) / age if age > 0 else 1.0
            spring = new[branch]
            for i in range(size):
                spring[i] = kept * old[branch, i] + gained * (strain[i] - old[0, i])
            for i in range(size):
                stress[i] += 2.0 * shear * deviator(spring, i)
                stress[i] += bulk * trace(spring) if i < 3 else 0.0
            K += gained * bulk
            G += gained * shear
        for i in range(size):
            for j in range(size):
                tangent[i, j] = isotropic_entry(K, G, i, j)
