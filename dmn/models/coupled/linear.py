"""The response of coupled points with linear phases."""

import numpy as np

from dmn.base.physics import Array


def with_mean(B: Array) -> Array:
    """Each point's strain (points, m, modes + m) per unit of the amplitudes and the mean strain."""
    points, m, _ = B.shape
    return np.concatenate([B, np.broadcast_to(np.eye(m), (points, m, m))], axis=2)


def hessian(weights: Array, D: Array, stiffness: Array) -> Array:
    """Σ w Dᵀ C D, for D (points, m, n)."""
    return np.tensordot(D, (weights[:, None, None] * stiffness) @ D, ((0, 1), (0, 1)))


def relax(weights: Array, D: Array, stiffness: Array) -> tuple[Array, Array]:
    """The effective stiffness, and the points' strain (points, m, m) per unit of mean strain."""
    m, H = D.shape[1], hessian(weights, D, stiffness)
    amplitudes = np.linalg.solve(H[:-m, :-m], -H[:-m, -m:])
    concentration = D @ np.vstack([amplitudes, np.eye(m)])
    # The stiffness comes from the energy, whose terms do not cancel at a high contrast.
    return hessian(weights, concentration, stiffness), concentration
