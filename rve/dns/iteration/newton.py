"""Equilibrium of a cell under one load. The stress-controlled mean strains are extra unknowns."""

from typing import NamedTuple

import numpy as np

from dmn.base.errors import OutOfMemory, SolveError
from dmn.base.physics import Array
from dmn.base.status import Status
from rve.dns.operator import Body, CellLoad, Solution, Step

_MAX_ITERATIONS, _MAX_SEARCHES = 25, 8
_DOWNHILL_SHARE = 0.25
"""What a stiffened step counts for, as a cell that snaps through needs many of them."""
_RUNAWAY_STRAIN = 1e3


class Outcome(NamedTuple):
    status: Status
    solution: Solution
    remark: str = ""
    """What the linear solver said, if it failed."""


def equilibrate(
    body: Body, start: Solution, guess: Array | None, load: CellLoad, floor: float
) -> Outcome:
    """From `guess`, or else from a step along the tangent at `start`.

    No tolerance is below `floor`, as a cell that comes back to rest has none of its own.
    """
    try:
        first = _predict(body, start, load) if guess is None else guess
        outcome = _iterate(body, start, first, load, floor)
    except OutOfMemory:
        raise
    except SolveError as error:
        outcome = Outcome(Status.SINGULAR, start, f" ({error})")
    if outcome.status != Status.CONVERGED:
        # A tangent from where it strayed may be so stiff that any residual looks small.
        body.forget()
    return outcome


def _predict(body: Body, start: Solution, load: CellLoad) -> Array:
    current = body.respond(start.unknowns, start, load)
    step = _step(body, current.force + body.push(load.gap(start.unknowns)), current.tolerance, load)
    return start.unknowns + (0 if step is None else step.change)


def _iterate(body: Body, start: Solution, guess: Array, load: CellLoad, floor: float) -> Outcome:
    mean = slice(-len(load.target), None)
    guess[mean] = load.target - load.free @ load.target + load.free @ guess[mean]
    current = body.respond(guess, start, load)
    left = float(_MAX_ITERATIONS)
    while left > 0:
        if not np.isfinite(current.force).all():
            return Outcome(Status.INADMISSIBLE, current)
        if np.abs(current.unknowns[mean]).max() > _RUNAWAY_STRAIN:
            return Outcome(Status.RUNAWAY, current)
        step = _step(body, current.force.copy(), max(current.tolerance, floor), load)
        if step is None:
            return Outcome(Status.CONVERGED, current)
        unknowns, left = current.unknowns, left - (_DOWNHILL_SHARE if step.stiffened else 1)
        # Its state is as large as the next one's.
        del current
        current = _search(body, start, unknowns, step, load)
    return Outcome(Status.STALLED, current)


def _step(body: Body, force: Array, tolerance: float, load: CellLoad) -> Step | None:
    free = load.free
    if not np.isfinite(load.to_residual(force)).all():
        raise SolveError("the step is not finite")
    if step := body.step(force, free, tolerance):
        # At an angle, single precision lets some of it into the prescribed strains.
        step.change[-len(free) :] = free @ step.change[-len(free) :]
    return step


def _search(body: Body, start: Solution, unknowns: Array, step: Step, load: CellLoad) -> Solution:
    """Shorten a step that inverts an element, or far overshoots the least energy."""
    (change, decrement, _), length = step, 1.0
    for _ in range(_MAX_SEARCHES - 1):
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
