"""The one rule for cutting load steps, for networks and the DNS alike.

A step that fails is halved, and a substep that converges doubles the next. Lengths are in steps, so
halving keeps the positions exact. These functions run in Python and in compiled code.
"""

from typing import NamedTuple

from numba.extending import register_jitable

LARGEST_SURPRISE, SMALLEST_CAREFUL_SUBSTEP = 0.3, 2.0**-6
"""At finite strain a model has several equilibria. An unknown this far from its guess may be on
another one, so the step is cut; if that persists in small steps, the model really snaps."""


class Patience(NamedTuple):
    """When to give a step up."""

    smallest_substep: float
    most_cuts: int


class Stride(NamedTuple):
    """How far a segment has come, the next substep, and the cuts in the present step."""

    position: float = 0.0
    substep: float = 1.0
    cuts: int = 0


@register_jitable
def next_length(stride: Stride, step: int) -> float:
    """Of the next substep on the way to the end of `step`."""
    return min(stride.substep, step - stride.position)


@register_jitable
def after(stride: Stride, step: int, converged: bool) -> Stride:
    length = next_length(stride, step)
    if not converged:
        return Stride(stride.position, 0.5 * length, stride.cuts + 1)
    position = stride.position + length
    return Stride(position, min(2 * stride.substep, 1.0), stride.cuts if position < step else 0)


@register_jitable
def exhausted(stride: Stride, patience: Patience) -> bool:
    return stride.substep < patience.smallest_substep or stride.cuts > patience.most_cuts
