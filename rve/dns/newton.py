"""Equilibrium of a cell under one load. The stress-controlled mean strains are extra unknowns."""

from typing import NamedTuple

import numpy as np

from dmn.base.errors import OutOfMemory, SolveError
from dmn.base.notation import Array, Notation
from dmn.base.status import Status
from dmn.kernels.point import Materials, kernel_axes, respond_at_points
from dmn.kernels.system import Load
from rve.dns.operator import CellOperator
from rve.dns.orientation import Orientation

_MAX_ITERATIONS, _MAX_SEARCHES = 25, 8
_TOLERANCE = 1e-16
"""On the energy that a Newton step would release, over the energy in the cell."""
_RUNAWAY_STRAIN = 1e3


class Solution(NamedTuple):
    """`unknowns` holds the fluctuation, then the mean strain; the rest is at quadrature points."""

    unknowns: Array
    strain: Array
    stress: Array
    tangent: Array
    state: Array


class Outcome(NamedTuple):
    status: Status
    solution: Solution
    remark: str = ""
    """What the linear solver said, if it failed."""


class Newton:
    def __init__(self, mesh: CellOperator, space: Notation, materials: Materials) -> None:
        self.mesh, self._materials, self._rest = mesh, materials, space.undeformed
        self._axes, self._orientation = kernel_axes(space, 1), Orientation(mesh, space)

    def at_rest(self) -> Solution:
        state = np.zeros((len(self.mesh.phase), self._materials.state_size.max()))
        unknowns = np.concatenate([np.zeros(self.mesh.size), self._rest])
        return self._evaluate(unknowns, state, Load(self._rest > 0, self._rest, 0.0, 0.0))

    def solve(self, start: Solution, guess: Array | None, load: Load) -> Outcome:
        """From `guess`, or else from a step along the tangent at `start`."""
        try:
            return self._iterate(start, guess, load)
        except OutOfMemory:
            raise
        except SolveError as error:
            return Outcome(Status.SINGULAR, start, f" ({error})")

    def _iterate(self, start: Solution, guess: Array | None, load: Load) -> Outcome:
        n, free = self.mesh.size, ~load.strain_controlled
        if guess is None:
            current = self._evaluate(start.unknowns, start.state, load)
            self._linearize(current, free)
            gap = np.where(free, 0, load.target - start.unknowns[n:])
            guess = start.unknowns + self._step(current.stress + current.tangent @ gap, load)[0]
        guess[n:] = np.where(free, guess[n:], load.target)
        current = self._evaluate(guess, start.state, load)
        for iteration in range(_MAX_ITERATIONS):
            if not np.isfinite(current.stress).all():
                return Outcome(Status.INADMISSIBLE, current)
            if np.abs(current.unknowns[n:]).max() > _RUNAWAY_STRAIN:
                return Outcome(Status.RUNAWAY, current)
            # The last factors are good enough to recognise convergence.
            if iteration and self._converged(current, self._step(current.stress, load)[1]):
                return Outcome(Status.CONVERGED, current)
            self._linearize(current, free)
            step, released = self._step(current.stress, load)
            current = self._search(current, step, released, start.state, load)
        return Outcome(Status.STALLED, current)

    def _evaluate(self, unknowns: Array, state: Array, load: Load) -> Solution:
        strain = self.mesh.strain(unknowns[: self.mesh.size]) + unknowns[self.mesh.size :]
        turn = self._orientation
        points = self.mesh.phase, turn.to_material(strain), state
        stress, tangent, state = respond_at_points(
            self._axes, self._materials, *points, load.dt, load.temperature
        )
        return Solution(
            unknowns, strain, turn.to_cell(stress), turn.tangents_to_cell(tangent), state
        )

    def _converged(self, current: Solution, released: float) -> bool:
        weights, modulus = self.mesh.weights, np.abs(current.tangent).max()
        energy = weights @ np.abs(current.stress * (current.strain - self._rest)).sum(axis=1)
        energy += weights @ (current.stress**2).sum(axis=1) / modulus
        round_off = 1e-26 * modulus * (weights @ (current.strain**2).sum(axis=1))
        return bool(abs(released) <= _TOLERANCE * energy + round_off)

    def _linearize(self, current: Solution, free: Array) -> None:
        """Factorise, and form the Schur complement for the free mean strains."""
        mesh = self.mesh
        self._solve = mesh.linearize(current.tangent)
        self._coupling = np.empty((mesh.size, free.sum()), order="F")
        for column, component in enumerate(np.flatnonzero(free)):
            self._coupling[:, column] = mesh.force(current.tangent[:, component])
        self._influence = self._solve(self._coupling) if free.any() else self._coupling
        mean = np.tensordot(mesh.weights, current.tangent, 1)[np.ix_(free, free)]
        self._schur = mean - self._coupling.T @ self._influence

    def _step(self, stress: Array, load: Load) -> tuple[Array, float]:
        """The Newton step, and twice the energy that it would release."""
        mesh, free = self.mesh, ~load.strain_controlled
        force, misfit = mesh.force(stress), (load.target - mesh.weights @ stress)[free]
        fluctuation = self._solve(-force[:, None])[:, 0]
        if not (np.isfinite(fluctuation).all() and np.isfinite(self._schur).all()):
            raise SolveError("the step is not finite")
        mean, unbalanced = np.zeros(len(free)), misfit - self._coupling.T @ fluctuation
        if free.any():
            # Least squares, as a free rotation makes the complement singular.
            mean[free] = np.linalg.lstsq(self._schur, unbalanced, rcond=1e-14)[0]
        fluctuation -= self._influence @ mean[free]
        left = unbalanced - self._schur @ mean[free]
        released = mean[free] @ misfit - fluctuation @ force
        if free.any():
            released += np.sign(released or 1) * left @ left / np.abs(self._schur).max()
        return np.concatenate([fluctuation, mean]), float(released)

    def _search(
        self, current: Solution, step: Array, released: float, state: Array, load: Load
    ) -> Solution:
        """Shorten a step that inverts an element, or far overshoots the least energy."""
        length = 1.0
        for _ in range(_MAX_SEARCHES):
            trial = self._evaluate(current.unknowns + length * step, state, load)
            work = self.mesh.weights @ (trial.stress * (trial.strain - current.strain)).sum(axis=1)
            slope = work / length - load.target @ step[self.mesh.size :]
            if not np.isfinite(slope):
                length /= 2
            elif released > 0 and slope > 0.5 * released and not self._converged(trial, released):
                length *= max(released / (released + slope), 0.2)
            else:
                break
        return trial
