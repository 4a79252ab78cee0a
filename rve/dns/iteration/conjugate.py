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

_PIECE = 2**18


class LinearSystem(Protocol):
    """A symmetric matrix K, and the inverse of a matrix M that is like it."""

    precision: Any
    """The type of the vectors that it takes."""

    def product(self, direction: Array, result: Array) -> float:
        """Fill in K p, and return pᵀ K p."""

    def precondition(self, residual: Array, result: Array) -> float:
        """Fill in M⁻¹ r, and return rᵀ M⁻¹ r."""


def vectors_for(system: LinearSystem, force: Array) -> list[Array]:
    return [aligned(force.shape, system.precision) for _ in range(3)]


class ConjugateGradients:
    """Moves `solution` by the x for which K x + force = 0. Call `advance` and `turn` in turns."""

    def __init__(
        self, system: LinearSystem, force: Array, solution: Array, memory: Sequence[Array] = ()
    ) -> None:
        """`memory` is from `vectors_for`, if it is to serve again."""
        self._system, self._solution = system, solution
        self._pieces = slabs(force.shape, _PIECE)
        self._residual, self._direction, self._spare = memory or vectors_for(system, force)
        # Single precision has too small a range for some units.
        largest = share(lambda own: max(force[own].max(), -force[own].min()), self._pieces)
        self._unit = unit = float(max(largest)) or 1.0
        share(lambda own: _scale(force[own], -1 / unit, self._residual[own]), self._pieces)
        self.imbalance = unit**2 * system.precondition(self._residual, self._direction)
        """rᵀ M⁻¹ r"""
        self.decrement = 0.0
        """Twice the energy that the steps so far have released."""
        self.lengths: list[float] = []
        self.ratios: list[float] = []
        """Each iteration's α and β."""

    def reduce_to(self, enough: float, most: int) -> bool:
        """Whether the imbalance fell to `enough`, by its last ratio, in `most` iterations."""
        while len(self.lengths) < most and self.advance():
            if self.imbalance * (self.ratios[-1] if self.ratios else 1) <= enough:
                return True
            self.turn()
            if self.imbalance <= enough:
                return True
        return False

    def descend(self, enough: float, most: int, name: str) -> None:
        """Where K is not positive it stops early: the way so far leads down, as does the first."""
        if self.reduce_to(enough, most):
            return
        if len(self.lengths) == most:
            raise Unconverged(f"{name} gave up after {most:,} iterations")
        if not self.lengths:
            self._move(1.0)

    def advance(self) -> bool:
        """False, with nothing changed, where K or M is not positive along the direction."""
        curvature = self._unit**2 * self._system.product(self._direction, self._spare)
        if not (curvature > 0 and self.imbalance > 0):
            return False
        self.lengths.append(length := self.imbalance / curvature)
        self._move(length)
        return True

    def _move(self, length: float) -> None:
        self.decrement += length * self.imbalance
        vectors = self._solution, self._residual, self._direction, self._spare
        share(lambda own: _move(*(each[own] for each in vectors), length, self._unit), self._pieces)

    def turn(self) -> None:
        imbalance = self._unit**2 * self._system.precondition(self._residual, self._spare)
        self.ratios.append(ratio := imbalance / self.imbalance)
        self.imbalance = imbalance
        share(lambda own: _turn(self._direction[own], self._spare[own], ratio), self._pieces)


class ErrorBound:
    """Bounds twice the energy that is left, by Gauss-Radau quadrature (Golub and Meurant).

    That needs `least`, a lower bound of the eigenvalues of M⁻¹ K. If the iteration proves it wrong,
    it is lowered.
    """

    _factors: Array
    _halves: int

    def __init__(self, solver: ConjugateGradients, least: float) -> None:
        self._solver = solver
        self._start(least)

    def __call__(self) -> float:
        lengths, ratios = self._solver.lengths, self._solver.ratios
        if not 0 <= self._solver.imbalance < math.inf:
            return math.inf
        while self._halves < len(lengths) + len(ratios):
            if self._halves % 2:
                ratio = ratios[self._halves // 2]
                self._factors = self._factors / (self._nodes * self._factors + ratio)
            else:
                self._factors = self._factors - lengths[self._halves // 2]
            self._halves += 1
            if not self._factors.min() > 0:
                self._start(self.least / 4)
        return float(self._factors[1] * self._solver.imbalance)

    def _start(self, least: float) -> None:
        """The first node fails early, which keeps the second well below all that was seen."""
        self.least, self._nodes = least, least * np.array([0.95, 0.7])
        self._factors, self._halves = 1 / self._nodes, 0


def positive_definite(tangent: Array) -> Array:
    """A matrix like it to precondition with. At finite strain, rotations may cost nothing."""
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
def _turn(p: Array, z: Array, ratio: float) -> None:
    for i in range(len(p)):
        p[i] = z[i] + ratio * p[i]
