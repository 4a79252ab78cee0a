"""A law of your own: nonlinear elasticity whose shear stress saturates."""

import math

import dmn


class Saturating(dmn.Law):
    """σ = K tr(ε) 1 + 2 G e / √(1 + |e|²/limit²), with e = dev ε."""

    K: float
    G: float
    limit: float

    @staticmethod
    def update(parameters, strain, state, dt, stress, tangent, new_state):
        # Plain loops: each temporary array would cost more than all this arithmetic.
        K, G, limit = parameters
        mean = (strain[0] + strain[1] + strain[2]) / 3
        size = limit**2
        for i in range(6):
            stress[i] = strain[i] - mean * (i < 3)  # e, for now
            size += stress[i] ** 2
        secant = 2 * G * limit / math.sqrt(size)
        for i in range(6):
            for j in range(6):
                softened = secant * ((i == j) - stress[i] * stress[j] / size)
                tangent[i, j] = softened + (K - secant / 3) * (i < 3 and j < 3)
        for i in range(6):
            stress[i] = secant * stress[i] + 3 * K * mean * (i < 3)
