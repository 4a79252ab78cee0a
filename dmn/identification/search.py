"""Least squares in a box, from the given start and from others around it."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from dmn.base.console import Progress
from dmn.base.errors import InputError, SolveError
from dmn.base.physics import Array
from dmn.identification.constants import FreeConstants
from dmn.identification.derivatives import Response, jacobian


class _Tuning(NamedTuple):
    restarts: int = 8
    trials: int = 12
    """So many random points are tried for each constant, and the best are the restarts."""
    scan: tuple[float, ...] = 0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16
    """The moves along a constant that has no effect."""
    same_cost: float = 0.02
    """Minima count as the same within this share of the cost, and the first of them is kept."""
    exact: float = 1e-8
    """Costs that differ by less than this are equal."""
    close_fit: float = 0.01
    """A minimum with a smaller residual must be found twice, and any other three times."""
    pull: float = 1e-5
    """The weight of the distance from the start, which holds what the tests do not fix."""
    margin: float = 0.01
    """A start lies so far inside the bounds."""


_TUNING = _Tuning()


class Minimum(NamedTuple):
    u: Array
    cost: float
    converged: bool


def minimize(
    response: Response, free: FreeConstants, iterations: int, seed: int, progress: Progress
) -> Minimum:
    """The least sum of squares that is found. SolveError if there is a response at no start."""
    best, found, refusal = None, 0, None
    try:
        best, found = _descend(response, free, np.zeros(len(free.names)), iterations), 1
    except SolveError as error:
        refusal = error
    if best and best.converged and best.cost < _TUNING.exact:
        return best
    centre = np.zeros(len(free.names)) if best is None else best.u
    scanned = [] if best is None else [*_scans(response, free, centre)]
    starts = [*scanned, *_random_starts(response, free, centre, seed)]
    for done, start in enumerate(starts[: _TUNING.restarts]):
        progress(done + 1, _TUNING.restarts + 1)
        try:
            other = _descend(response, free, start, iterations)
        except (InputError, SolveError):
            continue
        if best is None or other.cost < (1 - _TUNING.same_cost) * best.cost - _TUNING.exact:
            best, found = other, 1
        elif other.cost < (1 + _TUNING.same_cost) * best.cost + _TUNING.exact:
            best, found = best if best.converged else other, found + 1
        if (
            best.converged
            and done >= len(scanned) - 1
            and found >= (2 if best.cost < _TUNING.close_fit**2 else 3)
        ):
            break
    if best is None:
        raise SolveError(f"no constants near the case's follow the tests' loads: {refusal}")
    return best


def _scans(response: Response, free: FreeConstants, u: Array) -> Iterator[Array]:
    """A constant may have no effect, as a yield stress that is never reached, and so no slope to
    follow. This gives the best point along each such one at which it has an effect."""
    here, (low, high) = response(u), free.bounds
    for k in np.flatnonzero(np.abs(jacobian(response, u, here)).max(axis=0) < 1e-7):
        moves = np.outer([*_TUNING.scan, *np.negative(_TUNING.scan)], np.eye(len(u))[k])
        ranked = _ranked(response, np.clip(u + moves, low, high))
        yield from [point for point, found in ranked if np.abs(found - here).max() > 1e-6][:1]


def _random_starts(response: Response, free: FreeConstants, u: Array, seed: int) -> list[Array]:
    """Points around `u`, near and far, with the best first."""
    (low, high), count = free.bounds, _TUNING.trials * (len(u) + 1)
    reach = np.outer(np.resize([0.4, 1.0, 3.0], count), free.spreads)
    ends = np.maximum(u - reach, low), np.minimum(u + reach, high)
    return [point for point, _ in _ranked(response, np.random.default_rng(seed).uniform(*ends))]


def _ranked(response: Response, points: Array) -> list[tuple[Array, Array]]:
    """The valid points with their responses, the smallest first."""
    found = []
    for point in points:
        with suppress(InputError, SolveError):
            found.append((point, response(point)))
    return sorted(found, key=lambda pair: float(np.linalg.norm(pair[1])))


def _descend(response: Response, free: FreeConstants, start: Array, iterations: int) -> Minimum:
    low, high = free.bounds
    margin = _TUNING.margin * np.minimum(high - low, 1)
    # The solver's first step is as long as its start is far from zero, or else 1.
    start = start.clip(low + margin, high - margin)
    last = {start.tobytes(): (first := response(start))}

    def residual(step: Array) -> Array:
        u = start + step
        try:
            last[u.tobytes()] = found = last[key] if (key := u.tobytes()) in last else response(u)
        except (InputError, SolveError):
            found = np.full(len(first), np.nan)
        return np.append(found, _TUNING.pull * u)

    def slopes(step: Array) -> Array:
        here = last.get((start + step).tobytes())
        last.clear()
        return np.vstack([jacobian(response, start + step, here), _TUNING.pull * np.eye(len(step))])

    bounds = low - start, high - start
    result = least_squares(
        residual, 0 * start, slopes, bounds, ftol=1e-5, xtol=1e-8, gtol=1e-14, max_nfev=iterations
    )
    return Minimum(start + result.x, 2 * float(result.cost), result.status > 0)
