"""Restarted GMRES (Saad and Schultz), for Newton's steps with an unsymmetric tangent.

It minimises the imbalance rᵀ M⁻¹ r, which is what conjugate gradients measure. The libraries'
versions minimise rᵀ r, in which the nodal forces and the mean stress have arbitrary weights.
"""

import numpy as np

from dmn.base.physics import Array
from rve.dns.intrinsics import aligned
from rve.dns.iteration.conjugate import ConjugateGradients, LinearSystem
from rve.dns.operator import Unconverged

RESTART = 30
"""A cycle has at most so many iterations, and keeps two vectors for each."""


class Gmres:
    """Adds to `solution` the x with K x + force = 0. It is called as `ConjugateGradients` is."""

    def __init__(self, system: LinearSystem, force: Array, solution: Array) -> None:
        self._system, self._force, self._solution = system, force, solution
        self.iterations, self.decrement = 0, 0.0
        self._start(-force)

    def reduce_to(self, enough: float, most: int) -> bool:
        """Whether the imbalance fell to `enough` within `most` iterations."""
        while self.imbalance > enough and self.iterations < most:
            self._cycle(enough, min(RESTART, most - self.iterations))
        self.decrement = abs(float(self._force @ self._solution))
        return 0 <= self.imbalance <= enough

    def descend(self, enough: float, most: int, name: str) -> None:
        if not self.reduce_to(enough, most):
            raise Unconverged(f"{name} gave up after {self.iterations:,} iterations")

    def _start(self, residual: Array) -> None:
        # Single precision has too small a range for some units.
        unit = float(np.abs(residual).max()) or 1.0
        self._basis, self._directions = list[Array](), list[Array]()
        self.imbalance = unit**2 * self._extend(residual / unit)

    def _extend(self, vector: Array) -> float:
        """Append v and M⁻¹ v, scaled to vᵀ M⁻¹ v = 1. Returns that product before scaling."""
        v, z = (aligned(vector.shape, self._system.precision) for _ in range(2))
        v[:] = vector
        square = self._system.precondition(v, z)
        for vectors, new in ((self._basis, v), (self._directions, z)):
            new /= np.sqrt(square) if square > 0 else np.inf
            vectors.append(new)
        return square

    def _cycle(self, enough: float, most: int) -> None:
        hessenberg, target = np.zeros((most + 1, most)), np.zeros(most + 1)
        target[0], image = np.sqrt(self.imbalance), np.empty_like(self._basis[0])
        for k in range(most):
            self._system.product(self._directions[k], image)
            for i, (v, z) in enumerate(zip(self._basis, self._directions, strict=True)):
                hessenberg[i, k] = overlap = float(image @ z)
                image -= overlap * v
            hessenberg[k + 1, k] = np.sqrt(max(self._extend(image), 0))
            self.iterations += 1
            if not np.isfinite(hessenberg).all():
                raise Unconverged("GMRES broke down")
            amounts = np.linalg.lstsq(hessenberg[:, : k + 1], target, rcond=None)[0]
            left = target - hessenberg[:, : k + 1] @ amounts
            if left @ left <= enough:
                break
        self._solution += _mixed(amounts, self._directions)
        if left @ left <= enough:
            self.imbalance = float(left @ left)
        else:
            self._start(_mixed(left, self._basis))


KrylovSolver = ConjugateGradients | Gmres


def _mixed(amounts: Array, vectors: list[Array]) -> Array:
    total = np.zeros(len(vectors[0]))
    for amount, vector in zip(amounts, vectors, strict=False):
        total += amount * vector.astype(float)
    return total
