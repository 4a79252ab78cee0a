"""Ogden's rubber, in the principal stretches. In 2D, F33 = 1."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.base.schema import Number, as_list
from dmn.kernels.algebra import Real, columns_dot, determinant, dot, multiply, transform
from dmn.kernels.blocks import Block, scratch, split, tail
from dmn.kernels.jit import called, inlined
from dmn.kernels.lanes import where
from dmn.laws.base import check_poisson_ratio
from dmn.laws.elasticity.invariants import SPACE, volumetric_response
from dmn.laws.elasticity.rubber import SplitRubber, with_bulk_modulus
from dmn.laws.elasticity.spectral import diagonalize

_EXPONENTS = 1e-3, 50.0
"""The least and the largest size of an α."""


def _update(
    parameters: Any, strain: Any, state: Any, dt: float, stress: Any, tangent: Any, new_state: Any
) -> None:
    """With c the eigenvalues of FᵀF, the second Piola-Kirchhoff stress has the values S = τ / c.

    Its divided differences (S_a − S_b) / (c_a − c_b) stay exact as c_a approaches c_b.
    """
    (K, count, terms), F, d = split(parameters, 2), strain, len(strain)
    H, N, C = scratch(F, (F, F)), scratch(F, (F, F)), scratch(F, (F, F))
    logs, powers, kirchhoff = scratch(F, (SPACE,)), scratch(F, (SPACE,)), scratch(F, (F,))
    normal, shear = scratch(F, (F, F)), scratch(F, (F, F))
    J = determinant(F, H)
    volumetric_response(K, F, H, J, stress, tangent)
    _principal_stretches(F, J, C, N, logs)
    for a in range(d):
        kirchhoff[a] = 0.0
        for b in range(d):
            normal[a, b] = shear[a, b] = 0.0
    for term in range(int(count)):
        mu, alpha, _ = split(tail(terms, 2 * term), 2)
        for a in range(3):
            powers[a] = mu * math.exp(alpha * logs[a])
        mean = (powers[0] + powers[1] + powers[2]) / 3.0
        for a in range(d):
            kirchhoff[a] += 2.0 * (powers[a] - mean) / alpha
            for b in range(d):
                direct = powers[a] if a == b else 0.0
                normal[a, b] += 2.0 * (direct + (mean - powers[a] - powers[b]) / 3.0)
            for b in range(a):
                shear[a, b] += _mean_power(powers[a], powers[b], alpha * (logs[a] - logs[b]))
    for a in range(d):
        normal[a, a] -= 2.0 * kirchhoff[a]
        for b in range(d):
            normal[a, b] /= C[a, a] * C[b, b]
        for b in range(a):
            slope = shear[a, b] / _mean_power(C[a, a], C[b, b], 2.0 * (logs[a] - logs[b]))
            shear[a, b] = (slope - kirchhoff[b] / C[b, b]) / C[a, a]
    for a in range(d):
        for b in range(d):
            C[a, b] = kirchhoff[a] / C[a, a] if a == b else 0.0
    _add_principal(F, N, C, normal, shear, stress, tangent)


def _energy(
    parameters: Any, strain: Any, state: Any, dt: float, stress: Any, tangent: Any, new_state: Any
) -> None:
    (K, count, terms), F = split(parameters, 2), strain
    N, C, logs = scratch(F, (F, F)), scratch(F, (F, F)), scratch(F, (SPACE,))
    J = determinant(F, N)
    _principal_stretches(F, J, C, N, logs)
    new_state[0] = 0.5 * K * (J - 1.0) * (J - 1.0)
    for term in range(int(count)):
        mu, alpha, _ = split(tail(terms, 2 * term), 2)
        for a in range(3):
            new_state[0] += 2.0 * mu / (alpha * alpha) * (math.exp(alpha * logs[a]) - 1.0)


class Ogden(SplitRubber):
    """W = Σ 2 μ/α² (λ̄1^α + λ̄2^α + λ̄3^α − 3) + K/2 (J − 1)², for the rows [μ, α] of `terms`.

    The shear modulus is Σ μ, as in Abaqus. Ogden's own μ is 2 μ/α.
    """

    name = "ogden"

    terms: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=1)]
    nu: Number

    _from_array = field_validator("terms", mode="before")(as_list)
    _check_nu = field_validator("nu")(check_poisson_ratio)

    update = staticmethod(_update)
    energy_kernel = staticmethod(_energy)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not all(_EXPONENTS[0] <= abs(alpha) <= _EXPONENTS[1] for _, alpha in self.terms):
            raise InputError("terms has rows [mu, alpha], with alpha from 0.001 to 50 in size")
        if self.moduli[1] <= 0:
            raise InputError("the shear modulus, which is the sum of the mu, must be positive")
        return self

    @property
    def moduli(self) -> tuple[float, float]:
        return with_bulk_modulus(sum(mu for mu, _ in self.terms), self.nu)

    def constants(self, bulk: float) -> Array:
        return np.array([bulk, len(self.terms), *np.ravel(self.terms)])


@inlined
def _principal_stretches(F: Block, J: Real, C: Block, axes: Block, logs: Block) -> None:
    """Diagonalise C = FᵀF, and fill in the logarithms of the three isochoric stretches."""
    for i in range(len(F)):
        for j in range(len(F)):
            C[i, j] = columns_dot(F, i, F, j)
    diagonalize(C, axes)
    mean = math.log(J) / 3.0
    for a in range(3):
        logs[a] = 0.5 * math.log(C[a, a]) - mean if a < len(F) else -mean


@inlined
def _mean_power(first: Real, second: Real, z: Real) -> Real:
    """(first − second) / z, given that first = second · exp(z)."""
    series = 1.0 + z / 2.0 * (1.0 + z / 3.0 * (1.0 + z / 4.0 * (1.0 + z / 5.0 * (1.0 + z / 6.0))))
    return where(abs(z) < 0.02, second * series, (first - second) / z)


@called
def _add_principal(
    F: Block, N: Block, S: Block, normal: Block, shear: Block, P: Block, tangent: Block
) -> None:
    """Add P and ∂P/∂F of the stress S in the axes N. `normal` is 2 ∂S_a/∂c_b, and `shear` has the
    divided differences below its diagonal."""
    d, G, part, half = len(F), scratch(F, (F, F)), scratch(F, (F, F)), scratch(F, (F, F))
    multiply(F, N, G)
    transform(N, S, S)
    multiply(F, S, part)
    for i in range(d):
        for j in range(d):
            P[i, j] += part[i, j]
    for i in range(d):
        for j in range(d):
            # The change of S under a change of F_ij, in the axes N.
            for a in range(d):
                part[a, a] = 0.0
                for b in range(d):
                    part[a, a] += normal[a, b] * G[i, b] * N[j, b]
                for b in range(a):
                    part[a, b] = part[b, a] = shear[a, b] * (G[i, a] * N[j, b] + G[i, b] * N[j, a])
            multiply(G, part, half)
            for k in range(d):
                for n in range(d):
                    tangent[i, j, k, n] += dot(half[k], N[n]) + (S[j, n] if i == k else 0.0)
