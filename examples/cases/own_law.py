"""A law of your own: nonlinear elasticity whose shear stress saturates."""

import numpy as np

import dmn


class Saturating(dmn.Law):
    """σ = K tr(ε) 1 + 2 G e / √(1 + |e|²/limit²), with e = dev ε."""

    K: float
    G: float
    limit: float

    @staticmethod
    def update(parameters, strain, state, dt, stress, tangent, new_state):
        K, G, limit = parameters
        one = np.array([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])
        volumetric = np.outer(one, one) / 3
        e = strain - strain[:3].mean() * one
        size = limit**2 + np.sum(e**2)
        secant = 2 * G * limit / np.sqrt(size)
        stress[:] = K * strain[:3].sum() * one + secant * e
        tangent[:] = 3 * K * volumetric + secant * (np.eye(6) - volumetric - np.outer(e, e) / size)
