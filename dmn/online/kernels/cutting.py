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
LARGEST_CORRECTION, SMALLEST_CHECKED_SUBSTEP = 0.3, 2.0**-6
"""At finite strain a model has several equilibria. An unknown this far from its guess may be on
another one, so the step is cut; if that persists in small steps, the model really snaps."""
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
def next_length(stride: Substeps, step: int) -> float:
    """Of the next substep on the way to the end of `step`."""
    return min(stride.substep, step - stride.position)


@shared
def after_substep(stride: Substeps, step: int, converged: bool) -> Substeps:
    length = next_length(stride, step)
    if not converged:
        return Substeps(stride.position, 0.5 * length, stride.cuts + 1)
    position = stride.position + length
    return Substeps(position, min(2 * stride.substep, 1.0), stride.cuts if position < step else 0)


@shared
def exhausted(stride: Substeps, patience: CutbackLimits) -> bool:
    return stride.substep < patience.smallest_substep or stride.cuts > patience.most_cuts


@shared
def stretch_changed_sign(before: float, after: float) -> bool:
    """Whether a diagonal entry of F, which the load leaves free, jumped across zero in a substep.

    Two negative stretches are half a turn, and so in equilibrium too; but no path leads there.
    """
    return before * after < 0.0 and abs(after - before) > _LARGEST_CROSSING


@shared
def new_trend(size: int) -> Array:
    """The last mean strain from rest and stress (2, m), their rates, and the largest of each."""
    return np.zeros((3, 2, size))


@shared
def _extrapolation_error(pace: Array, response: Array, dt: float) -> float:
    """How far a substep's response (2, m) is from going on as in the last, over its largest."""
    worst = 0.0
    for kind in range(2):
        miss = 0.0
        for i in range(response.shape[1]):
            pace[2, kind, 0] = max(pace[2, kind, 0], abs(response[kind, i]))
            miss = max(miss, abs(response[kind, i] - pace[0, kind, i] - dt * pace[1, kind, i]))
        worst = max(worst, miss / (pace[2, kind, 0] + 1e-300))
    return worst


@shared
def after_error_control(
    stride: Substeps, step: int, pace: Array, response: Array, dt: float, tolerance: float
) -> tuple[Substeps, bool]:
    """`after_substep` a substep that converged, and whether that is accurate enough to keep.

    Laws are integrated to first order in time, so a substep's error is about half of its bend.
    """
    excess, length = (
        _extrapolation_error(pace, response, dt) / max(tolerance, 1e-12),
        next_length(stride, step),
    )
    matters = tolerance > 0 and dt > 0
    if matters and excess > 1 and length > SMALLEST_SUBSTEP:
        shorter = length * 0.5 ** float(math.ceil(0.75 * math.log2(excess)))
        return Substeps(stride.position, max(shorter, SMALLEST_SUBSTEP), stride.cuts), False
    for kind in range(2):
        for i in range(response.shape[1]):
            pace[1, kind, i] = (response[kind, i] - pace[0, kind, i]) / dt if dt > 0 else 0.0
            pace[0, kind, i] = response[kind, i]
    moved = after_substep(stride, step, True)
    if not matters:
        return moved, True
    growth = 1.0 if excess > 0.3 else 2.0 if excess > 0.05 else 4.0
    return Substeps(
        moved.position, min(max(growth * length, stride.substep), 1.0), moved.cuts
    ), True
