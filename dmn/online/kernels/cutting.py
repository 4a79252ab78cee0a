"""The one rule for cutting load steps, for networks and the DNS alike.

A step that fails is halved, and a substep that converges doubles the next. Lengths are in steps, so
halving keeps the positions exact. These functions run in Python and in compiled code.
"""

import math
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.jit import shared

SMALLEST_SUBSTEP = 2.0**-12
LARGEST_CORRECTION = 0.3
"""At finite strain a model has several equilibria. An unknown this far from its guess may be on
another one, so the step is cut."""
SMALLEST_CHECKED_SUBSTEP = 2.0**-6
"""If a large correction persists in substeps this small, the model really snaps through."""
_LARGEST_CROSSING = 0.02


class CutbackLimits(NamedTuple):
    """When to give a step up."""

    smallest_substep: float
    most_cuts: int


class Substeps(NamedTuple):
    """How far a segment has come, the next substep, and the cuts in the present step."""

    position: float = 0.0
    substep: float = 1.0
    cuts: int = 0


@shared
def next_length(substeps: Substeps, step: int) -> float:
    """The length of the next substep on the way to the end of `step`."""
    return min(substeps.substep, step - substeps.position)


@shared
def after_substep(substeps: Substeps, step: int, converged: bool) -> Substeps:
    length = next_length(substeps, step)
    if not converged:
        return Substeps(substeps.position, 0.5 * length, substeps.cuts + 1)
    end = substeps.position + length
    return Substeps(end, min(2 * substeps.substep, 1.0), substeps.cuts if end < step else 0)


@shared
def exhausted(substeps: Substeps, limits: CutbackLimits) -> bool:
    return substeps.substep < limits.smallest_substep or substeps.cuts > limits.most_cuts


@shared
def stretch_changed_sign(before: float, after: float) -> bool:
    """Whether a diagonal entry of F, which the load leaves free, jumped across zero in a substep.

    Two negative stretches are a rotation by 180°, and so in equilibrium; but no path leads there.
    """
    return before * after < 0.0 and abs(after - before) > _LARGEST_CROSSING


@shared
def new_trend(size: int) -> Array:
    """Storage (3, 2, m) for the last mean strain from rest and stress, their rates and maxima."""
    return np.zeros((3, 2, size))


@shared
def _extrapolation_error(trend: Array, response: Array, dt: float) -> float:
    """How far a response (2, m) is from its linear extrapolation, relative to its maximum."""
    worst = 0.0
    for kind in range(2):
        error = 0.0
        for i in range(response.shape[1]):
            trend[2, kind, 0] = max(trend[2, kind, 0], abs(response[kind, i]))
            error = max(error, abs(response[kind, i] - trend[0, kind, i] - dt * trend[1, kind, i]))
        worst = max(worst, error / (trend[2, kind, 0] + 1e-300))
    return worst


@shared
def after_error_control(
    substeps: Substeps, step: int, trend: Array, response: Array, dt: float, tolerance: float
) -> tuple[Substeps, bool]:
    """As `after_substep` for a converged substep; also returns whether it is accurate enough.

    Time integration is of first order, so the error is about half of the extrapolation error.
    """
    excess, length = (
        _extrapolation_error(trend, response, dt) / max(tolerance, 1e-12),
        next_length(substeps, step),
    )
    controlled = tolerance > 0 and dt > 0
    if controlled and excess > 1 and length > SMALLEST_SUBSTEP:
        shorter = length * 0.5 ** float(math.ceil(0.75 * math.log2(excess)))
        return Substeps(substeps.position, max(shorter, SMALLEST_SUBSTEP), substeps.cuts), False
    for kind in range(2):
        for i in range(response.shape[1]):
            trend[1, kind, i] = (response[kind, i] - trend[0, kind, i]) / dt if dt > 0 else 0.0
            trend[0, kind, i] = response[kind, i]
    moved = after_substep(substeps, step, True)
    if not controlled:
        return moved, True
    growth = 1.0 if excess > 0.3 else 2.0 if excess > 0.05 else 4.0
    return Substeps(
        moved.position, min(max(growth * length, substeps.substep), 1.0), moved.cuts
    ), True
