"""Polynomial hyperelasticity, with an isochoric and a volumetric energy. In 2D, F33 = 1.

    W = C10 x + C20 x² + … + C50 x⁵ + C01 (Ī2 − 3) + K/2 (J − 1)²        x = Ī1 − 3

The invariants are those of C̄ = J^(−2/3) FᵀF, and K follows from `nu`.
"""

from typing import Annotated, Any, Self

import numpy as np
from numpy.polynomial import Polynomial
from pydantic import Field, field_validator, model_validator

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.base.schema import Number, Positive
from dmn.kernels.algebra import determinant
from dmn.kernels.blocks import scratch, split
from dmn.laws.base import check_poisson_ratio
from dmn.laws.elasticity.invariants import (
    SPACE,
    add_isochoric,
    invariant_response,
    isochoric_invariants,
    volumetric_response,
)
from dmn.laws.elasticity.prony import Prony
from dmn.laws.elasticity.rubber import SplitRubber, with_bulk_modulus

_EIGHT_CHAINS = 1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750
"""The series that follows from the inverse Langevin function's."""


def _update(
    parameters: Any, strain: Any, state: Any, dt: float, stress: Any, tangent: Any, new_state: Any
) -> None:
    (C10, C20, C30, C01, K, C40, C50, _), F = split(parameters, 7), strain
    H, gradient, hessian = scratch(F, (F, F)), scratch(F, (F, F)), scratch(F, (F, F, F, F))
    J = determinant(F, H)
    volumetric_response(K, F, H, J, stress, tangent)
    scale, I1, I2 = isochoric_invariants(F, J, scratch(F, (SPACE, SPACE)))
    x = I1 - 3.0
    slope = C10 + x * (2.0 * C20 + x * (3.0 * C30 + x * (4.0 * C40 + x * 5.0 * C50)))
    curvature = 2.0 * C20 + x * (6.0 * C30 + x * (12.0 * C40 + x * 20.0 * C50))
    for second in range(2 if C01 else 1):
        invariant_response(1.0 - second, 1.0 * second, 0.0, 0.0, F, H, J, gradient, hessian)
        term = I1, scale, -2.0 / 3.0, slope, curvature
        if second:
            term = I2, scale * scale, -4.0 / 3.0, C01 + 0.0 * J, 0.0 * J
        add_isochoric(term, gradient, hessian, H, J, stress, tangent)


def _energy(
    parameters: Any, strain: Any, state: Any, dt: float, stress: Any, tangent: Any, new_state: Any
) -> None:
    C10, C20, C30, C01, K, C40, C50, _ = split(parameters, 7)
    J = determinant(strain, scratch(strain, (strain, strain)))
    _scale, I1, I2 = isochoric_invariants(strain, J, scratch(strain, (SPACE, SPACE)))
    x, others = I1 - 3.0, C01 * (I2 - 3.0) + 0.5 * K * (J - 1.0) * (J - 1.0)
    new_state[0] = x * (C10 + x * (C20 + x * (C30 + x * (C40 + x * C50)))) + others


class Yeoh(SplitRubber):
    """Yeoh's rubber, with the shear modulus 2 (C10 + C01). `C01` adds Mooney's term."""

    name = "yeoh"

    C10: Number
    C20: Number = 0.0
    C30: Number = 0.0
    C01: Number = 0.0
    nu: Number

    _check_nu = field_validator("nu")(check_poisson_ratio)

    update = staticmethod(_update)
    energy_kernel = staticmethod(_energy)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.C10 + self.C01 <= 0:
            raise InputError("the shear modulus 2 (C10 + C01) must be positive")
        return self

    @property
    def moduli(self) -> tuple[float, float]:
        return with_bulk_modulus(2 * (self.C10 + self.C01), self.nu)

    def constants(self, bulk: float) -> Array:
        return np.array([self.C10, self.C20, self.C30, self.C01, bulk, 0, 0])


class ViscoHyperelastic(Yeoh):
    """`Yeoh` with a `prony` series."""

    name = "visco-hyperelastic"
    time_dependent = True

    prony: Prony

    def parameters(self, dim: int) -> Array:
        """Only a subclass with its own `update` is given these."""
        branches = np.array(self.prony)[:, [0, 2]].ravel()
        return np.array([*super().parameters(dim)[:5], len(self.prony), *branches])


class ArrudaBoyce(SplitRubber):
    """The eight-chain model in five terms, as in Abaqus. `lambda_m` is the locking stretch.

    W = μ Σ c_i (Ī1^i − 3^i) / λm^(2i − 2)        c = 1/2, 1/20, 11/1050, 19/7000, 519/673750
    """

    name = "arruda-boyce"

    mu: Positive
    lambda_m: Annotated[Number, Field(gt=1)]
    nu: Number

    _check_nu = field_validator("nu")(check_poisson_ratio)

    update = staticmethod(_update)
    energy_kernel = staticmethod(_energy)

    @property
    def moduli(self) -> tuple[float, float]:
        return with_bulk_modulus(2 * float(self.constants(0.0)[0]), self.nu)

    def constants(self, bulk: float) -> Array:
        in_I1 = self.mu * np.array(_EIGHT_CHAINS) * self.lambda_m ** (-2.0 * np.arange(5))
        in_x = Polynomial([0, *in_I1])(Polynomial([3, 1])).coef
        _, C10, C20, C30, C40, C50 = np.pad(in_x, (0, 6 - len(in_x)))
        return np.array([C10, C20, C30, 0, bulk, C40, C50])
