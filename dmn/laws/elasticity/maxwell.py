"""Linear viscoelasticity."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.blocks import rows, split, tail
from dmn.laws.base import IsotropicLaw, bulk_and_shear, mandel_variable
from dmn.laws.elasticity.elastic import isotropic_stiffness
from dmn.laws.elasticity.isotropic import deviator, isotropic_entry, trace
from dmn.laws.elasticity.prony import Prony, complex_shares, decay_factors
from dmn.laws.state import Variable


class Maxwell(IsotropicLaw):
    """A generalised Maxwell solid. `E` and `nu` are instantaneous; `prony` has rows [g, k, τ].

        G(t) = G0 (1 − Σ g (1 − exp(−t/τ)))        K(t) = K0 (1 − Σ k (1 − exp(−t/τ)))

    A step is exact if the strain is linear in time.
    """

    name = "maxwell"
    time_dependent = True

    prony: Prony

    def parameters(self, dim: int) -> Array:
        moduli = np.array(bulk_and_shear(self.E, self.nu))
        branches = np.array(self.prony)[:, [1, 0, 2]] * [*moduli, 1]
        long_term = moduli - branches[:, :2].sum(axis=0)
        long_term[long_term < 1e-12 * moduli] = 0
        return np.array([*long_term, len(branches), *branches.ravel()])

    def complex_stiffness(self, omega: Array) -> Array:
        """The complex Mandel stiffness (n, 6, 6) at the angular frequencies (n,)."""
        (bulk, shear), shares = bulk_and_shear(self.E, self.nu), complex_shares(self.prony, omega)
        return isotropic_stiffness(bulk * shares[0], shear * shares[1])

    def state_variables(self, dim: int) -> Sequence[Variable]:
        springs = (f"spring{branch + 1}_strain" for branch in range(len(self.prony)))
        return [mandel_variable(name, dim) for name in ("mechanical_strain", *springs)]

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
        (K, G, count, branches), size = split(parameters, 3), len(strain)
        old_strain, old_springs = state, rows(tail(state, size), state, (strain,))
        new_strain, new_springs = new_state, rows(tail(new_state, size), state, (strain,))
        for i in range(size):
            new_strain[i] = strain[i]
            stress[i] = 2.0 * G * deviator(strain, i) + (K * trace(strain) if i < 3 else 0.0)
        for branch in range(int(count)):
            bulk, shear, relaxation_time, _ = split(tail(branches, 3 * branch), 3)
            spring, (kept, gained) = new_springs[branch], decay_factors(dt / relaxation_time)
            for i in range(size):
                spring[i] = kept * old_springs[branch, i] + gained * (strain[i] - old_strain[i])
            for i in range(size):
                stress[i] += 2.0 * shear * deviator(spring, i)
                stress[i] += bulk * trace(spring) if i < 3 else 0.0
            K += gained * bulk
            G += gained * shear
        for i in range(size):
            for j in range(size):
                tangent[i, j] = isotropic_entry(K, G, i, j)
