"""Compressible rubbers whose energy is not split, in the invariants of FᵀF. In 2D, F33 = 1."""

import math
from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.base.schema import Number
from dmn.kernels.algebra import determinant
from dmn.kernels.blocks import scratch, split
from dmn.laws.base import IsotropicLaw, bulk_and_shear, check_poisson_ratio
from dmn.laws.elasticity.invariants import SPACE, invariant_response, isochoric_invariants
from dmn.laws.elasticity.polynomial import Yeoh
from dmn.laws.elasticity.rubber import Rubber, with_bulk_modulus


def _mooney_rivlin_energy(
    parameters: Any, strain: Any, state: Any, dt: float, stress: Any, tangent: Any, new_state: Any
) -> None:
    A, B, C, D, _ = split(parameters, 4)
    J = determinant(strain, scratch(strain, (strain, strain)))
    (scale, I1, I2), J2 = isochoric_invariants(strain, J, scratch(strain, (SPACE, SPACE))), J * J
    distortion = A * (I1 / scale - 3.0) + B * (I2 / (scale * scale) - 3.0)
    new_state[0] = distortion + C * (1.0 / (J2 * J2) - 1.0) + D * (J2 - 1.0) * (J2 - 1.0)


def _neo_hooke_energy(
    parameters: Any, strain: Any, state: Any, dt: float, stress: Any, tangent: Any, new_state: Any
) -> None:
    lame, shear, _ = split(parameters, 2)
    J = determinant(strain, scratch(strain, (strain, strain)))
    (scale, I1, _I2), log = (
        isochoric_invariants(strain, J, scratch(strain, (SPACE, SPACE))),
        math.log(J),
    )
    new_state[0] = 0.5 * shear * (I1 / scale - 3.0) + (0.5 * lame * log - shear) * log


class MooneyRivlin(Rubber):
    """W = A (I1 − 3) + B (I2 − 3) + C (J⁻⁴ − 1) + D (J² − 1)², which is LS-DYNA's form.

    C = A/2 + B and D = (A (5ν − 2) + B (11ν − 5)) / (2 (1 − 2ν)), so that at F = I the stress is
    zero, the shear modulus is 2 (A + B) and Poisson's ratio is `nu`.
    """

    name = "mooney-rivlin"
    energy_kernel = staticmethod(_mooney_rivlin_energy)

    A: Number
    B: Number
    nu: Number

    _check_nu = field_validator("nu")(check_poisson_ratio)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.A + self.B <= 0:
            raise InputError("the shear modulus 2 (A + B) must be positive")
        return self

    @property
    def moduli(self) -> tuple[float, float]:
        return with_bulk_modulus(2 * (self.A + self.B), self.nu)

    def in_split_form(self) -> Yeoh:
        return Yeoh(C10=self.A, C01=self.B, nu=self.nu)

    def parameters(self, dim: int) -> Array:
        A, B, nu = self.A, self.B, self.nu
        return np.array([A, B, A / 2 + B, (A * (5 * nu - 2) + B * (11 * nu - 5)) / (2 - 4 * nu)])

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
        A, B, C, D, _ = split(parameters, 4)
        cofactor = scratch(strain, (strain, strain))
        J = determinant(strain, cofactor)
        J2, inverse_J4 = J * J, 1.0 / (J * J * J * J)
        slope = 4.0 * (D * J2 * (J2 - 1.0) - C * inverse_J4)
        curvature = 16.0 * C * inverse_J4 + 8.0 * D * J2 * (2.0 * J2 - 1.0)
        invariant_response(A, B, slope, curvature, strain, cofactor, J, stress, tangent)


class NeoHooke(Rubber, IsotropicLaw):
    """W = μ/2 (I1 − 3) − μ ln J + λ/2 (ln J)², with Lamé's λ and μ from `E` and `nu`."""

    name = "neo-hooke"
    energy_kernel = staticmethod(_neo_hooke_energy)

    @property
    def moduli(self) -> tuple[float, float]:
        return bulk_and_shear(self.E, self.nu)

    def in_split_form(self) -> Yeoh:
        return Yeoh(C10=self.moduli[1] / 2, nu=self.nu)

    def parameters(self, dim: int) -> Array:
        bulk, shear = self.moduli
        return np.array([bulk - 2 * shear / 3, shear])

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
        lame, shear, _ = split(parameters, 2)
        cofactor = scratch(strain, (strain, strain))
        J = determinant(strain, cofactor)
        slope = lame * math.log(J) - shear
        invariant_response(0.5 * shear, 0.0, slope, lame, strain, cofactor, J, stress, tangent)
