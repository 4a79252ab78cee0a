"""Equilibrium of a cell under one load. The stress-controlled mean strains are extra unknowns."""

from typing import NamedTuple

import numpy as np

from dmn.base.errors import OutOfMemory, SolveError
from dmn.base.physics import Array
from dmn.base.status import Status
from rve.dns.operator import Body, CellLoad, Solution, Step

_MAX_ITERATIONS = 25


class _Tuning(NamedTuple):
    most_searches: int = 8
    """The line search tries this many lengths, and then accepts the last."""
    stiffened_cost: float = 0.25
    """A stiffened step counts as this part of an iteration, as snapping through needs many."""
    runaway_strain: float = 1e3
    """A mean strain beyond this means that the load is above the limit load."""


_TUNING = _Tuning()


class Outcome(NamedTuple):
    status: Status
    solution: Solution
    remark: str = ""
    """What the linear solver said, if it failed."""


def equilibrate(
    body: Body, start: Solution, guess: Array | None, load: CellLoad, floor: float
) -> Outcome:
    """Newton's method from `guess`, or else from a step along the tangent at `start`.

    No tolerance is below `floor`, as the relative tolerance vanishes when a cell returns to rest.
    """
    try:
        first = _predict(body, start, load) if guess is None else guess
        outcome = _iterate(body, start, first, load, floor)
    except OutOfMemory:
        raise
    except SolveError as error:
        outcome = Outcome(Status.SINGULAR, start, f" ({error})")
    if outcome.status != Status.CONVERGED:
        # The tangent of a diverged iterate may be so stiff that any residual looks small.
        body.forget()
    return outcome


def _predict(body: Body, start: Solution, load: CellLoad) -> Array:
    current = body.respond(start.unknowns, start, load)
    force = current.force + body.force_change(load.gap(start.unknowns))
    step = _step(body, force, current.tolerance, load)
    return start.unknowns + (0 if step is None else step.change)


def _iterate(body: Body, start: Solution, guess: Array, load: CellLoad, floor: float) -> Outcome:
    mean = slice(-len(load.target), None)
    guess[mean] = load.target - load.free @ load.target + load.free @ guess[mean]
    current = body.respond(guess, start, load)
    left = float(_MAX_ITERATIONS)
    while left > 0:
        if not np.isfinite(current.force).all():
            return Outcome(Status.INADMISSIBLE, current)
        if np.abs(current.unknowns[mean]).max() > _TUNING.runaway_strain:
            return Outcome(Status.RUNAWAY, current)
        step = _step(body, current.force.copy(), max(current.tolerance, floor), load)
        if step is None:
            return Outcome(Status.CONVERGED, current)
        unknowns, left = current.unknowns, left - (_TUNING.stiffened_cost if step.stiffened else 1)
        # Free its state before the next one, which is as large, is allocated.
        del current
        current = _search(body, start, unknowns, step, load)
    return Outcome(Status.STALLED, current)


def _step(body: Body, force: Array, tolerance: float, load: CellLoad) -> Step | None:
    free = load.free
    if not np.isfinite(load.to_residual(force)).all():
        raise SolveError("the step is not finite")
    if step := body.step(force, free, tolerance):
        # In rotated axes, single precision leaks some of the step into the prescribed strains.
        step.change[-len(free) :] = free @ step.change[-len(free) :]
    return step


def _search(body: Body, start: Solution, unknowns: Array, step: Step, load: CellLoad) -> Solution:
    """Line search: shorten a step that inverts an element, or far overshoots the least energy."""
    (change, decrement, _), length = step, 1.0
    for _ in range(_TUNING.most_searches - 1):
        trial = body.respond(unknowns + length * change, start, load)
        slope = body.slope(trial, step) - float(load.target @ change[-len(load.target) :])
        if not np.isfinite(slope):
            length /= 2
        elif decrement > trial.tolerance and slope > 0.5 * decrement:
            length *= max(decrement / (decrement + slope), 0.2)
        else:
            return trial
        del trial
    return body.respond(unknowns + length * change, start, load)
