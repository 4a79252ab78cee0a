"""Polynomial hyperelasticity, with an isochoric and a volumetric energy. In 2D, F33 = 1.

    W = C10 x + C20 x² + C30 x³ + C01 (Ī2 − 3) + K/2 (J − 1)²        x = Ī1 − 3

The invariants are those of C̄ = J^(−2/3) FᵀF, and K follows from `nu`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.base.schema import Number
from dmn.kernels.algebra import Real, columns_dot, determinant, dot
from dmn.kernels.blocks import Block, rows, scratch, split, tail
from dmn.kernels.jit import called, inlined
from dmn.laws.base import Law, check_poisson_ratio
from dmn.laws.elasticity.hyperelastic import invariant_response
from dmn.laws.elasticity.prony import Prony, decay_factors
from dmn.laws.state import Variable

_SIZE_3 = (0, 0, 0)


def _update(
    parameters: Any, strain: Any, state: Any, dt: float, stress: Any, tangent: Any, new_state: Any
) -> None:
    """Over a step, the Prony branches add the energy ½ M : C̄, where M is their history stress."""
    C10, C20, C30, C01, K, series = split(parameters, 5)
    F, d = strain, len(strain)
    H, C, M = scratch(F, (F, F)), scratch(F, (_SIZE_3, _SIZE_3)), scratch(F, (_SIZE_3, _SIZE_3))
    J = determinant(F, H)
    invariant_response(
        0.0, 0.0, K * J * (J - 1.0), K * J * (2.0 * J - 1.0), F, H, J, stress, tangent
    )
    scale, I1, I2 = math.exp((-2.0 / 3.0) * math.log(J)), 0.0 * J, 0.0 * J
    for i in range(3):
        for j in range(3):
            C[i, j] = scale * (columns_dot(F, i, F, j) if max(i, j) < d else 1.0 * (i == j))
        I1, I2 = I1 + C[i, i], I2 - 0.5 * dot(C[i], C[i])
    x, I2, share = I1 - 3.0, I2 + 0.5 * I1 * I1, 1.0
    slope, curvature = C10 + x * (2.0 * C20 + 3.0 * C30 * x), 2.0 * C20 + 6.0 * C30 * x
    gradient, hessian = scratch(F, (F, F)), scratch(F, (F, F, F, F))
    if series[0] > 0:
        share = _relax(series, dt, C, (slope + C01 * I1, C01), (state, new_state), M)
        for i in range(d):
            for j in range(d):
                gradient[i, j] = dot(F[i], M[j])
                for k in range(d):
                    for n in range(d):
                        hessian[i, j, k, n] = M[j, n] if i == k else 0.0
        energy = 0.5 * (dot(M[0], C[0]) + dot(M[1], C[1]) + dot(M[2], C[2]))
        term = energy, scale, -2.0 / 3.0, 1.0 + 0.0 * J, 0.0 * J
        _add_isochoric(term, gradient, hessian, H, J, stress, tangent)
    for second in range(2 if C01 else 1):
        invariant_response(1.0 - second, 1.0 * second, 0.0, 0.0, F, H, J, gradient, hessian)
        term = I1, scale, -2.0 / 3.0, share * slope, share * curvature
        if second:
            term = I2, scale * scale, -4.0 / 3.0, share * C01 + 0.0 * J, 0.0 * J
        _add_isochoric(term, gradient, hessian, H, J, stress, tangent)


class Yeoh(Law):
    """Yeoh's rubber, with the shear modulus 2 (C10 + C01). `C01` adds Mooney's term."""

    name = "yeoh"
    finite = True
    isotropic = True
    vectorized = True

    C10: Number
    C20: Number = 0.0
    C30: Number = 0.0
    C01: Number = 0.0
    nu: Number

    _check_nu = field_validator("nu")(check_poisson_ratio)
    update = staticmethod(_update)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.C10 + self.C01 <= 0:
            raise InputError("the shear modulus 2 (C10 + C01) must be positive")
        return self

    @property
    def moduli(self) -> tuple[float, float]:
        """The bulk and the shear modulus at rest."""
        shear = 2 * (self.C10 + self.C01)
        return 2 * shear * (1 + self.nu) / (3 - 6 * self.nu), shear

    def parameters(self, dim: int) -> Array:
        return np.array([self.C10, self.C20, self.C30, self.C01, self.moduli[0], 0])


class ViscoHyperelastic(Yeoh):
    """Simo's viscoelastic rubber: the isochoric stress relaxes by a `prony` series.

    The constants are instantaneous, and the volume does not relax.
    """

    name = "visco-hyperelastic"
    time_dependent = True

    prony: Prony

    @model_validator(mode="after")
    def _check_series(self) -> Self:
        if any(k for _, k, _ in self.prony):
            raise InputError("rubber's volume does not relax, so prony rows are [g, 0, tau]")
        return self

    def parameters(self, dim: int) -> Array:
        branches = np.array(self.prony)[:, [0, 2]].ravel()
        return np.array([*super().parameters(dim)[:-1], len(self.prony), *branches])

    def state_variables(self, dim: int) -> Sequence[Variable]:
        return [Variable(name, (3, 3)) for name in self.state_moduli()]

    def state_moduli(self) -> Mapping[str, float]:
        shear = self.moduli[1]
        springs = {f"spring{k}_stress": g * shear for k, (g, _, _) in enumerate(self.prony, 1)}
        return {"instantaneous_stress": shear} | springs


@inlined
def _relax(
    series: Block, dt: float, C: Block, moduli: tuple[Real, float], states: Any, M: Block
) -> float:
    """Update the Prony branches, and fill in M. Returns the unrelaxed share of isochoric energy.

    The branches follow the deviator of S̄ = 2 (a I − b C̄), for the `moduli` a and b.
    """
    old, new = rows(states[0], C, (C, C)), rows(states[1], C, (C, C))
    (a, b), inverse, share = moduli, scratch(C, (C, C)), 1.0
    determinant(C, inverse)
    mean = 0.0 * a
    for i in range(3):
        mean += (a * C[i, i] - b * dot(C[i], C[i])) / 3.0
    for i in range(3):
        for j in range(3):
            new[0, i, j] = 2.0 * (a * (1.0 * (i == j)) - b * C[i, j] - mean * inverse[i, j])
            M[i, j] = 0.0
    for branch in range(1, 1 + int(series[0])):
        g, relaxation_time, _ = split(tail(series, 2 * branch - 1), 2)
        kept, gained = decay_factors(dt / relaxation_time)
        share -= g * (1.0 - gained)
        for i in range(3):
            for j in range(3):
                history = kept * old[branch, i, j] - g * gained * old[0, i, j]
                new[branch, i, j] = history + g * gained * new[0, i, j]
                M[i, j] += history
    return share


@called
def _add_isochoric(
    term: Any, gradient: Block, hessian: Block, cofactor: Block, J: Real, P: Block, tangent: Block
) -> None:
    """Add the derivatives of φ(V), V = Jᵉ U(F), given U's. `term` is V, Jᵉ, e, φ′ and φ″."""
    (value, scale, power, slope, curvature), d = term, len(P)
    H, first = scratch(P, (P, P)), scratch(P, (P, P))
    for i in range(d):
        for j in range(d):
            H[i, j] = cofactor[i, j] / J
            first[i, j] = scale * gradient[i, j] + power * value * H[i, j]
            P[i, j] += slope * first[i, j]
    for i in range(d):
        for j in range(d):
            for k in range(d):
                for n in range(d):
                    second = scale * (hessian[i, j, k, n] + power * gradient[i, j] * H[k, n])
                    second += power * (H[i, j] * first[k, n] - value * H[i, n] * H[k, j])
                    tangent[i, j, k, n] += slope * second + curvature * first[i, j] * first[k, n]
