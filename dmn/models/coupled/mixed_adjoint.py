"""The points of a network with pressure modes, in the form that the adjoint method needs.

Each point has the strain z = (F, θ, λ), where θ and λ are sums of the modes, and the Lagrangian

    W(F̃) + λ ((1 − α)(J − 1) − θ)        J̃ = 1 + α (J − 1) + θ

The network's is their weighted sum, so its derivatives have the form of a plain network's.
"""

from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.models.coupled.pressure import PressureBasis


class MixedPoints(NamedTuple):
    """Each has a row for each step and point."""

    stress: Array
    """(m + 2,): the Lagrangian's derivative by z."""
    law_strain: Array
    """(m, m + 2): ∂F̃/∂z."""
    geometric: Array
    """(m + 2, m + 2): the Lagrangian's second derivative, less the law's tangent's part."""


def mixed_points(
    physics: Physics, basis: PressureBasis, weights: Array, strain: Array, stress: Array
) -> MixedPoints:
    """`strain` is F or ε, and `stress` is the law's; both are (steps, points, m)."""
    m, d, share = physics.size, physics.dim, basis.remainder[:, None]
    by_theta, by_lambda = np.eye(m + 2)[m:]
    if physics.finite:
        F = physics.to_tensor(strain)
        J, inverse = np.linalg.det(F)[..., None], np.linalg.inv(F)
        h = _padded(physics.to_vector(inverse.swapaxes(2, 3)))
        crossed = np.einsum(
            "aij,bkn,...ni,...jk->...ab",
            physics.basis,
            physics.basis,
            inverse,
            inverse,
            optimize=True,
        )
        curvature = J[..., None] * (_outer(h, h) - np.pad(crossed, [(0, 0)] * 2 + [(0, 2)] * 2))
    else:
        J = 1 + strain @ physics.identity[:, None]
        h = _padded(physics.identity) / J
    volume = 1 + basis.volume_change(weights, J[..., 0] - 1)[..., None]
    gradient, P = share * J * h + by_theta, _padded(stress)
    if physics.finite:
        scale, swelling = (volume / J) ** (1 / d), gradient / volume - h
        direction, divisor = scale * strain / d, volume
    else:
        scale, swelling = np.ones_like(J), gradient - J * h
        direction, divisor = physics.identity / d + 0 * strain, scale
    mean = np.sum(direction * stress, axis=2, keepdims=True)
    multiplier = basis.projected(weights, (mean / divisor)[..., 0])[..., None]
    constraint = (1 - share) * J * h - by_theta
    geometric = _outer(constraint, by_lambda) + _outer(by_lambda, constraint)
    if physics.finite:
        pressure = (share * mean / volume + (1 - share) * multiplier - mean / J)[..., None]
        geometric += pressure * curvature + _outer(mean * h, h)
        geometric += _outer(mean / d * swelling, swelling) - _outer(
            mean / volume**2 * gradient, gradient
        )
        geometric += _outer(scale / d * P, swelling) + _outer(swelling, scale / d * P)
    # The constraint is met, so the derivative by λ is the part of the volume that the modes miss.
    missed = (1 - share) * (J - 1) - (volume - 1 - share * (J - 1))
    return MixedPoints(
        scale * P + mean * swelling + multiplier * constraint + missed * by_lambda,
        scale[..., None] * np.eye(m, m + 2) + _outer(direction, swelling),
        geometric,
    )


def with_pressure_modes(D: Array, shapes: Array, modulus: float) -> Array:
    """∂z/∂(amplitudes, θ's, λ's, mean), from ∂F/∂(amplitudes, mean). λ's unit is `modulus`."""
    (steps, points, m, size), count = D.shape, shapes.shape[1]
    result, modes = np.zeros((steps, points, m + 2, size + 2 * count)), size - m
    result[:, :, :m, :modes], result[:, :, :m, -m:] = D[..., :modes], D[..., modes:]
    result[:, :, m, modes : modes + count] = shapes
    result[:, :, m + 1, modes + count : -m] = modulus * shapes
    return result


def _padded(vectors: Array) -> Array:
    return np.concatenate([vectors, np.zeros((*vectors.shape[:-1], 2))], axis=-1)


def _outer(a: Array, b: Array) -> Array:
    return a[..., :, None] * b[..., None, :]
