"""Choosing a few of a cell's points, with positive weights, that integrate what all of them do.

The integrands are the stresses' work on the modes and on the mean strain, the modes themselves, and
the phases' fractions. There are too many of the first kind, so random mixes stand for them.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotrf

from dmn.base.physics import Array, Physics, mechanics
from dmn.models.coupled.linear import hessian
from dmn.models.coupled.network import CoupledNetwork

_MIXES_A_POINT, _MEAN_STRESS_WEIGHT = 4, 3.0
_EXACT = 3e-7
_FAINTEST_PIVOT = 0.03
"""Points see a mode of unit size at least this well, or it is left out with all after it."""


class Candidates(NamedTuple):
    """Points of a cell's solid phases, with their fields."""

    physics: Physics
    fractions: dict[str, float]
    """Of all the cell's phases."""
    phase: Array
    weights: Array
    rotations: Array | None
    gradients: Array
    """(points, dim², modes)"""
    strengths: Array
    """Of the modes."""
    stresses: Array
    """(points, m, mixes): of the stresses that work on the modes."""


def network_of(
    given: Candidates, modes: int, points: int, rng: np.random.Generator
) -> CoupledNetwork:
    """With at most so many modes and points. A phase with no chosen point gets one at its mean."""
    physics, shares = given.physics, np.array([*given.fractions.values()])
    gradients = given.gradients[..., :modes]
    lacking = len(shares) - len(np.unique(given.phase))
    if points - lacking >= len(given.phase):
        chosen, weights = np.arange(len(given.phase)), given.weights
    else:
        integrands = _integrands(given, physics.of_gradient @ gradients, points, rng)
        chosen, weights = _greedy(integrands, given.weights, points - lacking)
        while len(chosen) + len(shares) - len(np.unique(given.phase[chosen])) > points:
            chosen, weights = (np.delete(own, weights.argmin()) for own in (chosen, weights))
    others = np.setdiff1d(np.arange(len(shares)), given.phase[chosen])
    phase = np.append(given.phase[chosen], others)
    gradients = np.concatenate([gradients[chosen], _phase_means(given, gradients)[others]])
    rotations = None
    if given.rotations is not None:
        first = [np.argmax(given.phase == own) for own in others]
        rotations = given.rotations[np.append(chosen, first).astype(int)]
    weights = with_fractions(np.append(weights, shares[others]), phase, shares)
    gradients = gradients - np.tensordot(weights, gradients, 1)
    B, order = mechanics(physics.dim).of_gradient @ gradients, np.argsort(phase, kind="stable")
    factor, failed = dpotrf(hessian(weights, B, np.eye(B.shape[1]))) if B.size else (np.eye(0), 0)
    seen = np.append(factor.diagonal()[: failed - 1 if failed else None], 0) > _FAINTEST_PIVOT
    return CoupledNetwork(
        physics.dim,
        tuple(given.fractions),
        phase[order],
        weights[order],
        gradients[order, :, : seen.argmin()],
        None if rotations is None else rotations[order],
    )


def with_fractions(weights: Array, phase: Array, fractions: Array) -> Array:
    """Scaled by phase, to add up to these."""
    return weights * fractions[phase] / np.bincount(phase, weights)[phase]


def _phase_means(given: Candidates, gradients: Array) -> Array:
    """The holes take what makes the whole cell's mean zero."""
    shares = np.array([*given.fractions.values()])
    within = given.weights * (given.phase == np.arange(len(shares))[:, None])
    sums, holes = np.tensordot(within, gradients, 1), ~within.any(axis=1)
    sums[holes] = -np.multiply.outer(shares[holes] / (shares[holes].sum() or 1), sums.sum(axis=0))
    return sums / shares[:, None, None]


def _integrands(given: Candidates, B: Array, points: int, rng: np.random.Generator) -> Array:
    (count, m, modes), mixes = B.shape, _MIXES_A_POINT * points
    emphasis = np.sqrt(given.strengths[:modes] / (given.strengths[:modes].sum() or 1) * modes)
    B = (B * emphasis).astype(np.float32)
    by_mode, by_mean, by_stress = (
        rng.standard_normal((size, mixes), np.float32)
        for size in (modes, m, given.stresses.shape[2])
    )
    work = np.zeros((count, mixes), np.float32)
    for i in range(m):
        strain = B[:, i] @ by_mode
        strain += _MEAN_STRESS_WEIGHT * by_mean[i]
        strain *= given.stresses[:, i] @ by_stress
        work += strain

    def sized(values: Array, size: float) -> Array:
        square = float(given.weights @ np.einsum("pk,pk->p", values, values))
        return values * np.float32(size / (square**0.5 or 1))

    phases = (given.phase[:, None] == np.unique(given.phase)).astype(np.float32)
    return np.hstack([sized(work, 1), sized(B.reshape(count, -1), 0.5), sized(phases, 0.5)])


def _greedy(integrands: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Add the points that best fit what is left, and drop any whose weight turns negative."""
    left = whole = np.einsum("p,pk->k", weights, integrands, dtype=float)
    sizes = np.linalg.norm(integrands, axis=1)
    chosen, rows, gram = np.zeros(0, int), np.zeros((0, len(whole))), np.zeros((0, 0))
    for _ in range(3 * count):
        scores = integrands @ left.astype(np.float32) / sizes
        scores[chosen] = -np.inf
        # A pass over the integrands is the cost, so a large rule takes several points from each.
        new = _unlike(integrands, sizes, scores, min(1 + len(chosen) // 32, count - len(chosen)))
        chosen, rows = np.append(chosen, new), np.vstack([rows, integrands[new]])
        products = rows @ rows[len(gram) :].T
        gram = np.block([[gram, products[: len(gram)]], [products.T]])
        while True:
            factors = cho_factor(gram + 1e-12 * np.diag(gram.diagonal()), check_finite=False)
            if (kept := (found := cho_solve(factors, rows @ whole)) > 0).all():
                break
            chosen, rows, gram = chosen[kept], rows[kept], gram[np.ix_(kept, kept)]
        left = whole - found @ rows
        if len(chosen) == count or np.linalg.norm(left) < _EXACT:
            break
    return chosen, found


def _unlike(integrands: Array, sizes: Array, scores: Array, count: int) -> list[int]:
    """Points with high scores that do not repeat each other."""
    best = np.argsort(-scores, kind="stable")[: 30 * count]
    best = best[np.isfinite(scores[best])]
    units, left, taken = integrands[best] / sizes[best, None], scores[best], list[int]()
    while len(taken) < count and (left.max() > 0 or not taken):
        taken.append(own := int(left.argmax()))
        left = left - left[own] * (units @ units[own])
        left[taken] = -np.inf
    return list(best[taken])
