"""An image of linear phases in equilibrium under one load, to a known error in its energy."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from rve.dns.iteration.conjugate import ConjugateGradients, ErrorBound, LinearSystem
from rve.dns.operator import Unconverged

MOST_ITERATIONS = 5000


class _Tuning(NamedTuple):
    tolerance: float = 1e-7
    """The energy may have this relative error."""
    small_tolerance: float = 1e-14
    """A small image is cheap, so it is solved to round-off."""
    restart_reduction: float = 1e-11
    """Once the imbalance falls to this share, single precision needs the true residual anew."""


_TUNING = _Tuning()


class SolverVectors(NamedTuple):
    """A thread keeps these from load to load, as new memory pages would add a tenth to the time."""

    system: LinearSystem
    unknowns: Array
    vectors: list[Array]


class Problem(NamedTuple):
    forces: Callable[[Array, Array], float]
    """Fills in the force of the unknowns in double precision, and returns twice the energy."""
    components: int
    """The number of components of the mean strain, which is held."""
    least: float
    """The least eigenvalue, for the `ErrorBound`."""
    floor: float
    """The error is measured against this, if the energy is smaller."""
    small: bool


def balance(problem: Problem, workspace: SolverVectors, report: Callable[[float], None]) -> Array:
    """Move the unknowns to equilibrium, and return the residual. `report` gets the share done."""
    system, unknowns, vectors = workspace
    force, least, left = np.empty_like(unknowns), problem.least, MOST_ITERATIONS
    energy, converged, worst = problem.forces(unknowns, force), False, 0.0
    # At a high contrast, round-off may be above the smaller tolerance.
    tolerances = [_TUNING.small_tolerance] * 3 * problem.small
    while not converged:
        tolerance = tolerances.pop() if tolerances else _TUNING.tolerance
        force[-problem.components :] = 0
        solver = ConjugateGradients(system, force, unknowns, vectors)
        bound = ErrorBound(solver, least)
        restart_below = _TUNING.restart_reduction * solver.imbalance
        while True:
            allowed = tolerance * max(energy - solver.decrement, problem.floor)
            excess = bound() / allowed if allowed > 0 else math.inf
            if excess <= 1 or solver.imbalance < restart_below:
                break
            worst = max(worst, min(excess, tolerance**-2))
            report(1 - math.log(min(excess, worst)) / math.log(worst))
            if len(solver.lengths) > len(solver.ratios):
                solver.next_direction()
            elif (left := left - 1) < 0 or not solver.advance():
                count = MOST_ITERATIONS - left - 1
                raise Unconverged(f"the FFT solver gave up after {count:,} iterations")
        least = bound.least
        converged = excess <= 1 and (allowed * least >= restart_below or not solver.lengths)
        energy = problem.forces(unknowns, force)
    report(1.0)
    return force
