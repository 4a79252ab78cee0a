"""Empirical cubature (hyper-reduction): a few positively weighted points stand for a whole cell.

The integrands are the stresses' work on the modes and on the mean strain, the modes themselves, and
the phases' fractions. The work terms are too many, so random combinations stand for them.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotrf

from dmn.base.physics import Array, Physics, mechanics
from dmn.models.coupled.linear import hessian
from dmn.models.coupled.network import CoupledNetwork


class _Tuning(NamedTuple):
    mixes_per_point: int = 4
    """So many random combinations of the work terms are integrated for each point to choose."""
    mean_stress_weight: float = 3.0
    """The work on the mean strain has this weight against the work on the modes."""
    exact_residual: float = 3e-7
    """Below this residual the rule is exact in single precision, so no more points are added."""
    least_pivot: float = 0.03
    """The points cannot resolve a unit mode with a smaller Cholesky pivot; the basis ends there."""


_TUNING = _Tuning()


class PressureCandidates(NamedTuple):
    shapes: Array
    """(points, modes): a column holds one mode of each phase."""
    strengths: Array
    """(phases, modes): their singular values."""
    remainder: Array
    share: float
    """A network has so many of these modes for each of the strain."""

    def leading(self, phase: Array, count: int) -> Array:
        """The shapes of the strongest `count` modes of all phases together."""
        least = np.sort(np.append(self.strengths, 0))[::-1][: count + 1][-1]
        kept = self.strengths > least
        return (self.shapes * kept[phase])[:, kept.any(axis=0)]


class Candidates(NamedTuple):
    """Points of a cell's solid phases, with their fields."""

    physics: Physics
    fractions: dict[str, float]
    """The volume fractions of all the cell's phases, voids included."""
    phase: Array
    weights: Array
    rotations: Array | None
    gradients: Array
    """(points, dim², modes)"""
    strengths: Array
    """The singular value of each mode."""
    stresses: Array
    """Random combinations (points, m, mixes) of the stresses that work on the modes."""
    pressures: PressureCandidates | None = None


def network_of(
    candidates: Candidates, modes: int, points: int, rng: np.random.Generator
) -> CoupledNetwork:
    """A network of at most so many modes and points. A phase left out gets a point at its mean."""
    physics, shares = candidates.physics, np.array([*candidates.fractions.values()])
    gradients = candidates.gradients[..., :modes]
    voids = len(shares) - len(np.unique(candidates.phase))
    if points - voids >= len(candidates.phase):
        chosen, weights = np.arange(len(candidates.phase)), candidates.weights
    else:
        integrands = _integrands(candidates, physics.of_gradient @ gradients, points, rng)
        chosen, weights = _greedy(integrands, candidates.weights, points - voids)
        while len(chosen) + len(shares) - len(np.unique(candidates.phase[chosen])) > points:
            chosen, weights = (np.delete(array, weights.argmin()) for array in (chosen, weights))
    others = np.setdiff1d(np.arange(len(shares)), candidates.phase[chosen])
    phase = np.append(candidates.phase[chosen], others)
    gradients = np.concatenate([gradients[chosen], _phase_means(candidates, gradients)[others]])
    rotations = None
    if candidates.rotations is not None:
        first = [np.argmax(candidates.phase == k) for k in others]
        rotations = candidates.rotations[np.append(chosen, first).astype(int)]
    weights = with_fractions(np.append(weights, shares[others]), phase, shares)
    gradients = gradients - np.tensordot(weights, gradients, 1)
    B, order = mechanics(physics.dim).of_gradient @ gradients, np.argsort(phase, kind="stable")
    factor, failed = dpotrf(hessian(weights, B, np.eye(B.shape[1]))) if B.size else (np.eye(0), 0)
    pivots = factor.diagonal()[: failed - 1 if failed else None]
    resolved = np.append(pivots, 0) > _TUNING.least_pivot
    pressures: dict[str, Any] = {}
    if given := candidates.pressures:
        shapes = given.leading(candidates.phase, round(given.share * resolved.argmin()))
        shapes = np.pad(shapes[chosen], ((0, len(others)), (0, 0)))[order]
        pressures = {"pressures": shapes.round(5), "remainder": given.remainder}
    return CoupledNetwork(
        physics.dim,
        tuple(candidates.fractions),
        phase[order],
        weights[order],
        gradients[order, :, : resolved.argmin()],
        None if rotations is None else rotations[order],
        **pressures,
    )


def with_fractions(weights: Array, phase: Array, fractions: Array) -> Array:
    """The weights, scaled so that those of each phase add up to its fraction."""
    return weights * fractions[phase] / np.bincount(phase, weights)[phase]


def _phase_means(candidates: Candidates, gradients: Array) -> Array:
    """Each phase's mean gradients. The voids' follow from the whole cell's mean being zero."""
    shares = np.array([*candidates.fractions.values()])
    within = candidates.weights * (candidates.phase == np.arange(len(shares))[:, None])
    sums, holes = np.tensordot(within, gradients, 1), ~within.any(axis=1)
    sums[holes] = -np.multiply.outer(shares[holes] / (shares[holes].sum() or 1), sums.sum(axis=0))
    return sums / shares[:, None, None]


def _integrands(candidates: Candidates, B: Array, points: int, rng: np.random.Generator) -> Array:
    (count, m, modes), mixes = B.shape, _TUNING.mixes_per_point * points
    strengths = candidates.strengths[:modes]
    emphasis = np.sqrt(strengths / (strengths.sum() or 1) * modes)
    B = (B * emphasis).astype(np.float32)
    by_mode, by_mean, by_stress = (
        rng.standard_normal((size, mixes), np.float32)
        for size in (modes, m, candidates.stresses.shape[2])
    )
    work = np.zeros((count, mixes), np.float32)
    for i in range(m):
        strain = B[:, i] @ by_mode
        strain += _TUNING.mean_stress_weight * by_mean[i]
        strain *= candidates.stresses[:, i] @ by_stress
        work += strain

    def scaled(values: Array, size: float) -> Array:
        square = float(candidates.weights @ np.einsum("pk,pk->p", values, values))
        return values * np.float32(size / (square**0.5 or 1))

    phases = (candidates.phase[:, None] == np.unique(candidates.phase)).astype(np.float32)
    return np.hstack([scaled(work, 1), scaled(B.reshape(count, -1), 0.5), scaled(phases, 0.5)])


def _greedy(integrands: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Add the points that best fit the residual, and drop any whose weight turns negative."""
    residual = integrals = np.einsum("p,pk->k", weights, integrands, dtype=float)
    sizes = np.linalg.norm(integrands, axis=1)
    chosen, rows, gram = np.zeros(0, int), np.zeros((0, len(integrals))), np.zeros((0, 0))
    for _ in range(3 * count):
        scores = integrands @ residual.astype(np.float32) / sizes
        scores[chosen] = -np.inf
        # A pass over the integrands is the cost, so a large rule takes several points from each.
        wanted = min(1 + len(chosen) // 32, count - len(chosen))
        new = _dissimilar_points(integrands, sizes, scores, wanted)
        chosen, rows = np.append(chosen, new), np.vstack([rows, integrands[new]])
        products = rows @ rows[len(gram) :].T
        gram = np.block([[gram, products[: len(gram)]], [products.T]])
        while True:
            factors = cho_factor(gram + 1e-12 * np.diag(gram.diagonal()), check_finite=False)
            if (kept := (solution := cho_solve(factors, rows @ integrals)) > 0).all():
                break
            chosen, rows, gram = chosen[kept], rows[kept], gram[np.ix_(kept, kept)]
        residual = integrals - solution @ rows
        if len(chosen) == count or np.linalg.norm(residual) < _TUNING.exact_residual:
            break
    return chosen, solution


def _dissimilar_points(integrands: Array, sizes: Array, scores: Array, count: int) -> list[int]:
    """Points with high scores whose integrands are not nearly parallel."""
    best = np.argsort(-scores, kind="stable")[: 30 * count]
    best = best[np.isfinite(scores[best])]
    units, gains, taken = integrands[best] / sizes[best, None], scores[best], list[int]()
    while len(taken) < count and (gains.max() > 0 or not taken):
        taken.append(pick := int(gains.argmax()))
        gains = gains - gains[pick] * (units @ units[pick])
        gains[taken] = -np.inf
    return list(best[taken])
