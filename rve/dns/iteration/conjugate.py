"""Preconditioned conjugate gradients, a step at a time, so that the caller says when to stop."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from dmn.base.errors import SolveError
from dmn.base.physics import Array
from dmn.kernels.jit import compiled
from rve.cells.meshes.grid import slabs
from rve.dns.intrinsics import aligned
from rve.dns.operator import Unconverged
from rve.machine import share

_ENTRIES_PER_JOB = 2**18


class LinearSystem(Protocol):
    """A matrix K, and the inverse of a positive definite matrix M that is like it."""

    precision: Any
    """The floating-point type of the vectors that it takes."""

    def product(self, direction: Array, result: Array) -> float:
        """Fill in K p, and return pᵀ K p."""

    def precondition(self, residual: Array, result: Array) -> float:
        """Fill in M⁻¹ r, and return rᵀ M⁻¹ r."""


def vectors_for(system: LinearSystem, force: Array) -> list[Array]:
    return [aligned(force.shape, system.precision) for _ in range(3)]


class ConjugateGradients:
    """Adds to `solution` the x with K x + force = 0; `advance` and `next_direction` alternate."""

    def __init__(
        self, system: LinearSystem, force: Array, solution: Array, memory: Sequence[Array] = ()
    ) -> None:
        """`memory` holds work vectors from `vectors_for`, if the caller reuses them."""
        self._system, self._solution = system, solution
        self._slices = slabs(force.shape, _ENTRIES_PER_JOB)
        self._residual, self._direction, self._scratch = memory or vectors_for(system, force)
        # Single precision has too small a range for some units.
        largest = share(lambda part: max(force[part].max(), -force[part].min()), self._slices)
        self._unit = unit = float(max(largest)) or 1.0
        share(lambda part: _scale(force[part], -1 / unit, self._residual[part]), self._slices)
        self.imbalance = unit**2 * system.precondition(self._residual, self._direction)
        """rᵀ M⁻¹ r"""
        self.decrement = 0.0
        """Twice the energy that the steps so far have released."""
        self.lengths: list[float] = []
        self.ratios: list[float] = []
        """Each iteration's α and β."""

    @property
    def iterations(self) -> int:
        return len(self.lengths)

    def reduce_to(self, enough: float, most: int) -> bool:
        """Whether the imbalance, or its forecast, fell to `enough` within `most` iterations."""
        while self.iterations < most and self.advance():
            if self.imbalance * (self.ratios[-1] if self.ratios else 1) <= enough:
                return True
            self.next_direction()
            if self.imbalance <= enough:
                return True
        return False

    def descend(self, enough: float, most: int, name: str) -> None:
        """Stops early if K is indefinite; the steps so far, or the first direction, go downhill."""
        if self.reduce_to(enough, most):
            return
        if self.iterations == most:
            raise Unconverged(f"{name} gave up after {most:,} iterations")
        if not self.lengths:
            self._move(1.0)

    def advance(self) -> bool:
        """Step along the direction. False, with no change, if K or M is not positive along it."""
        curvature = self._unit**2 * self._system.product(self._direction, self._scratch)
        if not (curvature > 0 and self.imbalance > 0):
            return False
        self.lengths.append(length := self.imbalance / curvature)
        self._move(length)
        return True

    def _move(self, length: float) -> None:
        self.decrement += length * self.imbalance
        vectors = self._solution, self._residual, self._direction, self._scratch
        share(lambda part: _move(*(v[part] for v in vectors), length, self._unit), self._slices)

    def next_direction(self) -> None:
        """Precondition the residual, and form the next conjugate direction."""
        imbalance = self._unit**2 * self._system.precondition(self._residual, self._scratch)
        self.ratios.append(ratio := imbalance / self.imbalance)
        self.imbalance = imbalance
        share(lambda part: _update(self._direction[part], self._scratch[part], ratio), self._slices)


class ErrorBound:
    """Bounds twice the energy that is left, by Gauss-Radau quadrature (Golub and Meurant).

    That needs `least`, a lower bound of the eigenvalues of M⁻¹ K. If the iteration proves it wrong,
    it is lowered.
    """

    _factors: Array
    _half_steps: int

    def __init__(self, solver: ConjugateGradients, least: float) -> None:
        self._solver = solver
        self._start(least)

    def __call__(self) -> float:
        lengths, ratios = self._solver.lengths, self._solver.ratios
        if not 0 <= self._solver.imbalance < math.inf:
            return math.inf
        while self._half_steps < len(lengths) + len(ratios):
            if self._half_steps % 2:
                ratio = ratios[self._half_steps // 2]
                self._factors = self._factors / (self._nodes * self._factors + ratio)
            else:
                self._factors = self._factors - lengths[self._half_steps // 2]
            self._half_steps += 1
            if not self._factors.min() > 0:
                self._start(self.least / 4)
        return float(self._factors[1] * self._solver.imbalance)

    def _start(self, least: float) -> None:
        """The first Radau node fails early, so the second stays well below all eigenvalues seen."""
        self.least, self._nodes = least, least * np.array([0.95, 0.7])
        self._factors, self._half_steps = 1 / self._nodes, 0


def positive_definite(tangent: Array) -> Array:
    """A positive definite approximation to precondition with. Finite rotations may cost nothing."""
    if not np.isfinite(tangent).all():
        raise SolveError("the tangent is not finite")
    values, vectors = np.linalg.eigh(tangent)
    values = np.maximum(values, max(0.05 * np.median(values), 1e-6 * np.abs(values).max()))
    return (vectors * values) @ vectors.T


@compiled
def _scale(source: Array, factor: float, target: Array) -> None:
    for i in range(len(source)):
        target[i] = factor * source[i]


@compiled
def _move(x: Array, r: Array, p: Array, q: Array, length: float, unit: float) -> None:
    for i in range(len(x)):
        x[i] += length * unit * p[i]
        r[i] -= length * q[i]


@compiled
def _update(p: Array, z: Array, ratio: float) -> None:
    for i in range(len(p)):
        p[i] = z[i] + ratio * p[i]
