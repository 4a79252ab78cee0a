"""An image of linear phases in equilibrium under one load, to a known error in its energy."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from rve.dns.iteration.conjugate import ConjugateGradients, ErrorBound, LinearSystem
from rve.dns.operator import Unconverged

MOST_ITERATIONS = 5000
_TOLERANCE, _SMALL_TOLERANCE = 1e-7, 1e-14
"""On the error in the energy, over the energy."""
_DEEPEST_FALL = 1e-11
"""Of the imbalance, before single precision calls for the true residual."""


class SolverVectors(NamedTuple):
    """A thread keeps it from load to load, as new pages would add a tenth to the time."""

    system: LinearSystem
    unknowns: Array
    vectors: list[Array]


class Problem(NamedTuple):
    forces: Callable[[Array, Array], float]
    """From the unknowns, it fills in their force in double precision and gives twice the energy."""
    components: int
    """Of the mean strain, which is held."""
    least: float
    """For the `ErrorBound`."""
    floor: float
    """Below this energy, the error counts against it."""
    small: bool


def balance(problem: Problem, workspace: SolverVectors, report: Callable[[float], None]) -> Array:
    """Move the unknowns there, and return the force that is left. `report` gets the part done."""
    system, unknowns, vectors = workspace
    force, least, left = np.empty_like(unknowns), problem.least, MOST_ITERATIONS
    energy, settled, worst = problem.forces(unknowns, force), False, 0.0
    # At a high contrast, round-off may be above the smaller tolerance.
    tolerances = [_SMALL_TOLERANCE] * 3 * problem.small
    while not settled:
        tolerance, force[-problem.components :] = tolerances.pop() if tolerances else _TOLERANCE, 0
        solver = ConjugateGradients(system, force, unknowns, vectors)
        bound, deepest = ErrorBound(solver, least), _DEEPEST_FALL * solver.imbalance
        while True:
            allowed = tolerance * max(energy - solver.decrement, problem.floor)
            excess = bound() / allowed if allowed > 0 else math.inf
            if excess <= 1 or solver.imbalance < deepest:
                break
            worst = max(worst, min(excess, tolerance**-2))
            report(1 - math.log(min(excess, worst)) / math.log(worst))
            if len(solver.lengths) > len(solver.ratios):
                solver.turn()
            elif (left := left - 1) < 0 or not solver.advance():
                count = MOST_ITERATIONS - left - 1
                raise Unconverged(f"the FFT solver gave up after {count:,} iterations")
        least = bound.least
        settled = excess <= 1 and (allowed * least >= deepest or not solver.lengths)
        energy = problem.forces(unknowns, force)
    report(1.0)
    return force
