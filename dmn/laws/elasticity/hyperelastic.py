"""Isotropic hyperelasticity, in the invariants I1, I2 and J² of FᵀF. In 2D, F33 = 1."""

import math
from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.base.schema import Number
from dmn.kernels.algebra import Real, columns_dot, determinant, dot, multiply
from dmn.kernels.blocks import Block, scratch, split
from dmn.kernels.jit import inlined
from dmn.laws.base import IsotropicLaw, Law, bulk_and_shear, check_poisson_ratio


class MooneyRivlin(Law):
    """W = A (I1 − 3) + B (I2 − 3) + C (J⁻⁴ − 1) + D (J² − 1)², which is LS-DYNA's form.

    C = A/2 + B and D = (A (5ν − 2) + B (11ν − 5)) / (2 (1 − 2ν)), so that at F = I the stress is
    zero, the shear modulus is 2 (A + B) and Poisson's ratio is `nu`.
    """

    name = "mooney-rivlin"
    finite = True
    isotropic = True
    vectorized = True

    A: Number
    B: Number
    nu: Number

    _check_nu = field_validator("nu")(check_poisson_ratio)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.A + self.B <= 0:
            raise InputError("the shear modulus 2 (A + B) must be positive")
        return self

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


class NeoHooke(IsotropicLaw):
    """W = μ/2 (I1 − 3) − μ ln J + λ/2 (ln J)², with Lamé's λ and μ from `E` and `nu`."""

    name = "neo-hooke"
    finite = True

    def parameters(self, dim: int) -> Array:
        bulk, shear = bulk_and_shear(self.E, self.nu)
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


@inlined
def invariant_response(
    A: float,
    B: float,
    slope: Real,
    curvature: Real,
    F: Block,
    cofactor: Block,
    J: Real,
    P: Block,
    tangent: Block,
) -> None:
    """P and ∂P/∂F of W = A I1 + B I2 + U, given U's first two derivatives by ln J.

    P = 2 (A + B I1) F − 2 B F FᵀF + U′ F⁻ᵀ
    """
    d = len(F)
    right, left = scratch(F, (F, F)), scratch(F, (F, F))
    cubic, H = scratch(F, (F, F)), scratch(F, (F, F))
    I1, inverse = 3.0 - d, 1.0 / J
    for i in range(d):
        I1 += dot(F[i], F[i])
        for j in range(d):
            right[i, j], left[i, j] = columns_dot(F, i, F, j), dot(F[i], F[j])
            H[i, j] = cofactor[i, j] * inverse
    multiply(F, right, cubic)
    linear = 2.0 * (A + B * I1)
    for i in range(d):
        for j in range(d):
            P[i, j] = linear * F[i, j] - 2.0 * B * cubic[i, j] + slope * H[i, j]
            for k in range(d):
                for n in range(d):
                    entry = curvature * H[i, j] * H[k, n] - slope * H[i, n] * H[k, j]
                    entry += 2.0 * B * (2.0 * F[i, j] * F[k, n] - F[i, n] * F[k, j])
                    if i == k:
                        entry += (linear if j == n else 0.0) - 2.0 * B * right[j, n]
                    if j == n:
                        entry -= 2.0 * B * left[i, k]
                    tangent[i, j, k, n] = entry
