"""Springs in series with sliders (Prandtl's elements), whose moduli fall with the amplitude."""

import math
from typing import Any

from dmn.kernels.algebra import dot
from dmn.kernels.blocks import rows, scratch, split, tail
from dmn.kernels.lanes import where
from dmn.laws.elasticity.isotropic import deviator, isotropic_entry


def friction_update(
    parameters: Any, strain: Any, state: Any, dt: float, stress: Any, tangent: Any, new_state: Any
) -> None:
    """A small-strain law. `parameters` are a count, and then G and γ of each element.

    The state is the springs' energy, and then each slider's strain.
    """
    (count, elements), size = split(parameters, 1), len(strain)
    old, new = rows(tail(state, 1), state, (strain,)), rows(tail(new_state, 1), state, (strain,))
    spring, new_state[0] = scratch(strain, (strain,)), 0.0
    for i in range(size):
        stress[i] = 0.0
        for j in range(size):
            tangent[i, j] = 0.0
    for k in range(int(count)):
        G, slip_strain, _ = split(tail(elements, 2 * k), 2)
        for i in range(size):
            spring[i] = deviator(strain, i) - old[k, i]
        square = dot(spring, spring)
        # A slider that stopped at its limit in the last step must not slip through round-off.
        slipping = 2.0 * square > (1.0 + 1e-10) * slip_strain * slip_strain
        inverse = where(slipping, 1.0 / max(square, 1e-300), 0.0)
        kept = where(slipping, slip_strain * math.sqrt(0.5 * inverse), 1.0)
        new_state[0] += G * kept * kept * square
        for i in range(size):
            new[k, i] = old[k, i] + (1.0 - kept) * spring[i]
            stress[i] += 2.0 * G * kept * spring[i]
            for j in range(size):
                along = 2.0 * inverse * spring[i] * spring[j]
                tangent[i, j] += G * kept * (isotropic_entry(0.0, 1.0, i, j) - along)
