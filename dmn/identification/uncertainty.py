"""How well tests fix constants. Derivatives here are by the constants' relative changes."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from dmn.base.physics import Array

UNFIXED = 0.25
"""A mix of constants that is less certain than this is not fixed."""
CURVE_RESOLUTION = 0.003
"""Curves so close count as equal, since no network or law is more accurate."""
STRENGTH_SCATTER = 0.1
"""The scatter of the failure index at a break that is assumed, with the weight of one test."""
_BLOCKS = 8
_LEAST_NOISE = 1e-4
_NO_EFFECT = 1e-6


class Mix(NamedTuple):
    changes: dict[str, float]
    """Changes of constants, as shares of their values, that together hardly move the curves."""
    test: str | None
    """A further test that would fix the mix, if a standard one does."""


def curve_variances(residuals: Sequence[Array], constants: int) -> Array:
    """Each residual's variance, from the columns (rows,) of all tests.

    Where a column's residuals drift together, it counts as a few independent values.
    """
    variances, count = [], sum(map(len, residuals))
    for column in residuals:
        blocks = np.array_split(column, min(_BLOCKS, len(column)))
        drift = np.mean([len(block) * block.mean() ** 2 for block in blocks])
        variance = max(np.mean(column**2), drift, _LEAST_NOISE**2 / len(column))
        variances.append(np.full(len(column), variance * count / max(count - constants, 1)))
    return np.concatenate(variances)


def end_variances(residuals: Array, constants: int) -> Array:
    spare = max(len(residuals) - constants, 0)
    return np.full(len(residuals), (residuals @ residuals + STRENGTH_SCATTER**2) / (spare + 1))


def influence(jacobian: Array) -> Array:
    """(constants, rows): how the fitted constants follow the measured values."""
    left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
    return right.T * np.where(sizes > _NO_EFFECT, 1 / np.maximum(sizes, _NO_EFFECT), 0) @ left.T


def without_effect(jacobian: Array) -> Array:
    """For each constant, whether it is part of a mix that changes nothing at all."""
    return np.diag(influence(jacobian) @ jacobian) < 0.999


def unfixed_directions(jacobian: Array, covariance: Array, resolution: float) -> Array:
    """Unit vectors, as rows. Each has a leading constant that takes no part in the others."""
    squares, directions = np.linalg.eigh(jacobian.T @ jacobian)
    variances = np.diag(directions.T @ covariance @ directions)
    weak = directions.T[(resolution**2 > UNFIXED**2 * squares) | (variances > UNFIXED**2)]
    if len(weak):
        weak = np.linalg.solve(weak[:, qr(weak, pivoting=True)[2][: len(weak)]], weak)
    return weak / np.linalg.norm(weak, axis=1, keepdims=True)


def best_test(
    direction: Array, jacobian: Array, further: Callable[[], Mapping[str, Array]], resolution: float
) -> str | None:
    """Of the `further` tests' Jacobians, the one that fixes a mix best, if any does.

    It must do better than repeating the tests that were given.
    """

    def spread(other: Array) -> float:
        normal = jacobian.T @ jacobian + other.T @ other + _NO_EFFECT**2 * np.eye(len(direction))
        return resolution * float(direction @ np.linalg.solve(normal, direction)) ** 0.5

    spreads = {name: spread(other) for name, other in further().items()}
    best = min(spreads, key=spreads.__getitem__, default=None)
    return best if best and spreads[best] < min(UNFIXED, spread(jacobian)) else None


def described(direction: Array, names: Sequence[str], to_shares: Array) -> dict[str, float]:
    """The constants that take part in a mix, when the leading one grows by a tenth of its size."""
    scaled = 0.1 * direction / direction[np.abs(direction).argmax()]
    order = [k for k in np.argsort(-np.abs(scaled)) if abs(scaled[k]) >= 0.005]
    return {names[k]: float(scaled[k] * to_shares[k]) for k in order}
