"""Empty space."""

from typing import Any

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.blocks import split
from dmn.laws.base import Law

VOID = "void"
"""The label of the phase that a cell's unmeshed holes form."""

RESIDUAL_STIFFNESS = 1e-9
"""A void's stiffness over the softest solid's. With none at all, laminates would be singular."""


class Void(Law):
    """A hole, at small or finite strain: a spring on each component, too soft to matter."""

    name = "void"
    isotropic = True
    vectorized = True

    def parameters(self, dim: int) -> Array:
        """The spring's modulus and whether the strain is F; `Laws` sets both for the mixture."""
        return np.zeros(2)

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
        (modulus, finite, _), size = split(parameters, 2), len(strain)
        diagonal_stride = 3 if size == 4 else 4
        for i in range(size):
            at_rest = finite if i % diagonal_stride == 0 else 0.0
            stress[i] = modulus * (strain[i] - at_rest)
            for j in range(size):
                tangent[i, j] = modulus if i == j else 0.0
