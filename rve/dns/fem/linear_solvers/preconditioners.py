"""Preconditioners built from one tangent. They give approximate Newton steps for later ones."""

import numpy as np

from dmn.base.errors import SolveError
from dmn.base.physics import Array
from rve.dns.fem.linear_solvers.cholesky import Cholesky
from rve.dns.fem.linear_solvers.multigrid import Multigrid
from rve.dns.iteration.conjugate import positive_definite
from rve.dns.operator import Step, inverse_within


class Factors:
    """Factors, with the mean strains' Schur complement. `coupling` is ∫ C B, and `mean` is ∫ C."""

    def __init__(self, solver: Cholesky, coupling: Array, mean: Array) -> None:
        self._solver, self._influence, self.cost = solver, solver.solve(coupling.T), solver.cost
        self._schur = _finite(mean - coupling @ self._influence)
        self._inverses: dict[bytes, tuple[Array, bool]] = {}

    def definite(self, free: Array) -> bool:
        return self._solver.definite and self._inverse(free)[1]

    def step(self, residual: Array, free: Array) -> Step:
        force, misfit = residual[: -len(free)], -residual[-len(free) :]
        fluctuation = _finite(self._solver.solve(-force[:, None])[:, 0])
        unbalanced = free @ (misfit + force @ self._influence)
        mean = self._inverse(free)[0] @ unbalanced
        fluctuation -= self._influence @ mean
        decrement = mean @ misfit - fluctuation @ force
        if free.any():
            left = unbalanced - free @ (self._schur @ mean)
            decrement += np.sign(decrement or 1) * left @ left / np.abs(free @ self._schur).max()
        return Step(np.concatenate([fluctuation, mean]), float(decrement))

    def _inverse(self, free: Array) -> tuple[Array, bool]:
        """The Schur complement's pseudo-inverse (rotations may be free), and if it is definite."""
        if (key := free.tobytes()) not in self._inverses:
            schur = free @ self._schur @ free
            positive = np.linalg.eigvalsh(schur) > 1e-10 * schur.max()
            inverse = free @ np.linalg.pinv(schur, 1e-14) @ free
            self._inverses[key] = inverse, positive.sum() == round(free.trace())
        return self._inverses[key]


class Cycle:
    """Block preconditioner: multigrid for the fluctuation, the mean tangent for the mean strain."""

    cost = 40

    def __init__(self, solver: Multigrid, mean: Array) -> None:
        self._solver, self._mean = solver, positive_definite(mean)

    def definite(self, free: Array) -> bool:
        return True

    def step(self, residual: Array, free: Array) -> Step:
        mean = inverse_within(self._mean, free) @ residual[-len(free) :]
        change = -_finite(np.concatenate([self._solver.cycle(residual[: -len(free)]), mean]))
        return Step(change, abs(float(change @ residual)))


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise SolveError("the step is not finite")
    return values
